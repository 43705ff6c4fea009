"""Gaps, manual inputs, updates, redesign and preview, on state-space plants."""

import copy
import pickle
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from ampc_pyomo import (
    Case,
    Controller,
    ControllerSettings,
    InfeasibleError,
    InputError,
    Limits,
    Parameter,
    ParameterSet,
    Plant,
    Simulation,
    load_case,
    save_case,
    simulate,
)
from tests.support import assert_safe, sensed_tank, settled, tank, with_settings

LIMITS = Limits({"x1": (-4, 4), "x2": (-5, 2.5), "u": (-2, 2)}, moves={"u": 0.5})


def fully_measured(simulation, settings=None, limits=LIMITS):
    return tank(limits, settings, {"x0": [0, 0], "setpoints": {0: {"x2": 2}}} | simulation, disturbance=[0.01, 0.01])


def partly_measured(simulation, settings=None, limits=LIMITS):
    return sensed_tank(simulation, settings, limits)


def looking_ahead(simulation, settings=None, limits=LIMITS):
    return sensed_tank(simulation, {"guarantee": "look_ahead"} | (settings or {}), limits)


each_tube = pytest.mark.parametrize("make", [fully_measured, partly_measured, looking_ahead])


def running(case, steps=12):
    """A controller after some steps, and the whole run that it is part of."""
    whole = simulate(case, controller := case.controller())
    simulate(case, controller, steps=steps)
    return controller, whole


def two_pumps(**simulation):
    gain = {"gain": Parameter(B=[[0.6, 0], [0, 0]])}, ParameterSet.box([[-0.2, 0.2]])
    matrices = [[0.8, 0], [0.2, 0.8]], [[0.6, 0], [0, 0.3]]
    about = {"disturbance": [0.01, 0.01], "operating_point": [10, 10, 3, 1]}
    plant = Plant(["upper", "lower"], ["pump", "aux"], *matrices, *gain, **about)
    limits = Limits({"upper": (0, 20), "lower": (0, 15), "pump": (0, 6), "aux": (0, 2)}, moves={"aux": 0.2})
    run = Simulation([10, 10], [0.1], **{"steps": 60, "setpoints": {0: {"lower": 12}}} | simulation)
    return Case(plant, limits, ControllerSettings(8, [1, 1], [0.1, 0.1]), run)


@each_tube
def test_control_goes_on_through_a_gap_with_bounds_that_widen(make):
    result = simulate(make({"missing": {4: "all", 10: []}, "setpoints": {0: {"x2": 2.5}}, "disturbance": [0.01, 0.01]}))
    assert_safe(result)
    widths = np.ptp(result.state_bounds[:, 1], axis=1)
    assert result.states_kept and widths[9] > 1.5 * widths[10] and (np.diff(widths[3:10]) > 0).all()
    assert np.array_equal(result.parameter_bounds[9], result.parameter_bounds[3])
    assert "no reading of" in result.reasons[5] and not result.reasons[10]


def test_one_silent_sensor_leaves_the_other_to_learn_from():
    assert_safe(result := simulate(fully_measured({"missing": {1: ["x2"]}}, limits=tank().limits)))
    assert np.ptp(result.parameter_bounds[-1, 0]) < 0.5
    assert settled(result, "x2") == pytest.approx(2, abs=0.3)


def test_a_gap_that_outlasts_every_plan_is_said_and_its_moves_are_marked():
    plant = Plant(["x"], ["u"], 1.2, 1, disturbance=[0.05])
    run = Simulation([0], steps=30, missing={2: "all", 22: []}, disturbance="none")
    result = simulate(Case(plant, Limits({"x": (-1, 1), "u": (-1, 1)}), ControllerSettings(5, [1], [1]), run))
    assert result.error is None and set(result.statuses[:6]) == set(result.statuses[22:]) == {"optimal"}
    assert result.statuses[21] == "relaxed" and "no reading of x" in result.reasons[21]


def test_a_nan_is_refused_with_a_pointer_to_none():
    with pytest.raises(InputError, match="None"):
        tank().controller().step([np.nan, 0])


def test_the_other_input_takes_over_from_one_in_manual_and_the_return_keeps_the_move_limit():
    assert_safe(result := simulate(two_pumps(manual={0: {"aux": 0.6}, 60: {}}, steps=70)))
    assert (result.signal("aux")[:60] == 0.6).all() and "aux in manual" in result.reasons[30]
    assert settled(result, "lower", 60) == pytest.approx(12, abs=0.03)
    assert result.signal("aux")[60] == pytest.approx(0.8)


