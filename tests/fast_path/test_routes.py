"""The route that a solve reports, against a count of who was called."""

import pytest

from ampc_pyomo.fast_path.nearest_point import NNLS
from ampc_pyomo.solvers.backends.choice import BACKENDS
from ampc_pyomo.solvers.profile import Profile, Solvers
from tests.support import tank

PROFILES = ["highs", "clarabel", "piqp", "daqp", "osqp", "ipopt"]


@pytest.fixture
def sizes(monkeypatch):
    """The number of variables in each program that the real solver of the profile `counted` is given."""
    seen = []

    def counting(make):
        def create(profile):
            backend = make(profile)
            if profile.name != "counted":
                return backend
            return lambda program: seen.append(len(program.cost)) or backend(program)

        return create

    for name, make in BACKENDS.items():
        monkeypatch.setitem(BACKENDS, name, counting(make))
    return seen


def test_every_profile_is_really_called_and_all_give_the_same_inputs(sizes):
    case, inputs = tank(), {}
    for solver in PROFILES:
        for whole in (False, True):
            controller = case.controller(solvers=Solvers(Profile("counted", solver, whole_model=whole)))
            routes, inputs[solver, whole] = [], []
            for x, setpoint in (([0, 0.1], {}), ([0, 3], {"x2": 9}), ([3.5, 4.5], {"x2": -9})):
                sizes.clear()
                inputs[solver, whole].append(controller.solve(x, setpoint).u[0])
                routes.append(controller._planner.solver.route)
                if whole:
                    assert routes[-1] == f"whole model by {solver}" and len(sizes) == 1 and sizes[0] > 50
                elif routes[-1] == f"small QP by {NNLS}":
                    assert solver == "highs" and not sizes
                else:
                    assert routes[-1] == (f"small QP by {solver}" if sizes else "no solver")
                    assert max(sizes, default=0) < 10
            assert whole or set(routes) == {"no solver", f"small QP by {NNLS if solver == 'highs' else solver}"}
    for found in inputs.values():
        assert found == pytest.approx(inputs["highs", False], abs=1e-4)
