"""The fast path against plain solves of the whole model, and the solvers against each other."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from ampc_pyomo import Controller, InfeasibleError, Limits, ParameterSet, load_case, load_solvers, simulate
from ampc_pyomo.solvers.program import Outcome
from models.random_plants import random_case
from tests.support import assert_safe, tight_example

PROFILES = ["highs", "clarabel", "piqp", "daqp", "osqp", "ipopt"]


def varied_case(seed):
    case = random_case(seed, states=2 + seed % 3, parameters=[2, 1, 3, 5][seed % 4], steps=3)
    plant, limits = case.plant, case.limits
    if seed % 3 == 1:
        limits = Limits(limits.bounds, moves={"u1": 2.0}, soft={"x1": 10.0})
    if seed % 3 == 2:
        plant = replace(plant, model_error=np.full(plant.model_error.shape, 0.003), drift=0.01 + plant.drift)
    return replace(case, plant=plant, limits=limits)


@pytest.mark.parametrize("seed", range(6))
def test_the_fast_path_equals_pyomos_own_route_on_random_plants(seed, tmp_path):
    """Ipopt reads the .nl file that Pyomo writes, so it shares nothing with the compiled model."""
    case, rng = varied_case(seed), np.random.default_rng(seed)
    controller, feasible = case.controller(), 0
    assert_safe(simulate(case, controller))
    model = controller.model
    model.cap = pyo.Constraint(expr=model.mpc.applied_input["u1"] + 0.1 * model.mpc.predicted_state[2, "x2"] <= 1)
    for k in range(4):
        x, setpoint = rng.uniform(-4, 4, len(case.plant.states)), {"x1": rng.uniform(-20, 20)} if k % 2 else {}
        try:
            move = controller.solve(x, setpoint)
        except InfeasibleError:
            assert controller._planner.solver.solve(whole=True).outcome == Outcome.INFEASIBLE
            continue
        feasible += 1
        assert not controller._planner.solver.route.startswith("whole model")
        assert pyo.value(model.objective) == pytest.approx(move.objective, rel=1e-9)
        assert min(row.slack() for row in model.component_data_objects(pyo.Constraint, active=True)) > -1e-6
        for variable in model.component_data_objects(pyo.Var):
            if not variable.fixed:
                variable.set_value(0)  # so that Ipopt does not start from the answer
        pyo.assert_optimal_termination(pyo.SolverFactory("ampc_ipopt").solve(model))
        assert pyo.value(model.objective) == pytest.approx(move.objective, rel=1e-5)
        assert pyo.value(model.mpc.applied_input["u1"]) == pytest.approx(move.u[0], abs=5e-3)
    assert feasible


@pytest.mark.parametrize("change", ["drop a tube row", "drop an equation", "bound the tube", "fix a move"])
def test_changes_to_the_block_itself_are_honoured(change):
    controller = tight_example().controller("fleming")
    mpc, before = controller.model.mpc, controller.solve([10, 25])
    if change == "drop a tube row":
        for row in mpc.tube_step[1, :, :]:
            row.deactivate()
    elif change == "drop an equation":
        mpc.predicts[0, 1].deactivate()
    elif change == "bound the tube":
        for member in mpc.section[1, :]:
            member.setlb(member.value)
    else:
        mpc.move[0, "coolant"].fix(-0.5)
    move = controller.solve([10, 24] if change == "bound the tube" else [10, 25])
    assert move.objective != pytest.approx(before.objective, rel=1e-6)
    pyo.assert_optimal_termination(pyo.SolverFactory("ampc_ipopt").solve(controller.model))
    assert move.objective == pytest.approx(pyo.value(controller.model.objective), rel=1e-5)


def test_all_profiles_give_the_same_closed_loop():
    case = tight_example(method="zhang_shi_simplified")
    results = [simulate(case, case.controller(solver=profile), steps=6) for profile in PROFILES]
    for result in results:
        assert_safe(result)
        assert result.total_cost == pytest.approx(results[0].total_cost, rel=1e-5)


@pytest.mark.parametrize("radius", [1.0, 1e-7, 0.0])
def test_all_profiles_agree_on_feasibility_and_first_move(radius, tmp_path):
    case = load_case("zhang_shi")
    plant = replace(case.plant, parameter_set=ParameterSet.ball(radius, 2))
    Controller(plant, case.limits, case.settings).save(tmp_path / "design.json")
    states, answers = np.random.default_rng(0).uniform(-18, 18, (40, 2)), {}
    for profile in PROFILES:
        controller, moves = Controller.load(tmp_path / "design.json", load_solvers(problem=profile)), []
        for x in states[: 5 if profile == "ipopt" else None]:
            try:
                moves.append(controller.solve(x).u[0])
            except InfeasibleError:
                moves.append(99.0)
        answers[profile] = moves
    assert 0 < answers["highs"].count(99.0) < 30
    for moves in answers.values():
        assert moves == pytest.approx(answers["highs"][: len(moves)], abs=1e-4)
