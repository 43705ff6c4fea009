from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from ampc_pyomo import EstimatorSettings, InfeasibleError, Limits, NotApplicableError, Parameter, load_case, simulate
from ampc_pyomo.geometry.vertices import enumerate_vertices
from models.random_plants import random_case
from tests.support import assert_safe, reach, tank, tight_example, with_settings


def recorded(case, method):
    """A run, with the controller's move and design at each step."""
    controller, steps = case.controller(method), []
    result = simulate(case, controller, on_step=lambda _, move: steps.append((move, controller.design)))
    assert_safe(result)
    return controller, result, steps


@pytest.fixture(scope="module", params=["example", "tight", (0, 2, 1), (5, 3, 2), (7, 2, 3)], ids=str)
def run(request):
    if isinstance(request.param, str):
        return recorded(load_case("zhang_shi") if request.param == "example" else tight_example(), "zhang_shi")
    return recorded(with_settings(random_case(*request.param, disturbed=False, steps=8), horizon=4), "zhang_shi")


def vertex_models(controller, design):
    A, B, _ = controller.scaled.family(None).at(design.weights[0, 0] @ design.tube.vertices)
    return A + B @ design.K, B


def test_the_example_costs_what_independent_prototypes_found():
    case = load_case("zhang_shi")
    methods = ("zhang_shi", "zhang_shi_simplified", "fleming", "adaptive")
    full, simplified, fleming, adaptive = (recorded(case, method)[1].total_cost for method in methods)
    assert full == pytest.approx(208.713, rel=2e-3)
    assert [simplified / full, fleming / full] == pytest.approx([1.0054, 1.0054], abs=2e-4)
    A, B = np.hsplit(case.plant.transition(np.array([-0.2, 0.5]))[:, :3], [2])
    floor = np.array([8, 8]) @ solve_discrete_are(A, B, np.eye(2), np.eye(1)) @ [8, 8]
    assert 0 < adaptive - floor <= (full - floor) / 4


def test_parameter_sets_are_nested(run):
    for older, newer in pairwise(run[1].parameter_sets):
        assert all(older.contains(vertex) for vertex in newer.vertices)
    assert run[1].parameter_sets[-1].size < run[1].parameter_sets[0].size


def test_each_tube_holds_the_trajectory_of_its_own_plan(run):
    controller, result, steps = run
    plant, scaled = result.case.plant, controller.scaled
    controller.reset()
    for x in result.states[: len(steps)]:
        move, design, plan = controller.step(x), controller.design, controller._memory.plan
        for section in move.tube:
            assert section.contains(x, 1e-7)
            u = scaled.unscale_input(design.K @ scaled.scale_state(x) + plan.corrections[0])
            x, plan = plant.advance(x, u, result.true_parameters[0]), plan.shifted()


def test_each_terminal_set_is_invariant_and_within_the_limits(run):
    controller, _, steps = run
    limits = controller.scaled.limits
    for _, design in steps:
        Z = design.terminal.invariant
        corners = enumerate_vertices(Z.polytope).T
        assert (Z.rows @ vertex_models(controller, design)[0] @ corners).max() <= 1 + 1e-7
        assert ((limits.F + limits.G @ design.K) @ corners <= limits.bound[:, None] + 1e-7).all()
        assert design.terminal.multipliers.min() >= 0
        assert design.terminal.multipliers @ design.tube.shape == pytest.approx(Z.rows, abs=1e-9)


def test_updates_keep_assumptions_1_and_2(run):
    for (_, old), (_, new) in pairwise(run[2][:5]):
        assert new.terminal.steps <= old.terminal.steps
        assert new.terminal.gamma >= old.terminal.gamma
        Z = old.terminal.invariant.polytope
        assert max(reach(Z.normals, Z.offsets, row) for row in new.terminal.invariant.rows) <= 1 + 1e-7


