"""What a plant states about the states that the first reading does not show."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array, as_array
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.tolerances import ZERO


def checked_start_bounds(given: Any, states: Sequence[str]) -> dict[str, tuple[float, float]]:
    if not isinstance(given, Mapping):
        raise InputError("plant.start_bounds", f"give [low, high] by name, such as {{{states[-1]}: [0, 1]}}")
    bounds = {}
    for name, pair in given.items():
        where = f"plant.start_bounds.{name}"
        if name not in states:
            raise InputError(where, f"is no state; {suggest(name, states)}")
        low, high = bounds[name] = tuple(as_array(pair, where, (2,), "(low, high)").tolist())
        if low > high:
            raise InputError(where, f"low {low:g} is above high {high:g}; swap them")
    return bounds


def resting_states(plant: Any) -> np.ndarray:
    """Which states are taken to be at rest at the start.

    None, if the sensors and ``start_bounds`` show every state. Else all of them; or, once ``start_bounds`` says that
    the plant is on the move, those that neither it nor a sensor names.
    """
    stated = np.array([name in plant.start_bounds for name in plant.states])
    rows = np.vstack([plant.sensor_rows[:, : len(stated)], np.eye(len(stated))[stated]])
    lengths = np.abs(rows).max(axis=0)
    if np.linalg.matrix_rank(rows / np.where(lengths > 0, lengths, 1.0)) == len(stated):
        return np.zeros(len(stated), dtype=bool)
    sensed = np.array([name in plant.sensors for name in plant.states])
    return ~(stated | sensed) if stated.any() else ~stated


def start_cautions(plant: Any, x0: Array, following: Array) -> list[str]:
    """How a start breaks those statements. ``following`` is the next state under the operating input."""
    values = dict(zip(plant.states, x0, strict=True))
    outside = [name for name, (low, high) in plant.start_bounds.items() if not low <= values[name] <= high]
    cautions = [f"simulation.x0 has {', '.join(outside)} outside plant.start_bounds"] if outside else []
    deviation = np.abs(x0 - plant.x_operating)
    allowed = plant.disturbance + plant.model_error[:, : len(x0)] @ deviation + ZERO * (np.abs(x0) + deviation.max())
    if (moving := resting_states(plant) & (np.abs(following - x0) > allowed)).any():
        names = ", ".join(np.array(plant.states)[moving])
        cautions.append(f"simulation.x0 is not at rest in {names}, and plant.start_bounds does not cover that")
    return cautions
