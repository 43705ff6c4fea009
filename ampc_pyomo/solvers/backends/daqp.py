"""DAQP, a dense dual active-set method, called on matrices."""

import time
from numbers import Real
from typing import Any, ClassVar

import daqp
import numpy as np
from numpy.typing import NDArray

from ampc_pyomo.arrays import Array
from ampc_pyomo.solvers.backends.common import QpBackend
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Program, Solution
from ampc_pyomo.tolerances import ZERO

_EXITS = {
    -1: (Outcome.INFEASIBLE, "infeasible"),
    -2: (Outcome.FAILED, "cycling"),
    -3: (Outcome.UNBOUNDED, "unbounded"),
    -4: (Outcome.FAILED, "iteration limit"),
    -6: (Outcome.INFEASIBLE, "contradictory equalities"),
    -7: (Outcome.TIME_LIMIT, "time limit"),
}
_EQUALITY = 5
_INFINITY = 1e30
# DAQP keeps several dense copies of the matrices; this many entries take 400 MB each.
_MAX_ENTRIES = 5e7
# Relative to the typical curvature. A larger weight converges slowly, and a smaller one loses accuracy.
_PROXIMAL = 1e-5
_MAX_PROXIMAL_STEPS = 100


class Daqp(QpBackend):
    """Fastest on small, strictly convex problems.

    A semidefinite one is solved as a series, each with ½ weight · |x − last x|² added. DAQP's own such series
    takes its weight from the largest curvature, and then crawls, past its time limit, where curvatures differ.
    """

    # A degenerate tube takes long runs of steps without progress, which DAQP would take for cycling.
    defaults: ClassVar[dict[str, Any]] = {"primal_tol": ZERO, "iter_limit": 100_000, "cycle_tol": 1000}

    def __init__(self, profile: Profile) -> None:
        super().__init__(profile)
        known = daqp.Model().settings
        for name, value in profile.options.items():
            if name not in known or not isinstance(value, Real):
                raise self._refusal(name, known)
        self._options.setdefault("time_limit", profile.time_limit)

    def _solve(self, program: Program) -> Solution:
        rows, size = program.matrix.shape
        if (rows + size) * size > _MAX_ENTRIES:
            message = f"{rows} rows by {size} variables are too many for a dense solver; choose piqp"
            return Solution(Outcome.FAILED, message=message)
        lower = np.maximum(np.concatenate([program.lower, program.row_lower]), -_INFINITY)
        upper = np.minimum(np.concatenate([program.upper, program.row_upper]), _INFINITY)
        sense = np.where(lower >= upper, _EQUALITY, 0).astype(np.intc)
        hessian, matrix = program.hessian.toarray(), program.matrix.toarray()
        typical = _typical_curvature(hessian, program.lower < program.upper)
        weight, scale = _PROXIMAL * typical, np.ones(size)
        if typical:
            # DAQP calls a Hessian nonconvex if its pivots differ too much, so stiff variables are stretched.
            scale = np.sqrt(typical / np.maximum(hessian.diagonal(), typical))
            hessian, matrix = hessian * np.outer(scale, scale) + weight * np.eye(size), matrix * scale
            lower[:size], upper[:size] = lower[:size] / scale, upper[:size] / scale
        options = {**self._options, "eps_prox": 0.0} if weight else self._options
        deadline = time.monotonic() + self._profile.time_limit
        x, multipliers = np.zeros(size), None
        for _ in range(_MAX_PROXIMAL_STEPS):
            last, cost = x, scale * program.cost - weight * x
            x, _, flag, info = daqp.solve(
                hessian, cost, matrix, upper, lower, sense.copy(), dual_start=multipliers, **options
            )
            if flag < 1:  # the positive flags all come with a point, which is checked like any other
                outcome, message = _EXITS.get(flag, (Outcome.FAILED, f"exit flag {flag}"))
                return Solution(outcome, message=message)
            multipliers = np.asarray(info["lam"])
            # x is exact for a cost that is off by weight · (x − last).
            if not weight or weight * np.abs(x - last).max() <= ZERO * (weight + np.abs(cost).max()):
                return Solution(Outcome.OPTIMAL, scale * x, prices=-multipliers[size:])
            if time.monotonic() > deadline:
                break
        return Solution(Outcome.FAILED, message="the proximal steps do not settle")


def _typical_curvature(hessian: Array, free: NDArray[np.bool_]) -> float:
    """That of the free variables; zero where DAQP needs no help: in an LP and a well-conditioned QP."""
    diagonal = hessian.diagonal()
    if not diagonal.any():
        return 0.0
    try:
        if np.linalg.cholesky(hessian).diagonal().min() ** 2 > ZERO * diagonal.max():
            return 0.0
    except np.linalg.LinAlgError:
        pass
    curved = diagonal[free & (diagonal > 0)]
    return float(np.median(curved)) if len(curved) else 1.0
