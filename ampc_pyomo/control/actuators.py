"""Holding inputs exactly within their hard limits, whatever solvers and rounding did."""

import numpy as np

from ampc_pyomo.arrays import Array, all_true
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.limits import LimitRows
from ampc_pyomo.tolerances import FEASIBILITY


class Actuators:
    """The hard limits on inputs and their moves, in the user's units. ``size`` is each input's typical size."""

    def __init__(self, rows: LimitRows, size: Array) -> None:
        chosen = (rows.penalty == 0) & ~rows.state.any(axis=1) & rows.input.any(axis=1)
        self._input, self._previous, self._bound = (
            rows.input[chosen],
            rows.previous[chosen],
            rows.bound[chosen],
        )
        self._size, self._names = size, np.array(rows.names, dtype=object)[chosen]

    def hold(self, u: Array, previous: Array, gently: bool = False) -> Array:
        """The nearest input that is allowed after ``previous``.

        From far beyond a limit none is. The input then jumps back or, if ``gently``, comes back at its move limit.
        """
        sides = self._bound - self._previous.dot(previous)
        if all_true(self._input.dot(u) <= sides):
            return u
        order = slice(None, None, -1 if gently else 1)
        return _nearest(self._input[order], sides[order], u, self._size)

    def hold_others(self, u: Array, previous: Array, manual: Array) -> Array:
        """The same where the operator holds some inputs, whatever their limits. ``manual`` is NaN for the others."""
        free, u = np.isnan(manual), np.where(np.isnan(manual), u, manual)
        sides = self._bound - self._previous @ previous - self._input[:, ~free] @ u[~free]
        rows = self._input[:, free].any(axis=1)
        u[free] = _nearest(self._input[np.ix_(rows, free)], sides[rows], u[free], self._size[free])
        return u

    def broken(self, u: Array, previous: Array) -> list[str]:
        """The limits that this input breaks after ``previous``."""
        excess = self._input @ u + self._previous @ previous - self._bound
        return self._names[excess > FEASIBILITY * np.abs(self._input) @ self._size].tolist()

    def conflict(self, previous: Array) -> str:
        """Why no input at all is allowed after ``previous``, if that is so."""
        u = self.hold(previous, previous)
        beyond, too_far = self.broken(previous, previous), self.broken(u, previous)
        if not beyond or not too_far:
            return ""
        return (
            f"the input that acted until now is beyond the limit {beyond[0]}, by more than the limit {too_far[0]} lets "
            "it come back in one step; bring it back in manual, or widen one of the two"
        )


def _nearest(rows: Array, sides: Array, u: Array, size: Array) -> Array:
    if (rows @ u <= sides).all():
        return u
    single = np.count_nonzero(rows, axis=1) == 1
    if not single.all():
        with np.errstate(all="ignore"):
            nearest = size * Polytope(rows * size, sides).project(u / size)
        u = nearest if np.isfinite(nearest).all() else u
    u = u.copy()
    # In a conflict the later rows yield; as stated, those are the limits on moves.
    for row, side in zip(rows[single][::-1], sides[single][::-1], strict=True):
        i = row.nonzero()[0][0]
        u[i] = side / row[i] if row[i] * u[i] > side else u[i]
    return u
