"""Edits to the controller's model are honoured or refused, also across a reassembly and in a fallback."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from ampc_pyomo import Controller, InfeasibleError, InputError, SolverError, load_case, load_solvers, simulate
from ampc_pyomo.fast_path.problem_solver import ProblemSolver
from ampc_pyomo.solvers.compiler.model import CompiledModel
from ampc_pyomo.solvers.program import Outcome, Solution
from tests.support import tank

X = [0, 3]


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("edits") / "controller.json"
    tank().controller().save(path)
    return path


@pytest.fixture
def controller(saved):
    return Controller.load(saved)


def reassemble(controller, longer=0):
    """State the block anew, as a new design does. Returns a function that solves it."""
    planner = controller._planner
    controller.solve(X)
    data, rows = planner.block.stated, planner.block.component("tube_start")
    data = replace(data, frame=replace(data.frame), tube=replace(data.tube, last=data.tube.last + longer))
    planner.block.refresh(data)
    assert planner.block.tube_start is not rows
    return lambda: (planner.solve(data).outcome, planner.solver.objective)


def first_input_limit(mpc):
    return next(key for key in mpc.limit if key[0] == 0 and key[1].startswith("u >="))


def add_cost(model):
    model.mpc.cost.set_value(model.mpc.cost.expr + 50 * model.mpc.applied_input["u"] ** 2)


def replace_objective(model):
    model.objective.deactivate()
    model.mine = pyo.Objective(expr=model.mpc.cost.expr + 50 * model.mpc.applied_input["u"] ** 2)


def on_the_block(model):
    model.mpc.cap = pyo.Constraint(expr=model.mpc.applied_input["u"] >= -0.2)


def with_the_blocks_param(model):
    model.cap = pyo.Constraint(expr=model.mpc.applied_input["u"] >= -0.2 * model.mpc.measured[1])


EDITS = {
    "cost": add_cost,
    "objective": replace_objective,
    "constraint on the block": on_the_block,
    "constraint with the block's Param": with_the_blocks_param,
    "bound": lambda model: model.mpc.move[1, "u"].setlb(0.3),
    "fixing": lambda model: model.mpc.move[1, "u"].fix(0.3),
    "row off": lambda model: model.mpc.state_is[1].deactivate(),
    "row deleted": lambda model: model.mpc.state_is.__delitem__(1),
    "rows off": lambda model: model.mpc.state_is.deactivate(),
    "rows deleted": lambda model: model.mpc.del_component("state_is"),
}


@pytest.mark.parametrize("edit", EDITS)
def test_an_edit_outlives_reassembly(controller, edit):
    plain = controller.solve(X).objective
    EDITS[edit](controller.model)
    edited = controller.solve(X).objective
    assert abs(edited - plain) > 1e-3 * plain
    for _ in range(2):
        assert reassemble(controller)() == (Outcome.OPTIMAL, pytest.approx(edited, abs=1e-5))


def test_a_constraint_follows_the_blocks_param_after_reassembly(controller):
    with_the_blocks_param(controller.model)
    reassemble(controller)
    u = controller.solve([0, 2]).u[0]
    assert u == pytest.approx(-0.2 * controller._planner.block.stated.state[1])


def test_a_row_stays_off_while_it_is_absent_and_can_be_switched_on_again(controller):
    mpc, key = controller.model.mpc, list(controller.model.mpc.limit)[-1]
    mpc.limit[key].deactivate()
    reassemble(controller, longer=-1)
    assert not mpc.limit[key].active
    controller.solve(X)
    assert not mpc.limit[key].active and pyo.value(mpc.limit[key].body)
    mpc.limit[key].activate()
    reassemble(controller)
    assert mpc.limit[key].active


def test_the_fixing_of_an_excess_outlives_relaxing_and_reassembly(controller):
    excess, other = list(controller.model.mpc.excess.values())[:2]
    excess.fix(0.25)
    controller._planner.solve_relaxed()
    reassemble(controller)
    assert (excess.fixed, excess.value, other.fixed, other.value) == (True, 0.25, True, 0)


def test_edits_hold_through_a_run_that_learns():
    case = load_case("zhang_shi")
    controller = case.controller()
    mpc, key = controller.model.mpc, (3, next(iter(controller.model.mpc.limit))[1])
    add_cost(controller.model)
    mpc.limit[key].deactivate()
    rows = mpc.limit
    result = simulate(case, controller, steps=3)
    assert mpc.limit is not rows and not mpc.limit[key].active
    assert result.objectives[-1] == pytest.approx(pyo.value(mpc.stated_cost) + 50 * result.inputs[-1, 0] ** 2)


def test_a_rewritten_row_holds_until_reassembly_and_is_then_refused(controller):
    controller.solve(X)
    mpc = controller.model.mpc
    row = mpc.limit[first_input_limit(mpc)]
    row.set_value(mpc.applied_input["u"] >= -0.2)
    assert controller.solve(X).u == pytest.approx([-0.2])
    with pytest.raises(InputError, match=r"mpc.limit\[0,.*was rewritten.*deactivate it"):
        reassemble(controller)
    assert controller.solve(X).u == pytest.approx([-0.2])
    row.deactivate()
    reassemble(controller)
    with pytest.raises(InputError, match="look it up in the block again"):
        row.activate()


@pytest.mark.parametrize("name", ["measured", "terminal_weight", "stated_cost", "state_is"])
def test_what_new_data_would_overwrite_is_refused(controller, name):
    mpc, plain = controller.model.mpc, controller.solve(X).objective
    if name == "state_is":
        mpc.del_component(name)
        mpc.state_is = pyo.Constraint(expr=mpc.state["x1"] == 0)
    else:
        next(iter(mpc.component(name).values())).set_value(7.0)
    with pytest.raises(InputError, match=f"mpc.{name}: "):
        reassemble(controller)
    if name != "state_is":
        assert reassemble(controller)()[1] == pytest.approx(plain)


def test_a_constraint_on_a_var_that_left_the_problem_is_refused(controller):
    model, last = controller.model, controller.model.mpc.builder.last
    model.tied = pyo.Constraint(expr=model.mpc.section[last, 0] <= 9 + model.mpc.applied_input["u"])
    with pytest.raises(InputError, match=r"tied: uses a Var or Param that problem P no longer has"):
        reassemble(controller, longer=-1)()


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda planner: pickle.loads(pickle.dumps(planner))])
def test_a_copy_of_the_planner_has_the_edits_and_a_life_of_its_own(controller, duplicate):
    for edit in ("cost", "constraint with the block's Param", "bound"):
        EDITS[edit](controller.model)
    controller.model.mpc.limit[first_input_limit(controller.model.mpc)].deactivate()
    edited, original = controller.solve(X).objective, controller._planner
    twin = duplicate(original)
    data = twin.block.stated
    for stated in (data, replace(data, frame=replace(data.frame))):
        assert twin.solve(stated).outcome == Outcome.OPTIMAL and twin.solver.objective == pytest.approx(edited)
    assert not twin.block.limit[first_input_limit(twin.block)].active
    twin.model.cap.deactivate()
    twin.solve(replace(twin.block.stated, state=data.state / 2))
    assert twin.solver.objective < edited / 2
    assert original.solver.solve().outcome == Outcome.OPTIMAL and original.solver.objective == pytest.approx(edited)


def data_for(horizon):
    other = tank(settings={"horizon": horizon}).controller()
    other.solve(X)
    return other._planner.block.stated


def test_constraints_stay_in_force_when_the_horizon_changes(controller):
    planner, model = controller._planner, controller.model
    model.cap = pyo.Constraint(expr=model.mpc.planned_input[2, "u"] >= 0.5)
    add_cost(model)
    for horizon in (9, 3, 4):
        assert planner.solve(data_for(horizon)).outcome == Outcome.OPTIMAL
        assert pyo.value(model.mpc.planned_input[2, "u"]) == pytest.approx(0.5)
        assert len(list(model.mpc.planned_input[:, "u"])) == horizon == len(model.mpc.predicted_state) / 2 - 1


def test_a_horizon_that_cuts_off_what_the_user_stated_is_refused(controller):
    planner, model, short = controller._planner, controller.model, data_for(3)
    plain = controller.solve(X).objective
    model.cap = pyo.Constraint(expr=2 * model.mpc.predicted_state[4, "x1"] <= 50)
    model.mpc.move[3, "u"].setub(50)
    for name, undo in (("mpc.move", lambda: model.mpc.move[3, "u"].setub(None)), ("cap", model.cap.deactivate)):
        with pytest.raises(InputError, match=f"{name}.*reaches beyond a horizon of 3"):
            planner.solve(short)
        assert planner.solver.solve().outcome == Outcome.OPTIMAL and planner.solver.objective == pytest.approx(plain)
        undo()
    assert planner.solve(short).outcome == Outcome.OPTIMAL
    model.cap.activate()
    with pytest.raises(InputError, match="no longer"):
        planner.solve(short)


def test_a_fixed_var_as_a_side_is_its_value(controller):
    model = controller.model
    model.least = pyo.Var()
    model.cap = pyo.Constraint(expr=pyo.inequality(2 * model.least, model.mpc.applied_input["u"], 1))
    for value in (-0.15, -0.2):
        model.least.fix(value)
        assert controller.solve(X).u == pytest.approx([2 * value])
    model.least.fix(None)
    with pytest.raises(InputError, match="least: is fixed at None"):
        controller.solve(X)
    model.least.unfix()
    with pytest.raises(InputError, match="cap: has a free Var as a side"):
        controller.solve(X)


def test_a_row_is_measured_by_its_present_coefficients_on_free_vars(controller):
    model, u = controller.model, controller.model.mpc.applied_input["u"]
    free = controller.solve(X).u[0]
    model.off, model.size = pyo.Var(), pyo.Param(initialize=1e10, mutable=True)
    model.off.fix(0)
    model.cap = pyo.Constraint(expr=model.size * u + 1e10 * model.off >= model.size * (free + 0.01))
    for model.size in (1e10, 1.0, 1e-6):
        assert controller.solve(X).u == pytest.approx([free + 0.01], abs=1e-7)


@pytest.mark.parametrize("whole", [False, True])
@pytest.mark.parametrize("misread", ["row", "bound", "objective"])
def test_pyomos_evaluation_catches_a_wrong_compiled_copy(saved, misread, whole, monkeypatch):
    controller = Controller.load(saved, load_solvers(problem="piqp", whole_model=whole))
    read = CompiledModel.program

    def wrong(self):
        program = read(self)
        changes = {
            "row": {"row_lower": np.where(program.row_lower < program.row_upper, -np.inf, program.row_lower)},
            "bound": {"lower": np.where(program.lower < program.upper, -np.inf, program.lower)},
            "objective": {"constant": program.constant + 1},
        }
        return replace(program, **changes[misread])

    {"row": on_the_block, "bound": EDITS["bound"], "objective": add_cost}[misread](controller.model)
    monkeypatch.setattr(CompiledModel, "program", wrong)
    with pytest.raises(SolverError, match=r"breaks your (mpc.cap|bound on mpc.move)|objective was not read"):
        controller.solve(X)


def own_variable(model, least):
    model.flow = pyo.Var(bounds=(2 * least, None))
    model.tie = pyo.Constraint(expr=model.flow == 2 * model.mpc.applied_input["u"])


def without_the_fast_path(model, least):
    model.mpc.section[1, 0].setub(100)
    model.cap = pyo.Constraint(expr=model.mpc.applied_input["u"] >= least)


def nonlinear(model, least):
    model.mpc.cap = pyo.Constraint(expr=model.mpc.applied_input["u"] ** 3 >= least**3)


def small_units(model, least):
    model.cap = pyo.Constraint(expr=1e-7 * model.mpc.applied_input["u"] >= 1e-7 * least)


def second_step(controller, monkeypatch):
    """After one step, every solve fails. Returns the next state and the input that the fallback gives there."""
    x = controller.plant.advance(X, controller.step(X).u, [0.7, -0.6])
    memory = controller._memory
    monkeypatch.setattr(ProblemSolver, "solve", lambda _: Solution(Outcome.TIME_LIMIT))
    move = controller.step(x)
    assert move.status == "fallback"
    controller._memory = memory
    return x, move.u[0]


@pytest.mark.parametrize("add", [own_variable, without_the_fast_path, nonlinear, small_units])
@pytest.mark.parametrize("margin", [-0.01, 0.01])
def test_the_fallback_is_taken_just_if_it_keeps_the_users_constraints(controller, add, margin, monkeypatch):
    x, u = second_step(controller, monkeypatch)
    add(controller.model, u + margin)
    if margin > 0:
        with pytest.raises(InfeasibleError, match=r"breaks your .*(cap|flow|tie)"):
            controller.step(x)
    else:
        assert controller.step(x).u[0] == u == pytest.approx(pyo.value(controller.model.mpc.applied_input["u"]))


@pytest.mark.parametrize("name", ["move", "effort"])
@pytest.mark.parametrize(("how", "value"), [("fix", 5.0), ("setlb", 5.0), ("setub", -5.0)])
def test_no_fallback_breaks_a_bound_or_a_fixing(controller, name, how, value, monkeypatch):
    x, _ = second_step(controller, monkeypatch)
    getattr(controller.model.mpc.component(name)[0, "u"], how)(value)
    with pytest.raises(InfeasibleError, match=rf"breaks your (bound on|fixing of) mpc.{name}\[0,u\]"):
        controller.step(x)


def test_an_impossible_bound_is_blamed(controller):
    controller.model.mpc.move[0, "u"].setlb(50)
    with pytest.raises(InfeasibleError, match=r"your constraints \(mpc.move\)"):
        controller.solve(X)


def test_no_relaxed_plan_breaks_a_constraint_that_its_solver_cannot_take(controller):
    controller.solve(X)
    nonlinear(controller.model, 5.0)
    assert controller._planner.solve_relaxed() is None


@pytest.mark.parametrize("where", ["", "mpc"])
def test_an_sos_constraint_added_later_is_refused_by_a_qp_solver_and_binds_the_fallback(controller, where):
    x = controller.plant.advance(X, controller.step(X, setpoint={"x2": 9}).u, [0.7, -0.6])
    block = controller.model.mpc if where else controller.model
    block.one = pyo.SOSConstraint(var=controller.model.mpc.move, index=[(0, "u"), (1, "u")], sos=1)
    with pytest.raises(SolverError, match=r"highs cannot take this model .*one"):
        controller.solve(x)
    with pytest.raises(InfeasibleError, match=r"breaks your .*one"):
        controller.step(x)
    block.one.deactivate()
    assert controller.step(x).status == "optimal"


def test_ipopt_takes_a_nonlinear_constraint_on_the_block_and_a_nonconvex_cost(saved):
    controller = Controller.load(saved, load_solvers(problem="ipopt"))
    model, plain = controller.model, controller.solve(X).objective
    model.a, model.b = pyo.Var(bounds=(-1, 1), initialize=0.5), pyo.Var(bounds=(-1, 1), initialize=-0.5)
    model.objective.set_value(model.mpc.cost + model.a**2 + model.b**2 + 50 * model.a * model.b)
    assert controller.solve(X).objective - plain == pytest.approx(-48)
    nonlinear(model, -0.5)
    assert controller.solve(X).u == pytest.approx([-0.5], abs=1e-6)


def test_highs_refuses_a_nonconvex_cost(controller):
    model = controller.model
    model.a, model.b = pyo.Var(bounds=(-1, 1)), pyo.Var(bounds=(-1, 1))
    model.objective.set_value(model.mpc.cost + model.a**2 + model.b**2 + 50 * model.a * model.b)
    with pytest.raises(SolverError, match="not convex"):
        controller.solve(X)