@each_tube
def test_learning_goes_on_with_every_input_in_manual(make):
    result = simulate(make({"manual": {0: {"u": 2}, 15: {"u": -2}}}))
    assert result.error is None and result.parameters_kept and result.parameter_set_size < 0.6
    assert set(result.inputs[:, 0]) == {2, -2}


@each_tube
def test_an_operator_who_drives_past_a_limit_gets_marked_moves_and_then_control_back(make):
    result = simulate(make({"manual": {0: {"u": 1}, 20: {}}, "steps": 50}))
    first = result.broken_limits["x2 <= 2.5"]
    assert result.error is None and set(result.statuses[first - 1 : 20]) == {"relaxed"}
    assert result.statuses[-1] == "optimal" and np.abs(np.diff(result.inputs[19:, 0])).max() <= 0.5 + 1e-9


@each_tube
def test_a_new_limit_is_kept_and_what_was_learned_stays(make):
    changes = {15: {"limits": {"x2": [-5, 2.3]}, "controller": {"horizon": 8}}}
    result = simulate(make({"updates": changes, "setpoints": {0: {"x2": 1.5}, 16: {"x2": 2.45}}, "steps": 50}))
    assert_safe(result)
    assert list(result.updates) == [15] and 1.8 < result.signal("x2").max() <= 2.3
    assert (np.ptp(result.parameter_bounds[15], axis=1) <= np.ptp(result.parameter_bounds[14], axis=1)).all()


@each_tube
def test_an_update_that_the_plant_cannot_meet_changes_nothing(make):
    controller, whole = running(make({"steps": 15}))
    with pytest.raises(InfeasibleError, match=r"x2 <= 0\.5"):
        controller.update(replace(LIMITS, bounds=LIMITS.bounds | {"x2": (-5, 0.5)}))
    assert controller.limits.bounds["x2"] == (-5, 2.5)
    assert [controller.step(y).u[0] for y in whole.readings[12:]] == pytest.approx(whole.inputs[12:, 0], abs=1e-7)


def test_weights_can_change_while_the_plant_rides_a_limit_and_the_users_constraint_stays():
    case = tank(LIMITS, simulation={"x0": [0, 0], "setpoints": {0: {"x2": 3}}, "steps": 41})
    controller, whole = running(case, 40)
    controller.model.cap = pyo.Constraint(expr=controller.model.mpc.applied_input["u"] >= whole.inputs[39, 0] - 0.1)
    controller.update(settings=replace(case.settings, R=[0.01], horizon=9))
    assert controller.step(whole.readings[40], {"x2": 0}).u[0] == pytest.approx(whole.inputs[39, 0] - 0.1)


def test_the_aircraft_reaches_its_pitch_only_with_a_redesign():
    case = load_case("aircraft")
    assert_safe(result := simulate(case))
    assert settled(result, "pitch") == pytest.approx(10, abs=0.1)
    controller, stalled = running(with_settings(case, redesign=False), 30)
    assert settled(stalled, "pitch") < 5
    assert controller.redesign() and controller.step(stalled.readings[30]).target["pitch"] > 6


@pytest.mark.parametrize("noise", [0, 0.02])
def test_a_preview_lowers_the_cost_of_a_setpoint_change_behind_dead_time(noise):
    plant = Plant(["y"], ["u"], 0.8, 0.2, delay=4, noise=[noise], disturbance=[0.001])
    limits, settings = Limits({"y": (-2, 2), "u": (-3, 3)}), ControllerSettings(10, [1], move_suppression=[0.05])
    runs = (Simulation([0], steps=40, setpoints={0: {"y": 0}, 20: {"y": 1}}, preview=ahead) for ahead in (0, 10))
    blind, told = (simulate(Case(plant, limits, settings, run)) for run in runs)
    assert_safe(told)
    assert told.total_cost < blind.total_cost / 5


