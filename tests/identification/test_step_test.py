"""Fitting transfer functions to a step test."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import signal
from typer.testing import CliRunner

from ampc_pyomo import InputError, identify, load_case, simulate
from ampc_pyomo.cli import app
from benchmarks.step_tests import judged

SAMPLES = 200
LOOP, TWO_INPUTS = {"inputs": ["u"], "outputs": ["y"]}, {"inputs": ["u", "v"], "outputs": ["y"]}
U = np.repeat([0, 1, -1, 0.5, 0, -0.5, 1, 0], 25)
V = np.repeat([0, 0, 1, 1, -1, 0, 1, -1, -1, 0], 20)


def response(inputs, numerator=(2,), denominator=(12, 1), dead_time=3.0):
    """By SciPy, with a row every two time units."""
    fine = np.append(np.zeros(round(2 * dead_time)), np.repeat(inputs, 4))
    return signal.lsim((numerator, denominator), fine, 0.5 * np.arange(len(fine)), interp=False)[1][::4][: len(inputs)]


def log_of(y, noise=0.01, **inputs):
    noisy = 50 + y + np.random.default_rng(0).normal(0, noise, len(y))
    return pd.DataFrame({"time (min)": 2.0 * np.arange(len(y)), "y": noisy} | {k: 10 + u for k, u in inputs.items()})


def assert_holds(fit, channel="y.u", **values):
    for key, value in values.items():
        low, high = fit.ranges[f"{channel}.{key}"]
        assert low <= value <= high
        assert high - low < 0.5 * abs(value)


def test_one_command_fits_a_case_to_a_workbook_and_a_second_runs_it(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plant.yaml").write_text("plant: {inputs: [valve], outputs: [y]}")
    log_of(response(U), **{"FC1.OP": U}).to_excel("log.xlsx", index=False)
    for command in ("identify plant.yaml log.xlsx --map valve=FC1.OP --out fit", "run fit/fitted.yaml --out run"):
        assert CliRunner().invoke(app, command.split()).exit_code == 0
    plant = load_case("fit/fitted.yaml").plant
    assert (plant.sample_time, plant.units["time"]) == (2, "min")
    assert plant.parameter_set.contains([2, 12, 3])
    assert plant.x_operating == pytest.approx(50 + 2 * (plant.u_operating - 10), abs=0.02)
    assert json.loads(Path("fit/identification.json").read_text())["held_out_error"]["y"] < 0.05
    assert json.loads(Path("run/summary.json").read_text())["missed_setpoints"] == []
    assert Path("fit/fit.png").exists()


@pytest.mark.parametrize(
    ("numerator", "denominator", "values"),
    [
        ([2], [64, 6.4, 1], {"gain": 2, "time_constant": 8, "damping": 0.4}),
        ([60, 2], [12, 1], {"gain": 2, "time_constant": 12, "lead": 30}),
        ([-20, 2], [64, 16, 1], {"gain": 2, "time_constant": 8, "lead": -10}),
        ([0.05], [1, 0], {"gain": 0.05}),
    ],
    ids=["underdamped", "lead", "inverse response", "integrating"],
)
def test_a_richer_form_is_found_where_the_log_shows_it(numerator, denominator, values):
    fit = identify(LOOP, log_of(response(U, numerator, denominator), u=U))
    assert_holds(fit, **values)
    assert simulate(fit.case, steps=10).error is None


def test_a_single_step_read_by_a_coarse_sensor_is_enough():
    step = np.where(np.arange(120) < 10, 0.0, 5.0)
    fit = identify(LOOP, log_of(response(step, denominator=[30, 1], dead_time=8).round(1), noise=0, u=step))
    assert_holds(fit, gain=2, time_constant=30, dead_time=8)


def test_the_fitted_bounds_explain_a_new_run_of_the_plant_under_control():
    controller, inputs = identify(LOOP, log_of(response(U), u=U)).case.controller(), []
    for noise in np.random.default_rng(1).normal(0, 0.01, 40):
        y = 50 + response(np.append(inputs, 0.0))[-1]
        move = controller.step([y + noise], {"y": 51}, applied=None if inputs else [10])
        assert move.status == "optimal"
        inputs.append(move.u[0] - 10)
    assert y == pytest.approx(51, abs=0.03)


def test_what_the_case_states_is_kept(tmp_path):
    (tmp_path / "case.yaml").write_text("""
plant:
  inputs: [u]
  outputs: [y]
  units: {time: s, y: K}
  sample_time: 240
  operating_point: {u: 9.5, v: 10}
  noise: {y: 0.1}
  loads: {v: {measured: true, rate: 0.1}}
  transfer_functions:
    y: {u: {gain: 1, time_constant: 600, second_time_constant: 200}, v: {gain: 1}}
