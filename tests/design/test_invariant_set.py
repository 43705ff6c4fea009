import numpy as np
import pytest

from ampc_pyomo import DesignError
from ampc_pyomo.design.invariant_set import maximal_invariant_set
from ampc_pyomo.geometry.vertices import enumerate_vertices, volume
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.supports import Supports

K = np.array([[-0.5, -0.3]])
LOOPS = np.array([[[1, 0.1], [0, 1]] + np.array([[0], [1]]) @ K, [[1, 0.2], [0, 1]] + np.array([[0], [1.5]]) @ K])
BOX = np.vstack([np.eye(2), -np.eye(2)]) / 10


@pytest.mark.parametrize("solver", ["highs", "clarabel"])
@pytest.mark.parametrize(("lowest_input", "faces", "area"), [(-1, 12, 43.9343), (-0.4, 14, 20.6075)])
def test_known_invariant_sets(lowest_input, faces, area, solver):
    rows = np.vstack([BOX, K, K / lowest_input])
    Z = maximal_invariant_set(rows, LOOPS, Supports(Profile(solver, solver)), most_rows=100)
    assert len(Z.rows) == faces
    assert volume(enumerate_vertices(Z.polytope)) == pytest.approx(area, abs=1e-4)


def test_a_contractive_set_takes_its_corners_and_the_disturbance_inside():
    w = np.array([0.01, 0.02])
    X = maximal_invariant_set(np.vstack([BOX, K, -K]), LOOPS, Supports(Profile()), 100, rate=0.95, disturbance=w)
    corners = enumerate_vertices(X.polytope)
    assert (corners @ (X.rows @ LOOPS).swapaxes(1, 2) + np.abs(X.rows) @ w).max() == pytest.approx(0.95)


@pytest.mark.parametrize(("options", "cause"), [({"rate": 0.5}, "faces"), ({"disturbance": np.ones(2) * 5}, "room")])
def test_a_set_that_does_not_exist_is_refused_with_the_cause(options, cause):
    with pytest.raises(DesignError, match=cause):
        maximal_invariant_set(np.vstack([BOX, K, -K]), LOOPS, Supports(Profile()), 30, **options)
