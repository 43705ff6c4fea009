"""What a user states is used or refused, and a run's account of itself is true."""

import numpy as np
import pandas as pd
import pytest

from ampc_pyomo import (
    Controller,
    ControllerSettings,
    InfeasibleError,
    InputError,
    Limits,
    Parameter,
    ParameterSet,
    Plant,
    load_case,
    simulate,
)
from ampc_pyomo.reports.summaries import judge_run
from tests.support import sensed_tank, settled, tank


def pumped(**limits):
    plant = Plant(["level"], ["pump"], 0.8, 0.6, operating_point=[10, 3], disturbance=0.01)
    return Controller(plant, Limits({"level": (0, 20), "pump": (0, 6)}, **limits), ControllerSettings(8, 1, 0.1))


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize("refusals", [1, 3])
def test_the_truth_is_kept_across_refused_readings(noise, refusals):
    gain = {"gain": Parameter(B=1)}, ParameterSet.box({"gain": (0.05, 0.3)})
    plant = Plant(["level"], ["flow"], 0.95, 0, *gain, disturbance=0.005, noise=noise)
    controller = Controller(plant, Limits({"level": (-2, 2), "flow": (-1, 1)}), ControllerSettings(8, 1, 0.1))
    x = np.array([-0.6])
    u = controller.step(x).u
    for _ in range(refusals):
        x = plant.advance(x, u, [0.1])
        with pytest.raises(InputError):
            controller.step([np.nan])
    for _ in range(2):
        u = controller.step(x := plant.advance(x, u, [0.1])).u
        assert controller.parameter_set.contains([0.1])


def test_limits_and_settings_change_only_through_update():
    controller = pumped()
    changes = (
        lambda: controller.limits.bounds.update(pump=(0, 3.5)),
        lambda: controller.limits.bounds.__setitem__("pump", (0, 3.5)),
        lambda: setattr(controller, "limits", Limits()),
        lambda: setattr(controller, "settings", controller.settings),
    )
    for change in changes:
        with pytest.raises(InputError, match="update"):
            change()
    assert controller.solve([6]).u[0] == pytest.approx(6)
    controller.update(Limits({"level": (0, 20), "pump": (0, 3.5)}))
    assert controller.solve([6]).u[0] == pytest.approx(3.5)


def test_a_change_to_the_callers_own_limits_is_neither_shown_nor_used():
    case = tank()
    controller = case.controller()
    case.limits.bounds["u"] = (0, 0.1)
    assert controller.limits.bounds["u"] == (-2, 2)


def test_labelled_matrices_are_read_by_their_labels():
    A = pd.DataFrame({"lower": [0, 0.8], "upper": [0.8, 0.2]}, index=["upper", "lower"])
    plant = Plant(["upper", "lower"], ["pump"], A, pd.DataFrame({"pump": {"lower": 0, "upper": 0.6}}))
    assert (plant.A.tolist(), plant.B.tolist()) == ([[0.8, 0], [0.2, 0.8]], [[0.6], [0]])
    Q = pd.DataFrame({"lower": [0, 5], "upper": [1, 0]}, index=["upper", "lower"])
    assert ControllerSettings(5, Q, 1).matrices(plant)[0].tolist() == [[1, 0], [0, 5]]
    with pytest.raises(InputError, match=r"plant\.A"):
        Plant(["upper", "middle"], ["pump"], A, [[1], [0]])


def test_an_input_applied_beyond_its_limit_is_named_with_both_its_limits():
    with pytest.raises(InfeasibleError, match=r"pump <= 6.*move of pump"):
        pumped(moves={"pump": 0.5}).step([10], applied=[7])


def test_names_of_methods_and_solvers_come_in_any_letter_case():
    controller = load_case("zhang_shi").controller("Fleming", "DAQP")
    assert (controller.method, controller.solvers.problem.name) == ("fleming", "daqp")


def test_a_run_counts_its_steps_by_route():
    case = load_case("cooled_vessel")
    usual = simulate(case, case.controller(solver="daqp"), steps=30).summary()["routes"]
    assert usual["no solver"] > 0 and set(usual) <= {"no solver", "small QP by daqp"} and sum(usual.values()) == 30
    whole = simulate(case, case.controller(solver="clarabel", whole_model=True), steps=3)
    assert whole.summary()["routes"] == {"whole model by clarabel": 3}


@pytest.mark.parametrize("make", [lambda run: tank(simulation=run, disturbance=[0.02, 0.02]), sensed_tank])
def test_a_missed_setpoint_is_named_with_its_limit_and_the_target_is_where_the_plant_settles(make):
    case, targets = make({"x0": [0, 0], "steps": 80, "setpoints": {0: {"x2": 1}, 35: {"x2": 7}}}), []
    result = simulate(case, on_step=lambda k, move: targets.append(move.target["x2"]))
    assert targets[34] == pytest.approx(1, abs=0.01)
    assert targets[-1] < 5 and targets[-1] == pytest.approx(settled(result, "x2"), abs=0.1)
    (missed,) = result.summary()["missed_setpoints"]
    assert (missed["name"], missed["setpoint"]) == ("x2", 7) and "x2 <= 5" in missed["cause"]
    assert any("x2 <= 5" in caution for caution in judge_run(result).cautions)


def test_a_setpoint_that_only_needs_more_time_blames_no_limit():
    (missed,) = simulate(tank(simulation={"x0": [0, 0], "steps": 3, "setpoints": {0: {"x2": 0.5}}})).missed_setpoints
    assert "on its way" in missed.cause
