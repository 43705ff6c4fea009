"""The guarantee look_ahead on state-space plants."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from ampc_pyomo import (
    Case,
    Controller,
    ControllerSettings,
    DesignError,
    Limits,
    Load,
    MixedLimit,
    NotApplicableError,
    Parameter,
    ParameterSet,
    Plant,
    Simulation,
    simulate,
)
from tests.support import assert_safe, sensed_tank, settled, tank, with_settings

LOOK_AHEAD = {"guarantee": "look_ahead"}


def overwhelmed(**simulation):
    """In the end the load can outdo the valve, so nothing can be promised for ever."""
    gain = {"gain": Parameter(B=0.1)}, ParameterSet.box([[-0.3, 0.3]])
    loads = {"feed": Load((-3, 3), rate=0.02, B=[0.1])}
    plant = Plant(["y"], ["u"], 0.9, 0.1, *gain, delay=3, noise=[0.01], loads=loads)
    run = Simulation([0], [0.25], **{"steps": 120, "setpoints": {0: {"y": 1}}} | simulation)
    limits = Limits({"y": (-1, 1), "u": (-1.5, 1.5)}, moves={"u": 0.4})
    return Case(plant, limits, ControllerSettings(8, [1], move_suppression=[0.1], **LOOK_AHEAD), run)


def test_always_offers_look_ahead_which_then_holds_the_limit_closely():
    with pytest.raises(DesignError, match="look_ahead"):
        with_settings(overwhelmed(), guarantee="always").controller()
    result = simulate(overwhelmed(loads={40: {"feed": 0.8}}))
    assert result.max_violation == 0 and result.parameters_kept and result.states_kept
    assert result.statuses[0] == "relaxed" and set(result.statuses[3:]) == {"optimal"}  # once the load has been seen
    assert result.promise.lags["y <= 1"] == 4
    assert 0.75 < settled(result, "y") < 1
    assert simulate(result.case, result.case.controller("nominal")).max_violation > 0.01


def test_a_limit_that_cannot_be_kept_was_announced_and_the_inputs_keep_theirs():
    result = simulate(overwhelmed(loads={10: {"feed": 3}, 170: {"feed": 0}}, steps=330))
    broken = result.violations.steps
    assert result.error is None and list(broken) == ["y <= 1"]
    assert {result.statuses[k - 4] for k in broken["y <= 1"]} == {"relaxed"}
    assert result.inputs[broken["y <= 1"][0], 0] < -1.45
    assert result.statuses[-1] == "optimal" and result.parameters_kept and result.states_kept


@pytest.mark.parametrize("start", [[0, 0], [0.9, 1.7], [-0.5, 1.9]])
def test_the_planned_inputs_keep_the_limits_at_every_corner_over_the_window(start):
    limits = Limits(
        {"x1": (-1, 1.1), "x2": (-2, 2), "u": (-2, 2)}, mixed={"duty": MixedLimit({"x1": 1, "u": 1}, high=1.6)}
    )
    case = tank(limits, LOOK_AHEAD, disturbance=[0.02, 0.01])
    controller, rows, plant = case.controller(), limits.rows(case.plant), case.plant
    assert controller.step(start, {"x2": 3}).status == "optimal"
    inputs = [np.array([controller.model.mpc.planned_input[l, "u"]()]) for l in range(3)]
    excesses = []
    for theta, *pushes in product(plant.parameter_set.vertices, *[[plant.disturbance, -plant.disturbance]] * 3):
        x = np.array(start, dtype=float)
        for u, w in zip(inputs, pushes, strict=True):
            excesses.append(rows.excess(x, u, u).max())
            x = plant.advance(x, u, theta) + w
        excesses.append(rows.excess(x, 0 * u, u)[:4].max())
    assert -0.1 < max(excesses) <= 0


def test_it_reaches_a_setpoint_from_one_sensor_and_survives_its_file(tmp_path):
    case = sensed_tank({"steps": 45}, LOOK_AHEAD)
    controller = case.controller()
    assert_safe(whole := simulate(case, controller))
    assert settled(whole, "x2") == pytest.approx(2, abs=0.05)
    simulate(case, controller, steps=3)
    controller.save(tmp_path / "saved.json")
    assert Controller.load(tmp_path / "saved.json").step(whole.readings[3]).u == pytest.approx(whole.inputs[3])


def test_a_load_without_a_rate_is_named_in_the_promise():
    case = overwhelmed()
    plant = replace(case.plant, loads={"feed": Load((-3, 3), B=[0.1])})
    assert "feed may not change" in Controller(plant, case.limits, case.settings).promise.text


def test_a_published_method_refuses_it():
    with pytest.raises(NotApplicableError, match="guarantee"):
        tank(settings=LOOK_AHEAD).controller("zhang_shi")


def test_the_window_allows_for_a_gain_that_drifts_after_it_has_been_learned():
    plant = Plant(["y"], ["u"], 0.5, 0, {"gain": Parameter(B=1)}, ParameterSet.box([[0.5, 3]]), drift=[0.1], delay=4)
    gains = np.clip(0.6 + 0.1 * (np.arange(50) - 30), 0.6, 3)[:, None]
    run = Simulation([0], gains, steps=50, setpoints={0: {"y": 1}})
    result = simulate(
        Case(plant, Limits({"y": (-1, 1), "u": (-2, 2)}), ControllerSettings(5, [1], [0.01], **LOOK_AHEAD), run)
    )
    assert result.error is None and result.parameters_kept and result.statuses.count("optimal") > 35
    assert all(result.statuses[k - 5] == "relaxed" for k in result.violations.steps.get("y <= 1", []))
