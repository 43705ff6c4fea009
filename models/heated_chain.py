"""A chain of heated zones that scales to any length."""

import numpy as np

from ampc_pyomo import Case, ControllerSettings, Limits, Parameter, ParameterSet, Plant, Simulation


def heated_chain(zones: int = 20, horizon: int = 10) -> Case:
    """A = 0.97 I − (0.1 + 0.03 θ₁) L, with L the tridiagonal (−1, 2, −1) matrix.

    Every second zone has a heater of gain 0.2 (1 + 0.3 θ₂); |θᵢ| ≤ 1, |xᵢ| ≤ 10, |uᵢ| ≤ 3, Q = I and R = I.
    """
    identity = np.eye(zones)
    L, heaters = 2 * identity - np.eye(zones, k=1) - np.eye(zones, k=-1), 0.2 * identity[:, ::2]
    states, inputs = [f"zone{i + 1}" for i in range(zones)], [f"heater{i + 1}" for i in range(0, zones, 2)]
    plant = Plant(
        states,
        inputs,
        A=0.97 * identity - 0.1 * L,
        B=heaters,
        parameters={"conduction": Parameter(A=-0.03 * L), "heater gain": Parameter(B=0.3 * heaters)},
        parameter_set=ParameterSet.box([[-1, 1], [-1, 1]]),
    )
    limits = Limits(dict.fromkeys(states, (-10, 10)) | dict.fromkeys(inputs, (-3, 3)))
    settings = ControllerSettings(horizon, Q=np.ones(zones), R=np.ones(len(inputs)))
    simulation = Simulation(x0=6 * np.cos(np.linspace(0, np.pi, zones)), true_parameters=[0.4, -0.6], steps=30)
    return Case(plant, limits, settings, simulation, name=f"Chain of {zones} heated zones")