@each_tube
@pytest.mark.parametrize("twin_of", [copy.deepcopy, lambda controller: pickle.loads(pickle.dumps(controller))])
def test_a_copy_goes_on_alike_with_the_users_constraint_and_leaves_the_original_alone(make, twin_of):
    controller, whole = running(make({"steps": 4}), 2)
    controller.model.cap = pyo.Constraint(expr=controller.model.mpc.applied_input["u"] <= whole.inputs[2, 0] - 0.01)
    twin_of(controller).step(None, {"x2": -1})
    moves = [one.step(whole.readings[2]).u[0] for one in (twin_of(controller), controller)]
    assert moves == pytest.approx([whole.inputs[2, 0] - 0.01] * 2)


@pytest.mark.parametrize(
    ("told", "field"),
    [
        ({"manual": {"valve": 1}}, "manual.valve"),
        ({"manual": {"u": np.nan}}, "manual.u"),
        ({"setpoint": {"x2": [1, np.nan]}}, "setpoint.x2"),
        ({"setpoint": {"x3": [1, 2]}}, "x3"),
        ({"loads": {"feed": 1}}, "loads.feed"),
    ],
)
def test_bad_input_is_refused_by_name_and_changes_nothing(told, field):
    controller, whole = running(fully_measured({"steps": 5}), 3)
    with pytest.raises(InputError, match=field):
        controller.step(whole.readings[3], **told)
    assert controller.step(whole.readings[3]).u == pytest.approx(whole.inputs[3], abs=1e-9)


def test_an_update_with_an_unknown_name_is_refused():
    with pytest.raises(InputError, match="x3"):
        tank().controller().update(Limits({"x3": (0, 1)}))


def test_a_case_file_schedules_every_event_and_a_controller_can_run_it_twice(tmp_path):
    events = {"missing": {5: ["upper"], 8: []}, "manual": {10: {"aux": None}, 14: {}}, "preview": 3}
    case = two_pumps(updates={16: {"limits": {"pump": [0, 5]}}}, steps=20, **events)
    save_case(case, tmp_path / "shift.yaml")
    controller = load_case(tmp_path / "shift.yaml").controller()
    first, second = simulate(case, controller), simulate(load_case(tmp_path / "shift.yaml"), controller)
    assert list(second.updates) == [16] and np.isnan(second.readings[5:8, 0]).all()
    assert second.inputs == pytest.approx(first.inputs, abs=1e-7)


def test_an_update_falls_back_on_a_design_for_the_learned_set_and_a_reset_does_not_keep_it():
    case = load_case("aircraft")
    controller, whole = running(replace(case, simulation=replace(case.simulation, steps=61)), 60)
    controller.update(replace(case.limits, bounds=case.limits.bounds | {"elevator": (-24, 24)}))
    assert controller.step(whole.readings[60]).target["pitch"] == pytest.approx(10, abs=0.1)
    controller.reset()
    assert np.ptp(controller.design.tube.vertices, axis=0) == pytest.approx([2, 2])


def test_a_manual_input_beyond_its_limit_is_applied_and_marked():
    move = two_pumps().controller().step([10, 10], manual={"aux": 2.5})
    assert move.u[1] == 2.5 and move.status == "relaxed" and "aux <= 2" in move.reason


@each_tube
def test_a_sensor_that_comes_and_goes_does_not_have_the_problem_reassembled(make):
    gaps = {step: "all" if step % 2 else [] for step in range(1, 12)}
    case, builders = make({"missing": gaps, "steps": 12, "setpoints": {0: {"x2": 1}, 5: {"x2": 0}}, "preview": 2}), []
    controller = case.controller()
    assert_safe(simulate(case, controller, on_step=lambda *_: builders.append(controller.model.mpc.builder)))
    assert builders[4] is builders[-1]


def test_an_update_counts_on_the_input_that_has_already_been_applied():
    plant, settings = Plant(["x"], ["u"], 0.5, 1), ControllerSettings(5, [1], [0.001])
    controller = Controller(plant, Limits({"x": (-2, 2), "u": (-2, 2)}), settings)
    assert controller.step([0], {"x": 1.5}).u[0] > 1.4
    with pytest.raises(InfeasibleError, match="x <= 1"):
        controller.update(Limits({"x": (-2, 1), "u": (-2, 2)}))


def test_an_input_left_far_beyond_its_limit_comes_back_at_its_move_limit():
    result = simulate(two_pumps(manual={0: {"aux": 2.7}, 3: {}}, steps=10))
    assert result.error is None and result.signal("aux")[2:6] == pytest.approx([2.7, 2.5, 2.3, 2.1])
    assert result.statuses[5] == "relaxed" and result.statuses[-1] == "optimal"
