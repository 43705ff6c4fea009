import pytest
from threadpoolctl import threadpool_limits

pytest.register_assert_rewrite("tests.support")


@pytest.fixture(autouse=True, scope="session")
def one_blas_thread():
    """The matrices are small, and the test processes already fill the cores."""
    with threadpool_limits(1):
        yield
