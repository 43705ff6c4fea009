"""The small QP: no point passes as the nearest without proof."""

from itertools import combinations

import numpy as np
import pytest

from ampc_pyomo import simulate
from ampc_pyomo.fast_path import nearest_point
from ampc_pyomo.fast_path.nearest_point import NNLS, NearestPoint, on_faces
from ampc_pyomo.solvers.backends.choice import backend_for
from ampc_pyomo.solvers.profile import Profile, Solvers
from ampc_pyomo.solvers.program import Outcome, Solution
from tests.support import tank


def polyhedron(seed):
    random = np.random.default_rng(seed)
    rows = random.normal(size=(7, 3))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    return rows, rows @ random.normal(size=3) * 5 + random.uniform(0, 1, 7)


@pytest.mark.parametrize("seed", range(5))
def test_of_all_active_sets_only_the_true_one_is_accepted(seed, capfd, monkeypatch):
    rows, sides = polyhedron(seed)
    sets = [np.array(chosen) for count in (1, 2, 3, 4) for chosen in combinations(range(7), count)]
    accepted = [t for active in sets if (t := on_faces(rows, sides, active)) is not None]
    assert len(accepted) == 1
    unaided = NearestPoint(lambda program: Solution(Outcome.FAILED), "highs")
    mended = [t for guess in sets if (t := unaided.solve(rows, sides, 1.0, guess).x) is not None]
    assert len(mended) > 7 and np.array(mended) == pytest.approx(np.array(accepted * len(mended)), abs=1e-10)
    monkeypatch.setattr(nearest_point, "_EXCHANGES", 0)
    for name in ("highs", "daqp"):
        nearest = NearestPoint(backend_for(Profile(name, name)), name).solve(rows, sides, 1.0)
        assert accepted[0] == pytest.approx(nearest.x, abs=1e-10)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("answer", [[-3.0, -3.0], [-1.0, -3.0], [-1.0, 0.0]])
def test_a_solvers_wrong_point_is_refused(answer):
    liar = NearestPoint(lambda program: Solution(Outcome.OPTIMAL, np.array(answer)), "liar")
    assert liar.solve(np.eye(2), -np.ones(2), 1.0).outcome == Outcome.FAILED


@pytest.mark.parametrize("name", ["highs", "clarabel", "piqp", "daqp", "osqp"])
@pytest.mark.parametrize("gap", [1.0, 1e-4, 1e-7, -1e-7, -1e-4])
def test_rows_that_face_each_other_are_infeasible_just_if_they_leave_no_room(name, gap, capfd):
    rows = np.array([[0.6, 0.8, 0], [-0.6, -0.8, 0], [0, 0.6, 0.8], [0, 0, 1]])
    solution = NearestPoint(backend_for(Profile(name, name)), name).solve(rows, np.array([-1, 1 - gap, -2, -1]), 2.0)
    assert solution.outcome == (Outcome.INFEASIBLE if gap > 0 else Outcome.OPTIMAL)
    assert capfd.readouterr() == ("", "")


def test_a_failing_solver_does_not_make_a_far_point_infeasible():
    rows = np.array([[1.0, 0], [-1, 1e-5]])
    nearest = NearestPoint(lambda program: Solution(Outcome.FAILED), "failing")
    assert nearest.solve(rows, np.array([-1.0, 0.0]), 1.0).outcome == Outcome.FAILED


def test_the_last_active_set_spares_the_solver_and_changes_no_input(monkeypatch):
    monkeypatch.setattr(nearest_point, "_EXCHANGES", 0)
    case = tank(settings={"method": "adaptive"}, simulation={"setpoints": {0: {"x2": 9}}, "steps": 12})
    controller, routes = case.controller(), []
    result = simulate(case, controller, on_step=lambda *_: routes.append(controller._planner.solver.route))
    whole = simulate(case, case.controller(solvers=Solvers(Profile("daqp", "daqp", whole_model=True))))
    assert result.inputs == pytest.approx(whole.inputs, abs=1e-4)
    assert routes[0] == f"small QP by {NNLS}" and routes.count("no solver") >= 8
    controller.reset()
    for x2, route in ((3, f"small QP by {NNLS}"), (3.001, "no solver")):
        controller.solve([0, x2], {"x2": 9})
        assert controller._planner.solver.route == route
