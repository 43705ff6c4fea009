"""The small QP of the cuts, which is solved about ten times a sample."""

import math

import numpy as np
from scipy.optimize import nnls

from ampc_pyomo.arrays import Array
from ampc_pyomo.fast_path.nearest_point import NNLS, NearestPoint
from ampc_pyomo.solvers.backends.choice import Backend
from ampc_pyomo.solvers.program import Outcome, Solution

_EXACT = 1e-10  # relative to the distance


class SmallQp(NearestPoint):
    """Under HiGHS, whose every call takes longer than a whole solve by non-negative least squares, that goes first.

    Its answer stands only with its optimality conditions. Any other profile's solver is asked as usual.
    """

    def __init__(self, backend: Backend, name: str) -> None:
        super().__init__(backend, name)
        self._direct = name == "highs"

    def nearest(self, rows: Array, sides: Array, size: float) -> Solution:
        """The least t with rows · t ≤ sides, for rows of unit length. ``size`` is a guess at ‖t‖."""
        if self._direct and len(sides) > 1 and (t := _least_distance(rows, sides / size)) is not None:
            self.asked = NNLS
            return Solution(Outcome.OPTIMAL, size * t)
        return self.solve(rows, sides, size)


def _least_distance(rows: Array, sides: Array) -> Array | None:
    """Lawson and Hanson's t = −yᵀ rows, with y ≥ 0, if it keeps all rows and touches those with y > 0."""
    system, target = np.vstack([rows.T, sides]), np.zeros(rows.shape[1] + 1)
    target[-1] = -1.0
    try:
        y = nnls(system, target, maxiter=20 * len(sides))[0]
    except RuntimeError:
        return None
    if not (left := 1 + sides @ y) > 0:
        return None
    t = y @ rows / -left
    excess, rounding = rows @ t - sides, _EXACT * max(1.0, math.sqrt(t @ t))
    return t if excess.max() <= rounding and excess[y > 0].min(initial=0.0) >= -rounding else None
