"""Closed loops on each kind of entry, load and aim."""

from dataclasses import replace

import numpy as np
import pytest

from ampc_pyomo import (
    AmpcError,
    Case,
    ContradictionError,
    ControllerSettings,
    Limits,
    Simulation,
    TransferPlant,
    load_case,
    simulate,
)
from benchmarks.transfer_safety import run
from tests.support import assert_safe, with_settings
from tests.transfer_support import ENTRY, one_loop, settled, with_simulation


def matrix(rows, share=0.15):
    """Outputs y1… and inputs u1…, from (gain, time constant, dead time, other keys), with a range on each gain."""
    return {
        f"y{i}": {
            f"u{j}": {
                "gain": sorted([(1 - share) * gain, (1 + share) * gain]),
                "time_constant": lag,
                "dead_time": delay,
            }
            | dict(*more)
            for j, (gain, lag, delay, *more) in enumerate(row, 1)
        }
        for i, row in enumerate(rows, 1)
    }


def case_of(rows, bounds, Q, setpoint, steps=60, suppression=1.0, noise=0.002, **settings):
    entries = matrix(rows)
    plant = TransferPlant(list(entries["y1"]), list(entries), 1.0, entries, noise=noise * np.ones(len(rows)))
    truth = [ends[k % 2] for k, ends in enumerate(plant.ranges.values())]
    settings = ControllerSettings(5, Q, move_suppression=suppression * np.ones(len(plant.inputs)), **settings)
    return Case(plant, Limits(bounds), settings, Simulation(None, truth, steps, setpoints={0: setpoint}))


@pytest.mark.parametrize(
    "more",
    [{"second_time_constant": (0.5, 1)}, {"damping": (0.4, 0.6)}, {"lead": (3, 4)}, {"lead": -2, "damping": 1.1}],
    ids=["second order", "underdamped", "lead", "inverse response"],
)
def test_each_form_comes_near_its_limit_and_keeps_it(more):
    assert_safe(result := simulate(one_loop(ENTRY | more), steps=45))
    assert settled(result, "y") > 0.95


def test_an_output_that_starts_on_a_limit_can_leave_it():
    assert_safe(result := simulate(one_loop(limits=Limits({"y": (0, 1), "u": (0, 2)})), steps=10))
    assert result.signal("y")[-1] > 0.9


def test_an_integrator_is_offered_look_ahead_and_then_holds_its_level_against_a_leak():
    entries = {"u": ENTRY | {"gain": (0.2, 0.3), "integrating": True}, "leak": {"gain": -0.1, "integrating": True}}
    scenario = {"steps": 90, "setpoints": {0: {"y": 0.7}}, "loads": {20: {"leak": 0.5}}}
    case = one_loop(simulation=scenario, transfer_functions={"y": entries}, loads={"leak": {"range": (0, 0.5)}})
    with pytest.raises(AmpcError, match=r"integrates.*look_ahead"):
        case.controller()
    result = simulate(with_settings(case, guarantee="look_ahead"))
    assert (result.error, result.max_violation, result.parameters_kept) == (None, 0, True)
    assert settled(result, "y") == pytest.approx(0.7, abs=0.02)


def test_where_always_is_impossible_the_message_says_why_and_offers_look_ahead():
    result = simulate(with_settings(load_case("shell"), guarantee="always"))
    assert result.steps == 0
    assert "cannot be kept for every plant and load" in str(result.error)
    assert "look_ahead" in str(result.error)


def test_a_measured_load_is_fed_forward():
    def worst_error(measured):
        entries = {"u": ENTRY, "d": {"gain": 1, "time_constant": 3, "dead_time": 3}}
        load, scenario = {"range": (-1, 1), "measured": measured}, {"setpoints": {}, "loads": {5: {"d": 1}}}
        case = one_loop(
            None, Limits({"u": (-2, 2)}), None, scenario, transfer_functions={"y": entries}, loads={"d": load}
        )
        return np.abs(simulate(case).signal("y")).max()

    assert worst_error(True) < worst_error(False) / 3


def test_an_output_without_a_weight_is_left_alone_in_its_zone_and_kept_from_leaving_it():
    case = case_of([[(1, 3, 0.5)], [(2, 2, 1)]], {"y2": (-1, 1), "u1": (-3, 3)}, {"y1": 1}, {"y1": 0.2}, 40)
    assert settled(simulate(case), "y1") == pytest.approx(0.2, abs=0.005)
    assert_safe(result := simulate(with_simulation(case, setpoints={0: {"y1": 2}})))
    assert settled(result, "y2") > 0.97


