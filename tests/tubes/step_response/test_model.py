"""The Pyomo block of problem P on step responses: solvers, files, users' changes and the certificate."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from ampc_pyomo import Controller, InfeasibleError, InputError, simulate
from ampc_pyomo.solvers.profile import Profile, Solvers
from ampc_pyomo.solvers.robust_row import solve_by_cuts
from ampc_pyomo.solvers.solve import solve_model
from ampc_pyomo.tubes.step_response.certificate import check_covers
from tests import readers
from tests.support import assert_safe
from tests.transfer_support import ENTRY, Running, one_loop, settled

CASE = one_loop(loads={"d": {"range": (-0.1, 0.1), "rate": 0.002}})
STEPS = 5  # after which the set has faces from readings, and the limit binds


@pytest.fixture(scope="module")
def usual():
    return Running(CASE).run(STEPS)


def assert_same(moves, others):
    assert {move.status for move in moves} == {"optimal"}
    assert [move.u[0] for move in moves] == pytest.approx([move.u[0] for move in others], abs=3e-4)
    assert [move.objective for move in moves] == pytest.approx([move.objective for move in others], rel=1e-3)


@pytest.mark.parametrize("solver", ["highs", "clarabel", "piqp", "daqp", "osqp", "ipopt"])
def test_every_profile_gives_the_same_moves(solver, usual):
    assert_same(Running(CASE, CASE.controller(solver=solver)).run(STEPS), usual)


@pytest.mark.parametrize("solver", ["highs", "clarabel", "ipopt"])
def test_the_cuts_equal_a_plain_solve_of_the_dualised_block(solver, usual):
    solvers = Solvers(problem=Profile(solver, solver, whole_model=True))
    moves = Running(CASE, Controller(CASE.plant, CASE.limits, CASE.settings, solvers)).run(STEPS)
    assert_same(moves, usual)
    assert all("whole" in move.route for move in moves)


def test_the_block_solves_in_a_users_model_by_duality_and_by_cuts():
    (loop := Running(CASE)).run(STEPS)
    move = loop.controller.solve(loop.y)
    assert "the limit y <= 1" in loop.controller.binding()
    for solve in (solve_model, solve_by_cuts):
        model = pyo.ConcreteModel()
        model.control = loop.controller.block(x=loop.y)
        model.objective = pyo.Objective(expr=model.control.cost)
        if solve is solve_by_cuts:
            for row in model.control.robust_rows:
                row.gives.deactivate(), row.holds.deactivate(), row.guard.activate()
        assert solve(model, Profile("clarabel", "clarabel")).outcome == "optimal"
        assert pyo.value(model.control.applied_input["u"]) == pytest.approx(move.u[0], abs=3e-4)


@pytest.mark.parametrize(("suffix", "reader"), [("lp", "by_highs"), ("mps", "by_highs"), ("nl", "by_casadi")])
def test_another_program_finds_the_same_optimum_in_an_exported_file(suffix, reader, tmp_path):
    (loop := Running(CASE)).run(STEPS)
    value = loop.controller.export(path := tmp_path / f"problem.{suffix}")
    assert getattr(readers, reader)(path)[0] == pytest.approx(value, rel=1e-3)


def test_a_users_linear_constraint_holds_on_the_fast_path():
    model = (controller := CASE.controller()).model
    model.cap = pyo.Constraint(expr=model.mpc.applied_input["u"] <= 0.5)
    assert_safe(result := simulate(CASE, controller, steps=15))
    assert result.signal("u").max() == pytest.approx(0.5)
    assert not any("whole" in route for route in result.routes)
    model.floor = pyo.Constraint(expr=model.mpc.applied_input["u"] >= 0.6)
    with pytest.raises(InfeasibleError, match=r"cap|floor"):
        controller.step(result.states[-1])


def test_a_users_variable_and_cost_hold_on_the_whole_model():
    model = (controller := CASE.controller()).model
    model.over = pyo.Var(bounds=(0, None))
    model.tariff = pyo.Constraint(expr=model.mpc.applied_input["u"] <= 0.3 + model.over)
    model.mpc.cost += 100 * model.over
    assert [move.u[0] for move in Running(CASE, controller).run(3)] == pytest.approx([0.3] * 3, abs=1e-4)


@pytest.mark.parametrize("part", ["all", "each", "row", "holds"])
def test_a_robust_limit_that_is_switched_off_stays_off_through_an_update(part):
    controller, free = CASE.controller(), replace(CASE, limits=replace(CASE.limits, bounds={})).controller()
    limits = controller.model.mpc.robust_limit
    for each in limits.values():
        {"all": limits, "each": each, "row": each.row, "holds": each.row.holds}[part].deactivate()
    kept, least = (other.solve([0], {"y": 1}).objective for other in (CASE.controller(), free))
    for _ in range(2):
        assert controller.solve([0], {"y": 1}).objective - least < (kept - least) / 3
        controller.update(settings=replace(CASE.settings, redesign=False))


def test_a_change_to_the_controllers_own_numbers_is_refused():
    (controller := CASE.controller()).model.mpc.last_input[0] = 0.3
    with pytest.raises(InputError, match="last_input"):
        controller.step([0.0])


def test_the_plans_sections_hold_the_plant_that_follows_it():
    move = (loop := Running(CASE)).run(4)[-1]
    inputs = [[pyo.value(loop.controller.model.mpc.planned_input[l, "u"])] for l in range(1, 3)]
    outputs = [loop.y, *(loop.process.advance(4 + l, None, np.array(u), None) for l, u in enumerate(inputs))]
    assert all(section.contains(y) for section, y in zip(move.tube[1:], outputs, strict=False))
    assert not move.tube[1].contains(loop.y + 0.3)


@pytest.mark.parametrize("wider", [{}, {"dead_time": (0.5, 1.6)}, {"time_constant": (1.5, 4)}])
def test_the_certificate_fails_for_ranges_that_the_design_does_not_cover(wider):
    design = one_loop().controller().design
    assert all(check.passed for check in check_covers(one_loop(ENTRY | wider).plant, design)) == (not wider)


def test_without_learning_the_set_stays_and_the_output_ends_further_from_its_limit():
    case = one_loop(simulation={"true_parameters": {"y.u.gain": 0.85}}, loads=CASE.plant.loads)
    fixed = replace(case, settings=replace(case.settings, estimator=replace(case.settings.estimator, kind="none")))
    learning, still = simulate(case), simulate(fixed)
    assert still.parameter_bounds[-1] == pytest.approx(case.plant.parameter_set.bounds)
    assert np.ptp(learning.parameter_bounds[-1, 0]) < 0.2
    assert settled(still, "y") < settled(learning, "y")
