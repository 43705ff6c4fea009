"""What happens on a running plant, on the tube on step responses."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from ampc_pyomo import Controller, InfeasibleError, InputError, Limits, load_case, simulate
from tests.support import assert_safe
from tests.transfer_support import ENTRY, Running, one_loop, settled, with_simulation

DRIFT = {"d": {"range": (-0.3, 0.3), "rate": 0.01}}


def test_through_a_gap_the_output_backs_off_from_a_load_that_it_cannot_see():
    case = one_loop(loads=DRIFT, simulation={"steps": 55, "missing": {20: "all", 40: []}, "loads": {20: {"d": 0.3}}})
    result = simulate(case)
    assert (result.error, result.max_violation, result.parameters_kept, result.states_kept) == (None, 0, True, True)
    assert "no reading of y" in result.reasons[25]
    assert result.inputs[39] < result.inputs[20] - 0.1
    assert result.parameter_bounds[39] == pytest.approx(result.parameter_bounds[21], abs=0.02)


def test_the_other_input_takes_over_from_one_in_manual_without_offset():
    case = load_case("wood_berry")
    case = replace(case, settings=replace(case.settings, Q={"top": 1}))
    manual = {30: {"steam": 0.02}, 110: {}}
    result = simulate(with_simulation(case, setpoints={0: {"top": 0.8}}, loads={}, manual=manual, steps=120))
    assert (result.signal("steam")[30:110] == 0.02).all()
    assert result.signal("top")[100:110].mean() == pytest.approx(0.8, abs=0.01)
    assert np.abs(np.diff(result.inputs[109:], axis=0)).max() <= 0.05 + 1e-12


def test_learning_goes_on_with_every_input_in_manual_and_an_unsafe_one_is_marked():
    result = simulate(one_loop(simulation={"manual": {0: {"u": 0.5}, 15: {"u": 1.0}}, "steps": 20}))
    assert result.statuses == ("optimal",) * 15 + ("relaxed",) * 5
    assert result.parameters_kept
    assert np.ptp(result.parameter_bounds[14, 0]) < 0.05


def test_an_update_keeps_what_was_learned_and_the_users_constraints():
    (loop := Running(one_loop())).run(15)
    controller, learned = loop.controller, loop.controller.parameter_set.bounds
    controller.model.cap = pyo.Constraint(expr=controller.model.mpc.applied_input["u"] <= 1.1)
    controller.update(Limits({"y": (None, 2), "u": (-2, 2)}), replace(controller.settings, horizon=5))
    assert controller.parameter_set.bounds == pytest.approx(learned)
    loop.setpoint = {"y": 2}
    assert loop.run(15)[-1].u == pytest.approx([1.1])
    assert loop.y == pytest.approx([1.32], abs=0.01)


def test_a_limit_that_is_already_broken_is_refused_and_changes_nothing():
    (loop := Running(one_loop())).run(15)
    twin = copy.deepcopy(loop.controller)
    with pytest.raises(InfeasibleError, match=r"y <= 0\.5"):
        loop.controller.update(Limits({"y": (None, 0.5)}))
    with pytest.raises(InputError, match="y"):
        loop.controller.step(loop.y, {"y": [1, float("nan")]})
    assert loop.controller.step(loop.y).u == twin.step(loop.y).u


def test_a_preview_of_the_setpoint_lowers_the_cost_with_dead_time():
    case = one_loop(ENTRY | {"dead_time": (4, 5)}, simulation={"setpoints": {0: {"y": 0}, 12: {"y": 0.6}}})
    assert_safe(told := simulate(with_simulation(case, preview=10)))
    assert told.total_cost < simulate(case).total_cost / 4
    assert settled(told, "y") == pytest.approx(0.6, abs=0.02)


def test_a_preview_of_a_load_lets_a_slower_input_meet_it():
    entries = {"y": {"u": ENTRY | {"dead_time": (4, 5)}, "d": {"gain": 1, "time_constant": 2}}}
    loads, scenario = {"d": {"range": (-0.4, 0.4), "measured": True}}, {"setpoints": {}, "loads": {12: {"d": 0.4}}}
    case = one_loop(simulation=scenario, transfer_functions=entries, loads=loads)
    assert_safe(told := simulate(with_simulation(case, preview=10)))
    assert told.total_cost < simulate(case).total_cost / 4


@pytest.mark.parametrize("method", ["adaptive", "nominal"])
@pytest.mark.parametrize("way", ["deepcopy", "pickle", "file"])
def test_a_copy_goes_on_with_the_same_moves(method, way, tmp_path):
    (loop := Running(one_loop(loads=DRIFT, settings={"method": method}))).run(6)
    twin = copy.deepcopy(loop)
    if way == "pickle":
        twin.controller = pickle.loads(pickle.dumps(loop.controller))
    if way == "file":
        loop.controller.save(tmp_path / "controller.json")
        twin.controller = Controller.load(tmp_path / "controller.json")
    assert [move.u[0] for move in twin.run(5)] == pytest.approx([move.u[0] for move in loop.run(5)], abs=1e-9)


def test_a_pickle_takes_the_users_constraints_along():
    model = (controller := one_loop().controller()).model
    model.cap = pyo.Constraint(expr=model.mpc.applied_input["u"] <= 0.25)
    assert pickle.loads(pickle.dumps(controller)).step([0], {"y": 1}).u == pytest.approx([0.25])
