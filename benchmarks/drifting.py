"""Plants with noise, a delay of six samples and a load that is stated as a drifting parameter."""

from dataclasses import replace
from itertools import product

import numpy as np

from ampc_pyomo import Case, ControllerSettings, Limits, Parameter, ParameterSet, Plant, Simulation, from_vertex_models


def lag() -> Case:
    """One state. Its gain, speed and load lie in a box."""
    parameters = {"gain": Parameter(B=0.05), "speed": Parameter(A=-0.05, B=0.05), "load": Parameter(offset=[1])}
    bounds = ParameterSet.box([[-0.3, 0.3], [-0.2, 0.2], [-0.5, 0.5]])
    plant = Plant(["y"], ["u"], 0.95, 0.05, parameters, bounds, drift={"load": 0.05}, noise={"y": 0.1}, delay=6)
    return _case(plant, [0.2, 0.1, 0], "A lag")


def vertex_models() -> Case:
    """Two lags in series, given as the eight models at the ends of their gain and time constants."""
    models = [
        ([[1 - 1 / first, 0], [1 / second, 1 - 1 / second]], [[gain / first], [0]])
        for gain, first, second in product([0.8, 1.2], [4, 5], [9, 11])
    ]
    plant = from_vertex_models(models, states=["x", "y"], inputs=["u"], noise={"x": 0.1, "y": 0.1}, delay=6)
    corners = plant.parameter_set.vertices
    plant = replace(
        plant,
        parameters={**plant.parameters, "load": Parameter(offset=[0, 1])},
        parameter_set=ParameterSet.hull([[*corner, load] for corner in corners for load in (-0.3, 0.3)]),
        drift={"load": 0.03},
    )
    return _case(plant, [*(0.7 * corners.mean(axis=0) + 0.3 * corners[0]), 0], "Eight vertex models")


def without_drift(case: Case) -> Case:
    return replace(case, plant=replace(case.plant, drift=None))


def _case(plant: Plant, theta: list[float], name: str) -> Case:
    simulation = Simulation(np.zeros(len(plant.states)), theta, steps=30, setpoints={0: {"y": 10}})
    settings = ControllerSettings(10, Q=np.eye(len(plant.states))[-1], R=[0.1])
    return Case(plant, Limits({"y": (-50, 20), "u": (-50, 50)}), settings, simulation, name=name)
