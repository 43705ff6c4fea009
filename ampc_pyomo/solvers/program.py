"""A linear or quadratic program as matrices, and what a solver says about it."""

from dataclasses import dataclass
from enum import StrEnum

import numpy as np
from scipy import sparse

from ampc_pyomo.arrays import Array


@dataclass(frozen=True, eq=False)
class Program:
    """Minimise ½ xᵀ hessian x + cost · x + constant, with row_lower ≤ matrix · x ≤ row_upper, lower ≤ x ≤ upper.

    The Hessian is stored whole and symmetric, and has no entries in an LP. Open sides are infinite, and a
    fixed variable has lower = upper. Both matrices may hold explicit zeros.
    """

    hessian: sparse.csr_array
    cost: Array
    constant: float
    matrix: sparse.csr_array
    row_lower: Array
    row_upper: Array
    lower: Array
    upper: Array

    def objective(self, x: Array) -> float:
        return float(0.5 * x.dot(self.hessian @ x) + x.dot(self.cost) + self.constant)

    def row_excess(self, x: Array) -> Array:
        """By how much each row is broken; negative where it holds."""
        value = self.matrix @ x
        return np.maximum(value - self.row_upper, self.row_lower - value)

    def violation(self, x: Array) -> float:
        """The most by which a row or bound is broken; infinite where x is not finite."""
        if x.shape != self.cost.shape or not np.isfinite(x).all():
            return np.inf
        outside = np.maximum(x - self.upper, self.lower - x)
        return float(max(self.row_excess(x).max(initial=0.0), outside.max(initial=0.0)))


class Outcome(StrEnum):
    OPTIMAL = "optimal"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    TIME_LIMIT = "time limit"
    FAILED = "failed"


@dataclass(frozen=True, eq=False)
class Solution:
    """A solver's answer, not yet checked. ``x`` is there when the outcome is optimal, or all but so.

    ``prices`` are the slopes of the optimal value in each row's active side, where the solver gives them.
    """

    outcome: Outcome
    x: Array | None = None
    message: str = ""
    prices: Array | None = None
