import pytest

from ampc_pyomo import Case, ControllerSettings, Limits, Parameter, ParameterSet, Plant, Simulation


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
