"""Closed loops on nonlinear plants keep their limits and the truth, or say that they may not."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.dae import DerivativeVar

from ampc_pyomo import (
    Case,
    ContradictionError,
    Controller,
    ControllerSettings,
    Limits,
    Load,
    NonlinearPlant,
    NotApplicableError,
    Simulation,
    load_case,
    simulate,
)
from ampc_pyomo.tubes.linearised.sampling import enclose
from tests.nonlinear import cascade, cascade_model, one_state
from tests.support import assert_safe, with_settings


def safe_run(case, **arguments):
    run = simulate(case, **arguments)
    assert_safe(run)
    assert run.first_lost_state is None
    return run


@pytest.mark.parametrize("seed", range(12))
def test_a_sampled_plane_holds_on_fresh_points(seed):
    random = np.random.default_rng(seed)
    inner, outer = random.normal(size=(size := 1 + seed % 8, 5)), random.normal(size=(5, 3))
    middle, half = random.normal(size=size), 10 ** random.uniform(-2, -0.5) * random.uniform(0.3, 1, size)

    def function(points):
        return np.exp(points @ inner / 2) @ outer

    plane, steps = enclose(function, middle, half, 0.0), half * random.uniform(-2, 2, (5000, size)).clip(-1, 1)
    rest = np.abs(function(middle + steps) - plane.value - steps @ plane.slopes.T).max(axis=0)
    assert (rest <= plane.error).all() and (plane.error < 12 * rest).all()


@pytest.mark.parametrize("sign", [-1, 1])
def test_a_limit_is_kept_with_noise_drift_a_load_and_a_disturbance_at_their_extremes(sign):
    stated = {"drift": {"valve": 0.01}, "disturbance": {"lower": 0.03}, "loads": {"side": Load((-0.3, 0.3), 0.05)}}
    run = {"true_parameters": [1 + 0.1 * sign], "drift": [0.8], "loads": {8: {"side": 0.3}}}
    upsets = {"disturbance": [0, 0.03], "noise": [0.01 * sign, -0.01]}
    case = cascade(simulation=run | upsets, limits={"lower": (0, 6)}, **stated)
    assert 5.4 < safe_run(case).signal("lower")[-1] < 6
    assert simulate(with_settings(case, method="nominal")).max_violation > 0.02


def test_algebraic_variables_are_measured_limited_weighted_and_steered():
    stated = {"measured": ["total", "out"], "noise": {"total": 0.02, "out": 0.002}, "limits": {"total": (0, 14)}}
    run = safe_run(
        cascade({"Q": {"out": 10}}, {"setpoints": {0: {"out": 2.1}, 15: {"total": 16}}, "steps": 25}, **stated)
    )
    assert run.signal("out")[15] == pytest.approx(2.1, abs=0.02)
    assert run.signal("total") == pytest.approx(2 * (run.signal("upper") + run.signal("lower")))
    assert run.signal("total").max() > 13.5


def test_an_unmeasured_state_keeps_its_limit():
    stated = {"measured": ["lower"], "noise": {"lower": 0.01}, "start_bounds": {"upper": (0.5, 1.5)}}
    run = safe_run(cascade(simulation={"x0": [1.5, 4]}, limits={"upper": (0, 2), "trim": (0, 1)}, **stated))
    assert run.signal("upper").max() > 1.75


def test_move_limits_hold_and_a_soft_limit_yields():
    limits = Limits({"lower": (0, 5)}, moves={"pump": 0.1, "trim": 0.1}, soft={"lower": 1.0})
    run = safe_run(cascade(limits=limits))
    assert np.abs(np.diff(run.inputs, axis=0)).max() == pytest.approx(0.1, abs=1e-6)
    assert 5.3 < run.signal("lower")[-1] < 6.7


def test_a_fermenter_with_six_parameters_rides_its_product_limit():
    assert safe_run(load_case("fermenter"), steps=12).signal("P").max() > 23.5


def test_a_ph_sensor_alone_takes_the_tank_into_its_steep_range():
    case = load_case("neutralisation")
    run = simulate(replace(case, simulation=replace(case.simulation, setpoints={0: {"pH": 8}})), steps=10)
    assert (run.error, run.max_violation, run.parameters_kept, run.states_kept) == (None, 0, True, True)
    assert run.signal("pH")[-1] == pytest.approx(8, abs=0.1)


def test_a_stiff_sensor_lag_changes_nothing():
    m = cascade_model()
    m.shown = pyo.Var(m.t, initialize=4)
    m.dshown = DerivativeVar(m.shown)
    m.lag = pyo.Constraint(m.t, rule=lambda m, t: 1e-6 * m.dshown[t] == m.lower[t] - m.shown[t])
    stiff = cascade(
        model=m, measured=["upper", "shown"], noise={"upper": 0.01, "shown": 0.01}, start_bounds={"lower": (3.99, 4.01)}
    )
    assert safe_run(stiff, steps=5).signal("lower") == pytest.approx(
        simulate(cascade(), steps=5).signal("lower"), abs=0.05
    )


def test_a_model_that_cannot_be_integrated_gives_marked_finite_moves_and_recovers():
    plant = NonlinearPlant(one_state(lambda m, x, u: m.k * x**2 + u, 0.1, (-5, 5)), None, ["u"], {"k": (0.9, 1.1)}, 1)
    settings = ControllerSettings(4, Q=[1], R=[0.1], guarantee="look_ahead", on_contradiction="reset")
    controller = Controller(plant, plant.limits, settings)
    moves = [controller.step([x]) for x in (0.1, 4.0, 4.0, 0.1)]
    assert [move.status for move in moves[:3]] == ["optimal", "relaxed", "relaxed"]
    assert all(np.isfinite([*move.u, move.objective]).all() and abs(move.u[0]) <= 1 for move in moves)
    assert controller.step(plant.advance([0.1], moves[-1].u)).status == "optimal"


def test_a_limit_that_no_move_can_keep_gives_relaxed_moves_toward_it():
    run = simulate(cascade(simulation={"x0": [1, 8.5]}, limits={"lower": (0, 6)}))
    assert run.statuses[0] == "relaxed" and run.inputs[0] == pytest.approx([0, 0], abs=1e-3)
    assert set(run.statuses[5:]) == {"optimal"} and run.signal("lower")[5:].max() < 6


def test_a_plant_outside_its_ranges_is_a_contradiction():
    with pytest.warns(UserWarning, match="outside"):
        assert isinstance(simulate(cascade(simulation={"true_parameters": [0.6]})).error, ContradictionError)


def test_a_setpoint_profile_is_followed_without_a_steady_state():
    plant = NonlinearPlant(one_state(lambda m, x, u: m.k * (1.5 + u) / x), None, ["u"], {"k": (0.9, 1.1)}, 0.5)
    profile = np.sqrt(1 + 1.8 * np.arange(40))
    settings = ControllerSettings(6, Q=[1], move_suppression=[0.01], guarantee="look_ahead")
    simulation = Simulation(None, [1.05], 20, setpoints={k: {"x": x} for k, x in enumerate(profile)}, preview=6)
    run = safe_run(Case(plant, plant.limits, settings, simulation))
    assert run.signal("x")[3:14] == pytest.approx(profile[3:14], abs=0.03)


@pytest.mark.parametrize(
    ("settings", "message"),
    [({"guarantee": "always"}, "look_ahead"), ({"method": "zhang_shi"}, "adaptive"), ({"cost": "worst_case"}, "cost")],
)
def test_what_cannot_be_promised_is_refused(settings, message):
    with pytest.raises(NotApplicableError, match=message):
        cascade(settings).controller()


def test_a_first_reading_far_from_the_models_start_is_traced_to_its_state():
    controller = cascade(measured=["between", "lower"], noise={"between": 0.001, "lower": 0.01}).controller()
    assert controller.step([0.3, 4]).status == "optimal"
    assert controller.state_estimate[0] == pytest.approx(0.09, abs=1e-3)
