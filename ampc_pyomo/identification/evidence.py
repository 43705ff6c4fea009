"""Every step of a log as a strip of parameters: ``ScaledPlant.transition`` for all rows at once."""

from dataclasses import dataclass, replace

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import InputError
from ampc_pyomo.identification.logs.timeline import Log
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.plant.sampling import sampled
from ampc_pyomo.tolerances import DATA

# Steps × states × parameters. At 8 bytes each and a few copies, this stays within about 2 GB.
MAX_ENTRIES = 50_000_000


@dataclass(frozen=True, eq=False)
class Evidence:
    """|observed − regressor · t| ≤ allowance + disturbance, by step and state, in the states' own units.

    t is θ at the log's end, in the stated set's unit coordinates. ``allowance`` is what noise, model error,
    sampling and drift can add; ``drifted`` is drift's part of it. ``size`` is each state's typical deviation.
    """

    regressor: Array
    observed: Array
    allowance: Array
    drifted: Array
    size: Array

    def residual(self, point: Array) -> Array:
        return self.observed - self.regressor @ point

    def need(self, point: Array) -> Array:
        """The disturbance that each step needs at a point; negative where the allowance covers it."""
        return np.maximum(np.abs(self.residual(point)) - self.allowance, self.need_anywhere())

    def need_anywhere(self) -> Array | float:
        """What a step needs wherever θ has drifted, for it never leaves the stated set."""
        if not self.drifted.any():
            return -np.inf
        return np.abs(self.observed) - np.abs(self.regressor).sum(axis=2) - (self.allowance - self.drifted)

    def of_state(self, i: int) -> "Evidence":
        parts = self.regressor, self.observed, self.allowance, self.drifted
        regressor, observed, allowance, drifted = (part[:, i : i + 1] for part in parts)
        return Evidence(regressor, observed, allowance, drifted, self.size[i : i + 1])


class Steps:
    """The steps of a log that have all their values and no gap, back to the input that acts in them.

    ``rows`` are the rows that they end at.
    """

    def __init__(self, plant: Plant, log: Log) -> None:
        n, longest = len(plant.states), max(plant.delay)
        deviation = log.values - plant.operating_point
        rows = np.arange(longest + 1, len(deviation))
        rows = rows[log.ticks[rows] - log.ticks[rows - longest - 1] == longest + 1]
        acting = [deviation[rows - 1 - delay, n + i] for i, delay in enumerate(plant.delay)]
        points = np.column_stack([deviation[rows - 1, :n], *acting, np.ones(len(rows))])
        whole = np.isfinite(points).all(axis=1) & np.isfinite(deviation[rows, :n]).all(axis=1)
        self.plant, self.rows, self._points = plant, rows[whole], points[whole]
        self._following, self._ages = deviation[self.rows, :n], log.ticks[-1] - log.ticks[self.rows] + 1
        if not whole.any():
            raise InputError(log.source, f"has no {longest + 2} whole rows in succession; give a log with fewer gaps")
        if self._following.size * len(plant.parameters) > MAX_ENTRIES:
            most = MAX_ENTRIES // (n * len(plant.parameters))
            raise InputError(log.source, f"is too long for a plant of this size; give at most {most:,} rows")
        if plant.drift.any() and not log.dated:
            raise InputError(log.source, "has a gap of unknown length, in which θ drifts; give the part after it")

    @property
    def depends_on_region(self) -> bool:
        """Whether knowing θ better shrinks the allowance. With drift, past values of θ are not known better."""
        plant = self.plant
        uncertain_A = any(parameter.A.any() for parameter in plant.parameters.values())
        return uncertain_A and (plant.time == "continuous" or plant.noise.any()) and not plant.drift.any()

    def evidence(self, region: ParameterSet) -> Evidence:
        """Strips that hold for every θ in ``region``, a part of the stated set."""
        plant, prior = sampled(replace(self.plant, parameter_set=region)), self.plant.parameter_set
        n, (low, high) = len(plant.states), region.bounds.T
        coupling = np.abs(plant.transition((low + high) / 2)) + np.tensordot((high - low) / 2, abs(plant.terms[1:]), 1)
        regressor = np.tensordot(self._points, plant.terms[1:].T * prior.scale, 1)
        observed = self._following - self._points @ plant.transition(prior.center).T
        magnitude, leverage = np.abs(self._points), np.abs(regressor)

        noise = plant.noise[[plant.sensors.index(name) for name in plant.states]]
        noise = noise + (coupling[:, :n] + plant.model_error[:, :n]) @ noise
        sampling = plant.disturbance - self.plant.disturbance
        size = np.maximum(np.abs(self._following).max(axis=0), (magnitude @ coupling.T).max(axis=0))
        size = np.where(size > 0, size, 1.0)
        spacing = 4 * np.spacing(np.abs(plant.operating_point))
        rounding = DATA * (size + leverage.sum(axis=2)) + spacing[:n] + coupling[:, :-1] @ spacing
        rate = plant.drift / np.where(prior.scale > 0, prior.scale, np.inf)
        drifted = np.einsum("kip,kp->ki", leverage, np.minimum(np.outer(self._ages, rate), 2.0))
        allowance = noise + sampling + magnitude[:, :-1] @ plant.model_error.T + rounding + drifted
        return Evidence(regressor, observed, allowance, drifted, size)
