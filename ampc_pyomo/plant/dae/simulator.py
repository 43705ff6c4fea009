"""The nonlinear model behind a linearisation, as the true plant of a simulation."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array, by_name
from ampc_pyomo.plant.dae.integration import Flow
from ampc_pyomo.plant.plant import Plant

Values = Mapping[str, float | Callable[[int], float]]


class Simulator:
    """``(x, u, step) -> next x``, with the loads' values as a fourth argument if they are not among ``values``."""

    def __init__(self, plant: Plant, flow: Flow, origin: Array, values: Values) -> None:
        self._plant, self._flow, self._values = plant, flow, dict(values)
        held = len(flow.scale) + len(plant.inputs)
        self._defaults = dict(zip(flow.dynamics.given[held:], origin[held:], strict=True))
        by_name(
            {name: 0.0 if callable(value) else value for name, value in values.items()},
            [*self._defaults],
            "values",
            0.0,
        )

    def __call__(self, x: Any, u: Any, step: int, loads: Any = None) -> Array:
        plant, names = self._plant, tuple(self._plant.loads)
        scheduled = {} if loads is None else dict(zip(names, by_name(loads, names, "loads"), strict=True))
        held = by_name(self._defaults | scheduled | self._given(step), [*self._defaults], "values")
        point = np.concatenate(
            [by_name(x, plant.states, "x")[: len(self._flow.scale)], by_name(u, plant.inputs, "u"), held]
        )
        return with_outputs(self._flow, plant.states[len(self._flow.scale) :], point[None])[0]

    def parameters(self, step: int) -> Array:
        """θ* at a step, by which ``simulate`` judges the learned set."""
        values, names = self._defaults | self._given(step), tuple(self._plant.parameters)
        return by_name({name: values[name] for name in names}, names, "values")

    def _given(self, step: int) -> dict[str, float]:
        return {name: value(step) if callable(value) else value for name, value in self._values.items()}


def with_outputs(flow: Flow, outputs: Any, points: Array, tolerance: float = 0.0) -> Array:
    """The states a sample after each point, followed by some algebraic variables there."""
    ends = flow(points, tolerance)
    if not outputs:
        return ends
    return np.hstack([ends, flow.dynamics.levels(outputs, np.hstack([ends, points[:, ends.shape[1] :]]))])
