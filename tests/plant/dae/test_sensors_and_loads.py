"""from_pyomo with few sensors, loads and algebraic outputs, in closed loop on the nonlinear model."""

import numpy as np
import pytest

from ampc_pyomo import Case, ControllerSettings, InputError, Load, Simulation, from_pyomo, simulate
from tests.nonlinear import cascade_model
from tests.support import assert_safe


def local(**stated):
    defaults = {"parameters": {"valve": (0.98, 1.02)}, "limits": {"upper": (0.6, 1.5), "lower": (3, 4.6)}}
    return from_pyomo(cascade_model(), None, ["pump", "trim"], sample_time=1, **defaults | stated)


def closed_loop(tanks, name, setpoint, x0=None, **simulation):
    x0 = tanks.plant.x_operating if x0 is None else x0
    run = Simulation(x0, [1.0], 40, setpoints={0: {name: setpoint}}, disturbance="none", **simulation)
    case = Case(tanks.plant, tanks.limits, ControllerSettings(6, Q={name: 1}, move_suppression=[0.1, 0.1]), run)
    result = simulate(case, plant=tanks.simulator())
    assert_safe(result)
    assert result.states_kept
    return result


def test_one_noisy_sensor_and_an_unmeasured_load_leave_no_offset():
    sensors = {"measured": ["lower"], "noise": {"lower": 0.005}, "start_bounds": {"upper": (0.9, 1.1)}}
    tanks = local(**sensors, loads={"side": Load((-0.1, 0.1), 0.01)})
    assert tanks.plant.sensors == ("lower",) and pytest.approx([0, 0.5]) == tanks.continuous.loads["side"].B
    run = closed_loop(tanks, "lower", 4.1, [1.1, 4], loads={5: {"side": 0.1}})
    assert run.signal("lower")[-5:].mean() == pytest.approx(4.1, abs=0.01)


def test_an_algebraic_variable_and_an_expression_are_measured_limited_and_steered():
    limits = {"upper": (0.6, 1.5), "lower": (3, 5), "total": (None, 11)}
    tanks = local(
        measured=["total", "out"], noise={"total": 0.01, "out": 0.001}, steady={"out": 2, "trim": 1}, limits=limits
    )
    assert tanks.plant.states == ("upper", "lower", "total", "out")
    assert tanks.plant.x_operating == pytest.approx([1, 4, 10, 2])
    run = closed_loop(tanks, "out", 2.03)
    assert run.signal("out") == pytest.approx(np.sqrt(run.signal("lower")))
    assert run.signal("out")[-1] == pytest.approx(2.03, abs=0.005)


@pytest.mark.parametrize(
    ("stated", "message"),
    [
        ({"measured": ["pump"]}, "measured.pump"),
        ({"measured": ["lower"], "noise": {"upper": 0.1}}, "upper"),
        ({"measured": ["lower"], "start_bounds": {"upper": (2, 1)}}, "start_bounds"),
        ({"loads": {"side": {"range": (1, 0)}}}, "swap them"),
    ],
)
def test_bad_sensors_and_loads_are_refused_by_name(stated, message):
    with pytest.raises(InputError, match=message):
        local(**stated)
