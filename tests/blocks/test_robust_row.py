import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.spatial import HalfspaceIntersection

from ampc_pyomo import InputError, export_model
from ampc_pyomo.blocks.robust_row import RobustRow
from ampc_pyomo.geometry.slabs import SlabPrograms
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.robust_row import solve_by_cuts
from ampc_pyomo.solvers.solve import solve_model
from tests.support import reach


def polytope(random, size, faces):
    """Normals, with the box's first, and each slab's middle and radius. The origin lies inside."""
    radius = random.uniform(0.5, 1, size + faces)
    normals = np.vstack([np.eye(size), random.normal(size=(faces, size))])
    return normals, radius * random.uniform(-0.9, 0.9, len(radius)), radius


def halfspaces(normals, middle, radius):
    return np.vstack([normals, -normals]), np.concatenate([radius + middle, radius - middle])


def robust_program(normals, middle, radius, aim):
    model, low, high = pyo.ConcreteModel(), middle - radius, middle + radius
    model.x = pyo.Var(range(3), bounds=(-50, 50))
    model.row = RobustRow(list(model.x.values()), 1, low[:3], high[:3], normals[3:], low[3:], high[3:])
    model.objective = pyo.Objective(expr=-sum(float(a) * x for a, x in zip(aim, model.x.values(), strict=True)))
    return model


@pytest.mark.parametrize("seed", range(5))
def test_duality_and_cuts_both_equal_a_row_for_each_vertex(seed):
    random = np.random.default_rng(seed)
    slabs, aim = polytope(random, 3, 4), random.normal(size=3)
    normals, offsets = halfspaces(*slabs)
    vertices = HalfspaceIntersection(np.column_stack([normals, -offsets]), np.zeros(3)).intersections
    best = reach(np.vstack([vertices, np.eye(3), -np.eye(3)]), [1] * len(vertices) + [50] * 6, aim)
    by_cuts, by_duality = robust_program(*slabs, aim), robust_program(*slabs, aim)
    by_duality.row.lower_by_duality()
    assert solve_by_cuts(by_cuts).outcome == solve_model(by_duality, Profile()).outcome == "optimal"
    assert [-by_cuts.objective(), -by_duality.objective()] == pytest.approx([best, best], rel=1e-6)


def test_a_row_that_is_not_lowered_cannot_be_written(tmp_path):
    model = robust_program(*polytope(np.random.default_rng(0), 3, 1), np.ones(3))
    with pytest.raises(Exception, match="must_be_lowered"):
        export_model(model, tmp_path / "model.lp")


def test_sizes_must_agree():
    with pytest.raises(InputError, match="upper"):
        RobustRow([1, 2], 1, [0, 0], [1])


@pytest.mark.parametrize(("size", "faces"), [(1, 3), (4, 12), (12, 40)])
def test_many_lps_at_once_agree_with_scipy_and_stop_early_on_the_safe_side(size, faces):
    random = np.random.default_rng(size)
    (normals, middle, radius), directions = polytope(random, size, faces), random.normal(size=(10, size))
    exact = np.array([reach(*halfspaces(normals, middle, radius), direction) for direction in directions])

    def bounds(enough):
        programs = SlabPrograms(normals[None], np.zeros(10, int), np.tile(middle, (10, 1)), np.tile(radius, (10, 1)))
        return programs.maximise(np.arange(10), directions, enough)[0]

    assert bounds(None) == pytest.approx(exact, abs=1e-8)
    assert (bounds(2 * exact) >= exact - 1e-9).all()