def test_each_cost_bound_meets_its_inequality(run):
    controller, _, steps = run
    scaled, N = controller.scaled, controller.settings.horizon
    n, m = len(scaled.states), len(scaled.inputs)
    first, shift = np.eye(m, N * m), np.eye(N * m, k=m)
    for _, design in steps:
        state, effort = np.eye(n, n + N * m), np.hstack([design.K, first])
        stage = state.T @ scaled.Q @ state + effort.T @ scaled.R @ effort
        for Φ, B in zip(*vertex_models(controller, design), strict=True):
            Ψ = np.block([[Φ, B @ first], [np.zeros((N * m, n)), shift]])
            assert np.linalg.eigvalsh(design.W - Ψ.T @ design.W @ Ψ - stage)[0] >= -1e-10 * design.W.max()


def test_the_optimal_cost_falls_by_at_least_the_stage_cost(run):
    result = run[1]
    assert (np.diff(result.objectives) + result.stage_costs[:-1] <= 1e-6 * result.objectives[:-1] + 1e-9).all()


def test_only_the_full_algorithm_updates_its_terminal_sets_and_only_fleming_learns_nothing():
    case = replace(load_case("zhang_shi"), simulation=replace(load_case("zhang_shi").simulation, steps=8))
    for method, updates, learns in [("zhang_shi", 1, 1), ("zhang_shi_simplified", 0, 1), ("fleming", 0, 0)]:
        _, result, steps = recorded(case, method)
        first, last = steps[0][1], steps[-1][1]
        assert (last.terminal.steps < first.terminal.steps) == updates
        assert (last.W.trace() < first.W.trace()) == updates
        assert (result.parameter_sets[-1].size < result.parameter_sets[0].size) == learns


@pytest.mark.parametrize("method", ["zhang_shi", "adaptive", "lorenzen", "nominal"])
def test_an_infeasible_start_names_the_limit(method):
    controller = tank(Limits({"x1": (-4, 4), "x2": (-5, 2), "u": (-2, 2)}), simulation={"x0": [0, 0]}).controller(
        method
    )
    with pytest.raises(InfeasibleError, match=r"already 1 beyond the limit x2 <= 2"):
        controller.step([0, 3])
    with pytest.raises(InfeasibleError, match=r"the limit x2 <= 2 cannot be kept"):
        controller.step([4, 2])
    assert controller.step([0, 1]).status == "optimal"


def test_a_gain_is_synthesised_when_none_is_given():
    result = recorded(with_settings(load_case("zhang_shi"), K=None), "fleming")[1]
    assert result.total_cost < 1.02 * 206.815


def test_lorenzen_keeps_its_limits_under_extreme_disturbances():
    case = load_case("lorenzen")
    case = replace(case, simulation=replace(case.simulation, disturbance="extreme", steps=10))
    _, result, steps = recorded(case, "lorenzen")
    assert result.states[:, 1].min() < 0
    for x, (move, _) in zip(result.states[1:], steps, strict=True):
        assert move.tube[1].contains(x, 1e-7)


@pytest.mark.parametrize("method", ["lorenzen", "zhang_shi_simplified", "adaptive"])
@pytest.mark.parametrize("shape", ["point", "slab"])
def test_exact_data_collapse_the_set_around_the_truth(method, shape):
    same = {"gain": Parameter(B=[[0.1], [0]]), "also gain": Parameter(B=[[0.1], [0]])}
    settings = {"estimator": EstimatorSettings("lms"), "horizon": 8}
    case = tank(None, settings, {"steps": 5, "x0": [1, 1]}, **({"parameters": same} if shape == "slab" else {}))
    final = recorded(case, method)[1].parameter_sets[-1]
    assert (np.ptp(final.bounds, axis=1).max() < 1e-4) == (shape == "point")
    assert final.size < 1e-4


def test_the_published_methods_say_what_they_do_not_cover():
    with pytest.raises(NotApplicableError, match=r"disturbances.*adaptive"):
        load_case("lorenzen").controller("fleming")
    with pytest.raises(NotApplicableError, match=r"setpoint.*adaptive"):
        load_case("zhang_shi").controller("fleming").step([1, 1], setpoint={"x1": 1})


def test_lorenzen_plans_for_delay_and_move_limits():
    limits = Limits({"x2": (-5, 5), "u": (-2, 2)}, moves={"u": 1})
    result = recorded(tank(limits, simulation={"x0": [0, 1], "steps": 3}, delay=1), "lorenzen")[1]
    assert result.states[1, 0] == 0 > result.states[2, 0]