def test_a_spare_input_goes_to_its_setpoint_and_the_output_keeps_its_own():
    case = case_of([[(1, 3, 0.5), (0.5, 2, 1)]], {"u1": (-3, 3), "u2": (-3, 3)}, [1], {"y1": 1, "u2": -0.5}, 150)
    result = simulate(case)
    assert (settled(result, "y1"), settled(result, "u2")) == pytest.approx((1, -0.5), abs=0.01)


def test_an_output_without_a_sensor_keeps_its_limit():
    case = case_of([[(1, 3, 0.5)], [(2, 2, 1)]], {"y2": (-1, 1), "u1": (-3, 3)}, {"y1": 1}, {"y1": 2}, 30)
    assert_safe(result := simulate(replace(case, plant=replace(case.plant, measured=["y1"], noise=0.002))))
    assert result.signal("u1")[-1] == pytest.approx(1 / 2.3, abs=0.01)


def test_gains_that_can_be_singular_are_reported_and_still_controlled():
    rows = [[(1, 3, 0.5), (0.9, 4, 1)], [(0.9, 3, 1), (1, 2, 0.5)]]
    case = case_of(rows, dict.fromkeys(["y1", "y2", "u1", "u2"], (-1, 1)), [1, 1], {"y1": 0.5, "y2": 0.6}, 40)
    controller = case.controller()
    assert "can be singular" in controller.describe()["Gain matrix"]
    assert_safe(result := simulate(case, controller))
    assert (settled(result, "y1"), settled(result, "y2")) == pytest.approx((0.5, 0.6), abs=0.03)


def test_vinante_and_luybens_column():
    rows = [[(-2.2, 7, 1), (1.3, 7, 0.3)], [(-2.8, 9.5, 1.8), (4.3, 9.2, 0.35)]]
    assert_safe(result := simulate(case_of(rows, {"y1": (-1, 1), "y2": (-0.2, 0.2)}, [1, 1], {"y1": 1, "y2": 0})))
    assert (settled(result, "y1"), settled(result, "y2")) == pytest.approx((1, 0), abs=0.03)


def test_ogunnaike_and_rays_column_whose_gains_span_four_decades():
    rows = [
        [(0.66, 6.7, 2.6), (-0.61, 8.64, 3.5), (-0.0049, 9.06, 1)],
        [(1.11, 3.25, 6.5), (-2.36, 5, 3), (-0.012, 7.09, 1.2)],
        [(-34.68, 8.15, 9.2), (46.2, 10.9, 9.4), (0.87, 18.8, 1, {"second_time_constant": 3.89, "lead": 11.61})],
    ]
    bounds, setpoint = {"y1": (None, 0.05), "y3": (-1, 1)}, {"y1": 0.05, "y2": 0, "y3": 0}
    case = case_of(rows, bounds, [400, 400, 1], setpoint, 100, np.array([100, 100, 0.1]), np.array([2e-4, 2e-4, 0.01]))
    assert_safe(result := simulate(case))
    assert settled(result, "y1") > 0.045


def test_a_plant_outside_its_ranges_is_found_out():
    with pytest.warns(UserWarning, match="outside"):
        case = one_loop(simulation={"true_parameters": {"y.u.gain": 1.6}})
    assert isinstance(simulate(case).error, ContradictionError)
    with pytest.warns(UserWarning, match="outside"):
        result = simulate(with_settings(case, on_contradiction="reset"), steps=60)
    assert result.error is None
    assert "relaxed" in result.statuses
    assert 0.5 < settled(result, "y") < 1.02


def test_dmc_is_the_textbooks_least_squares_law_with_a_constant_bias():
    case = one_loop(limits=Limits(), settings={"method": "nominal"}, simulation={"steps": 8})
    result, frame = simulate(case), case.controller()._planner.stated.frame
    ahead, weights = np.arange(1, frame.last + 1), np.sqrt(frame.output_counts[1:, None])

    def step(ages):
        return 1 - np.exp(-np.clip(ages - 1.3, 0, None) / 2)

    moves = []
    for k, (reading,) in enumerate(result.readings):
        past = step(np.append(0, ahead)[:, None] + k - np.arange(k)) @ np.array(moves)
        dynamic = np.vstack([weights * step(ahead[:, None] - np.arange(3)), 0.1**0.5 * np.eye(3)])
        errors = np.append(weights[:, 0] * (1 - past[1:] - (reading - past[0])), np.zeros(3))
        moves.append(np.linalg.lstsq(dynamic, errors)[0][0])
    assert result.signal("u") == pytest.approx(np.cumsum(moves), abs=1e-3)


@pytest.mark.parametrize("seeds", [(1, 9, 18), (13, 22, 31)], ids=["always", "look_ahead"])
def test_random_matrices_keep_their_promise_through_random_events(seeds):
    counts, failures = zip(*(run(seed, steps=30, most=2) for seed in seeds), strict=True)
    assert not any(failures)
    assert sum(each["covered"] for each in counts) > 100
