from pathlib import Path

import pytest

from ampc_pyomo import (
    Case,
    ControllerSettings,
    Limits,
    Load,
    Parameter,
    ParameterSet,
    Plant,
    Simulation,
    TransferPlant,
    load_case,
)


@pytest.fixture(scope="session")
def tight():
    """A level whose setpoint lies on its limit, where any upward disturbance breaks a controller without a tube."""
    plant = Plant(
        ["level"],
        ["flow"],
        A=[[1.1]],
        B=[[1.0]],
        parameters={"gain": Parameter(B=[[1.0]])},
        parameter_set=ParameterSet.box([[-0.2, 0.2]]),
        disturbance=[0.02],
        noise=[0.005],
    )
    simulation = Simulation([0.3], [0.1], steps=6, setpoints={0: {"level": 1.0}})
    limits = Limits({"level": (-1, 1), "flow": (-0.5, 0.5)})
    return Case(plant, limits, ControllerSettings(3, Q=[10], R=[1]), simulation, name="<b>Tight</b>")


@pytest.fixture(scope="session")
def controller(tight):
    return tight.controller(solver="daqp")


@pytest.fixture(scope="session")
def one_sensor():
    """Two lags in series with a load on the first and a sensor on the second, whose setpoint lies on its limit."""
    plant = Plant(
        ["upper", "lower"],
        ["flow"],
        A=[[0.5, 0], [0.5, 0.5]],
        B=[[0.5], [0]],
        parameters={"gain": Parameter(B=[[0.5], [0]])},
        parameter_set=ParameterSet.box([[-0.1, 0.1]]),
        disturbance=[0.01, 0.002],
        measured=["lower"],
        noise=[0.01],
        loads={"feed": Load((-0.1, 0.1), rate=0.02, B=[0.5, 0])},
    )
    simulation = Simulation([0, 0], [0.05], steps=12, setpoints={0: {"lower": 1.0}})
    settings = ControllerSettings(4, Q={"lower": 1}, move_suppression=[0.1], redesign=False)
    return Case(plant, Limits({"lower": (-1, 1), "flow": (-2, 2)}), settings, simulation, name="One sensor")


@pytest.fixture(scope="session")
def dead_time():
    """A lag behind a dead time of up to two samples, whose setpoint lies on its limit."""
    entries = {"u": {"gain": (0.9, 1.1), "time_constant": 2, "dead_time": (1.5, 2)}, "d": {"gain": 1}}
    plant = TransferPlant(["u"], ["y"], 1.0, {"y": entries}, loads={"d": Load((-0.1, 0.1), 0.01)}, noise=[0.01])
    simulation, limits = Simulation(steps=14, setpoints={0: {"y": 1.0}}), Limits({"y": (-1, 1), "u": (-2, 2)})
    return Case(plant, limits, ControllerSettings(3, Q=[1], move_suppression=[0.1]), simulation, name="Dead time")


@pytest.fixture(scope="session")
def draining_tank():
    return load_case(Path(__file__).with_name("draining_tank.py"))
