"""What users add to the controller's model, and the controller's blocks in their own."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from ampc_pyomo import InfeasibleError, InputError, load_case, simulate
from tests.readers import by_casadi, by_highs, by_scip
from tests.support import assert_safe, tank, tight_example


def test_an_added_constraint_holds_through_reassembly_until_it_is_removed():
    case = load_case("zhang_shi")
    controller = case.controller()
    controller.model.cap = pyo.Constraint(expr=controller.model.mpc.applied_input["u"] <= 1.0)
    result = simulate(case, controller, steps=8)
    assert_safe(result)
    assert result.inputs.max() == pytest.approx(1.0, abs=1e-7)
    controller.reset()
    controller.model.cap.deactivate()
    assert controller.solve([8, 8]).u > 1.1
    controller.model.cap.activate()
    controller.model.cap.set_value(controller.model.mpc.applied_input["u"] <= 0.5)
    assert controller.solve([8, 8]).u == pytest.approx([0.5])
    del controller.model.cap
    assert controller.solve([8, 8]).u > 1.1


def mutable(model):
    model.lowest = pyo.Param(initialize=-5, mutable=True)
    model.rule = pyo.Constraint(expr=model.mpc.applied_input["u"] >= model.lowest)
    model.lowest = -0.25


def own_variable(model):
    model.flow = pyo.Var(bounds=(-0.5, None))
    model.rule = pyo.Constraint(expr=model.flow == 2 * model.mpc.applied_input["u"])


def on_the_block(model):
    model.mpc.rule = pyo.Constraint(expr=(-0.25, model.mpc.planned_input[0, "u"], 1))


def equality(model):
    model.rule = pyo.Constraint(expr=1e6 * model.mpc.applied_input["u"] == -0.25e6)


def on_the_prediction(model):
    model.rule = pyo.Constraint(expr=model.mpc.predicted_state[1, "x1"] >= -0.125)


def nonlinear(model):
    model.rule = pyo.Constraint(expr=model.mpc.applied_input["u"] ** 2 <= 0.0625)


@pytest.mark.parametrize("add", [mutable, own_variable, on_the_block, equality, on_the_prediction, nonlinear])
def test_every_way_to_say_it_is_honoured(add):
    controller = tank().controller(solver="ipopt" if add is nonlinear else "highs")
    assert controller.solve([0, 3]).u < -1
    add(controller.model)
    assert controller.step([0, 3]).u == pytest.approx([-0.25], abs=1e-5)
    assert (controller._planner.solver.route.startswith("whole model")) == (add in (own_variable, nonlinear))
    for rule in filter(None, map(controller.model.find_component, ["rule", "mpc.rule"])):
        rule.deactivate()
    assert controller.solve([0, 3]).u < -1
    assert not controller._planner.solver.route.startswith("whole model")


def test_the_users_own_objective_is_minimised():
    controller = tank().controller()
    model = controller.model
    model.objective.expr = model.mpc.cost + 1e6 * (model.mpc.applied_input["u"] - 0.1) ** 2
    move = controller.step([0, 3])
    assert move.u == pytest.approx([0.1], abs=1e-4)
    assert move.objective == pytest.approx(pyo.value(model.objective))


def test_an_impossible_constraint_is_blamed_and_no_fallback_breaks_it():
    case = tank()
    controller = case.controller()
    x = case.plant.advance([0, 3], controller.step([0, 3]).u, [0.7, -0.6])
    controller.model.wish = pyo.Constraint(expr=controller.model.mpc.applied_input["u"] >= 3)
    with pytest.raises(InfeasibleError, match="wish"):
        controller.step(x)
    with pytest.raises(InfeasibleError, match="wish"):
        controller.solve(x)


@pytest.mark.parametrize("solver", ["clarabel", "ampc_highs", "ampc_ipopt"])
def test_problem_p_solves_within_a_users_model(solver):
    controller = tight_example().controller()
    model = pyo.ConcreteModel()
    model.unit = pyo.Block()
    model.unit.control = controller.block("problem", [10, 25])
    model.total = pyo.Objective(expr=model.unit.control.cost)
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model))
    move = controller.step([10, 25])
    assert pyo.value(model.total) == pytest.approx(move.objective, rel=1e-6)
    assert pyo.value(model.unit.control.applied_input["coolant"]) == pytest.approx(move.u[0], abs=1e-4)


@pytest.fixture(scope="module", params=["zhang_shi", "adaptive"])
def stepped(request):
    case = tight_example(method=request.param, horizon=3)
    case = replace(case, simulation=replace(case.simulation, x0=[0, 20]))
    controller = case.controller()
    return controller, simulate(replace(case, simulation=replace(case.simulation, steps=2)), controller)


@pytest.mark.parametrize(("suffix", "read"), [(".lp", by_highs), (".mps", by_highs), (".nl", by_casadi)])
def test_exported_problem_p_gives_the_moves_objective(stepped, suffix, read, tmp_path):
    controller, result = stepped
    assert controller.export(tmp_path / f"p{suffix}") == pytest.approx(result.objectives[-1])
    assert read(tmp_path / f"p{suffix}")[0] == pytest.approx(result.objectives[-1], rel=1e-5)


@pytest.mark.parametrize("block", ["cost_bound", "gain", "tube_shape", "invariant_set", "multipliers", "terminal"])
@pytest.mark.parametrize("suffix", [".lp", ".mps", ".nl"])
def test_other_programs_find_each_exported_blocks_value(stepped, block, suffix, tmp_path):
    path = tmp_path / f"{block}{suffix}"
    value = stepped[0].export(path, block)
    read = by_highs if suffix != ".nl" else by_casadi if block in ("cost_bound", "gain") else by_scip
    assert read(path)[0] == pytest.approx(value, rel=1e-4)


def test_an_unknown_block_gets_a_suggestion(stepped, tmp_path):
    with pytest.raises(InputError, match="did you mean 'cost_bound'"):
        stepped[0].export(tmp_path / "x.lp", "costbound")


def test_named_signals_follow_the_estimated_plant():
    case = tank(operating_point=[1, 1, 0.5])
    controller = case.controller()
    controller.step([0, 3], setpoint={"x2": 2})
    mpc, x = controller.model.mpc, np.array([0.0, 3.0])
    for l in range(case.settings.horizon):
        x = case.plant.advance(x, [pyo.value(mpc.planned_input[l, "u"])], controller.estimate)
        assert [pyo.value(mpc.predicted_state[l + 1, name]) for name in ("x1", "x2")] == pytest.approx(x)
