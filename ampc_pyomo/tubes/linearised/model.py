"""A nonlinear plant with its limits and weights, in scaled deviations from its start."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.plant.loads import load_ranges, load_rates
from ampc_pyomo.plant.nonlinear.motion import ACCURACY
from ampc_pyomo.plant.nonlinear.natural_bounds import natural_rows
from ampc_pyomo.plant.nonlinear.plant import NonlinearPlant
from ampc_pyomo.tubes.protocol import Task

SOFT_PRICE = 1e5  # the most that a squared excess costs, in costs of a typical state; it outranks any setpoint
_ROUNDING = 1e-8  # of an algebraic variable's size, as Newton's method leaves it


@dataclass(frozen=True, eq=False)
class Rows:
    """Limits as F v + G u + previous · u₋₁ ≤ bound. A row's ``unit`` turns its excess into the user's units."""

    F: Array
    G: Array
    previous: Array
    bound: Array
    penalty: Array
    unit: Array
    names: tuple[str, ...]

    @property
    def hard(self) -> Array:
        return self.penalty == 0

    def only(self, chosen: Array) -> "Rows":
        parts = (self.F, self.G, self.previous, self.bound, self.penalty, self.unit)
        return Rows(*(part[chosen] for part in parts), tuple(np.array(self.names, dtype=object)[chosen]))  # type: ignore[call-arg,arg-type]


class ScaledModel:
    """A *point* holds the states, inputs, parameters and loads. The *signals* are the variables v and the inputs.

    Attributes:
        limits: Those that a controller has to keep. ``natural`` has the others, which the model keeps by itself.
        watched: The algebraic variables, by their place among those, that have a sensor or one of ``limits``.
        weight: On the signals. ``move_weight`` is on the inputs' changes.
    """

    def __init__(self, task: Task) -> None:
        plant: NonlinearPlant = task.plant
        self.plant, self.motion = plant, plant.motion
        self.states, self.inputs, self.measured = plant.variables, tuple(plant.inputs), len(plant.variables)
        n, m, p, count = len(plant.states), len(plant.inputs), len(plant.parameters), len(plant.variables)
        self.n, self.m, self.count = n, m, count
        self.x, self.u, self.theta, self.d = (
            slice(n),
            slice(n, n + m),
            slice(n + m, n + m + p),
            slice(n + m + p, len(self.motion.start)),
        )

        self.origin, self.size = plant.operating_point, _sizes(task) if task.sizes is None else task.sizes
        ranges, start = load_ranges(plant.loads), self.motion.start
        self.point_size = np.concatenate(
            [self.size[:n], self.size[count:], plant.parameter_set.scale, np.ptp(ranges, axis=1)]
        )
        self.load_low, self.load_high = (ranges.T - start[self.d]) / self.point_size[self.d]
        self.load_rate = load_rates(plant.loads) / self.point_size[self.d]
        self.jumps = np.array([load.rate is None for load in plant.loads.values()], dtype=bool)
        self.sensed_loads = np.array([load.measured for load in plant.loads.values()], dtype=bool)
        self.drift = np.minimum(
            plant.drift / np.where(plant.parameter_set.scale > 0, plant.parameter_set.scale, np.inf), 2.0
        )
        self.disturbance, self.accuracy = (
            plant.disturbance / self.size[:n],
            ACCURACY * self.motion.scale / self.size[:n],
        )
        self.sensors = np.array([plant.variables.index(name) for name in plant.sensors], dtype=np.intp)
        self.noise = plant.noise / self.size[self.sensors] + _ROUNDING

        self.weight = block_diag(task.Q, task.R) * np.outer(self.size, self.size)
        self.move_weight = task.S * np.outer(self.size[count:], self.size[count:])
        self.cost_size = float(max(self.weight.max(), self.move_weight.max()))
        rows, natural = self._rows(task), natural_rows(plant, task.limits)
        self.limits, self.natural = rows.only(~natural), rows.only(natural & ~rows.F[:, n:].any(axis=1))
        self.on_inputs = ~self.limits.F.any(axis=1)
        used = self.limits.F.any(axis=0) | np.isin(np.arange(count), self.sensors)
        self.watched: Indices = np.flatnonzero(used[n:])
        self.dependence = np.pad(self.motion.dependence[n:, : n + m], ((0, 0), (0, 1)), constant_values=True)
        self.low, self.high = self._ranges(rows)

    def advance(self, points: Array) -> Array:
        return (self.motion.advance(self.unscaled(points)) - self.origin[self.x]) / self.size[self.x]

    def linearise(self, points: Array) -> tuple[Array, Array]:
        values, slopes = self.motion.linearise(self.unscaled(points))
        return (values - self.origin[self.x]) / self.size[self.x], slopes * (self.point_size / self.size[self.x, None])

    def algebraic(self, points: Array) -> Array:
        own = slice(self.n, self.count)
        return (self.motion.levels(self.unscaled(points))[:, own] - self.origin[own]) / self.size[own]

    def variables(self, points: Array) -> tuple[Array, Array]:
        """The variables and their slopes. An algebraic one that is undefined there and is not watched gives zeros."""
        n, own = self.n, slice(self.n, self.count)
        values, slopes = np.empty((len(points), self.count)), np.empty((len(points), self.count, points.shape[1]))
        values[:, :n], slopes[:, :n] = points[:, :n], np.eye(n, points.shape[1])
        if self.count > n:
            levels, gradients = self.motion.sloped_levels(self.unscaled(points))
            values[:, own] = (levels[:, own] - self.origin[own]) / self.size[own]
            slopes[:, own] = gradients[:, own] * (self.point_size / self.size[own, None])
            undefined = ~np.isfinite(values + slopes.sum(axis=2))
            undefined[:, n + self.watched] = False
            values[undefined], slopes[undefined] = 0.0, 0.0
        return values, slopes

    def unscaled(self, points: Array) -> Array:
        return self.motion.start + self.point_size * points

    def scale_input(self, u: Array) -> Array:
        return (u - self.origin[self.count :]) / self.size[self.count :]

    def scale_loads(self, loads: Array) -> Array:
        return (loads - self.motion.start[self.d]) / self.point_size[self.d]

    def scale_reading(self, reading: Array) -> Array:
        return (reading - self.origin[self.sensors]) / self.size[self.sensors]

    def _rows(self, task: Task) -> Rows:
        rows, count = task.limits.rows(self.plant), self.count
        F, G, previous = (
            rows.state * self.size[:count],
            rows.input * self.size[count:],
            rows.previous * self.size[count:],
        )
        unit = np.abs(np.hstack([F, G])).max(axis=1, initial=0.0)
        bound = -rows.excess(self.origin[:count], self.origin[count:], self.origin[count:]) / unit
        penalty = np.minimum(rows.penalty * unit**2, SOFT_PRICE * self.cost_size)
        return Rows(F / unit[:, None], G / unit[:, None], previous / unit[:, None], bound, penalty, unit, rows.names)

    @staticmethod
    def _ranges(rows: Rows) -> tuple[Array, Array]:
        """Each signal's own hard limits."""
        both = np.hstack([rows.F, rows.G])
        single = (np.count_nonzero(both, axis=1) == 1) & ~rows.previous.any(axis=1) & rows.hard
        low, high = (
            np.where(sign * both[single] > 0, rows.bound[single, None], np.inf).min(axis=0, initial=np.inf)
            for sign in (-1, 1)
        )
        return -low, high


def _sizes(task: Task) -> Array:
    """The plant's own sizes, unless the limits are narrower, or give a range to an input that had none."""
    plant, sizes = task.plant, task.plant.sizes.copy()
    for place, name in enumerate((*plant.variables, *plant.inputs)):
        low, high = task.limits.bounds.get(name, (None, None))
        unbounded = name in plant.inputs and None in plant.limits.bounds.get(name, (None, None))
        if low is not None and high is not None and (unbounded or high - low < sizes[place]):
            sizes[place] = high - low
    return sizes