limits: {y: [40, 60]}
controller: {horizon: 4, Q: [1], R: [2]}
""")
    y = response(U, [2], [60, 17, 1], 0) + response(V, [-1], [8, 1])
    case = (fit := identify(tmp_path / "case.yaml", log_of(y, u=U, v=V))).case
    assert_holds(fit, gain=2, time_constant=720, second_time_constant=300)
    assert_holds(fit, "y.v", gain=-1, time_constant=480)
    assert "y.u.dead_time" not in fit.ranges
    assert (case.plant.sample_time, case.plant.noise[0], case.plant.loads["v"].rate) == (240, 0.1, 0.1)
    assert case.plant.operating_point == pytest.approx([49, 9.5], abs=0.03)
    assert (case.limits.bounds, case.settings.horizon) == ({"y": (40, 60)}, 4)


def test_a_step_that_came_too_late_is_named_with_the_test_that_is_needed():
    late = np.where(np.arange(SAMPLES) > 196, 1.0, 0.0)
    fit = identify(TWO_INPUTS, log_of(response(U) + response(late, [1]), u=U, v=late))
    assert fit.undetermined == ("y.v",)
    assert "Step v alone by 1 or more, up and down, and hold each for 51 min" in fit.advice[0]
    assert fit.ranges["y.v.gain"][0] < 1 < fit.ranges["y.v.gain"][1]
    assert_holds(fit, gain=2)


def test_an_input_that_never_moved_is_left_out_of_the_case():
    fit = identify(TWO_INPUTS, log_of(response(U), u=U, v=0 * V))
    assert (fit.undetermined, fit.case.plant.inputs) == (("y.v",), ("u",))


def test_inputs_that_moved_together_give_no_ranges_and_no_case():
    fit = identify(TWO_INPUTS, log_of(response(U), u=U, v=-2 * U))
    assert (fit.case, fit.ranges) == (None, {})
    assert any("Step v alone" in advice for advice in fit.advice)


def test_the_held_out_part_shows_a_plant_that_changed():
    fit = identify(LOOP, log_of(response(U) * np.where(np.arange(SAMPLES) < 135, 1, 1.5), u=U))
    assert fit.held_out_error["y"] == pytest.approx(1, abs=0.1)


def test_a_workbooks_sheet_is_found_by_its_headings_and_a_damaged_one_is_refused(tmp_path):
    log = log_of(response(U), u=U).drop(columns="time (min)")
    log.insert(0, "Timestamp", pd.date_range("2024-03-01 23:00", periods=SAMPLES, freq="2min"))
    with pd.ExcelWriter(path := tmp_path / "log.xlsx") as book:
        pd.DataFrame({"Notes": ["valve sticks"] * 5}).to_excel(book, sheet_name="Notes")
        log.to_excel(book, sheet_name="Data", startrow=3, index=False)
    assert_holds(identify(LOOP, path), gain=2, time_constant=720)
    path.write_bytes(path.read_bytes()[:2000])
    with pytest.raises(InputError, match="damaged"):
        identify(LOOP, path)


def test_gaps_are_bridged_and_a_long_log_is_thinned():
    fast = np.repeat(U, 20)
    log = log_of(response(fast, denominator=[240, 1], dead_time=60), u=fast).drop(range(700, 720))
    log.loc[1500:1550, "y"] = np.nan
    fit = identify(LOOP, log)
    assert_holds(fit, gain=2, time_constant=240, dead_time=60)
    assert any("one reading in 2" in caution for caution in fit.cautions)


@pytest.mark.parametrize(
    ("plant", "log", "message"),
    [
        (LOOP, log_of(response(U), u=0 * U), "no move of u"),
        (LOOP, log_of(0 * U, noise=0, u=U), "no change of y"),
        (LOOP, log_of(response(U), u=U)[15:35], "fewer than 30"),
        (TWO_INPUTS, log_of(response(U), u=U), "'v'"),
        ({"inputs": ["u"]}, None, r"plant\.outputs"),
        (LOOP | {"outputs": ["u"]}, None, "used twice"),
        (LOOP | {"loads": {"d": {"rate": 1}}}, None, r"loads\.d.*measured"),
        (LOOP | {"sample_time": 0.1}, log_of(response(U), u=U), "sample_time.*unit"),
    ],
)
def test_bad_input_is_refused_by_name(plant, log, message):
    with pytest.raises(InputError, match=message):
        identify(plant, log)


def test_the_ranges_hold_the_truth_on_random_tests():
    assert [judged(seed, most=1)[0] for seed in range(4)] == [[]] * 4


def test_a_long_dip_is_not_taken_for_a_gain_of_the_other_sign():
    assert judged(50, richer=True)[0] == []
