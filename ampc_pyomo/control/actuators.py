"""Holding inputs exactly within their hard limits, whatever solvers and rounding did."""

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.limits import LimitRows


class Actuators:
    """The hard limits on inputs and their moves, in the user's units. ``size`` is each input's typical size."""

    def __init__(self, rows: LimitRows, size: Array) -> None:
        chosen = (rows.penalty == 0) & ~rows.state.any(axis=1) & rows.input.any(axis=1)
        self._input, self._previous, self._bound = (
            rows.input[chosen],
            rows.previous[chosen],
            rows.bound[chosen],
        )
        self._size = size

    def hold(self, u: Array, previous: Array) -> Array:
        """The nearest input that is allowed after ``previous``."""
        sides = self._bound - self._previous @ previous
        if (self._input @ u <= sides).all():
            return u
        single = np.count_nonzero(self._input, axis=1) == 1
        if not single.all():
            with np.errstate(all="ignore"):
                nearest = self._size * Polytope(self._input * self._size, sides).project(u / self._size)
            u = nearest if np.isfinite(nearest).all() else u
        u = u.copy()
        # Limits on moves come last among the rows, so in a conflict it is they that yield.
        for row, side in zip(self._input[single][::-1], sides[single][::-1], strict=True):
            i = row.nonzero()[0][0]
            u[i] = side / row[i] if row[i] * u[i] > side else u[i]
        return u
