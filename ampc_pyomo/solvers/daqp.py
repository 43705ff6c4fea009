"""DAQP, a dense dual active-set method, called on matrices."""

from numbers import Real
from typing import Any, ClassVar

import daqp
import numpy as np

from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Program, Solution
from ampc_pyomo.solvers.qp import DualSolution, QpBackend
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


class Daqp(QpBackend):
    """Fastest on small, strictly convex problems. Semidefinite ones take proximal steps."""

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
        x, _, flag, info = daqp.solve(
            hessian, program.cost.copy(), matrix, upper, lower, sense, **self._options
        )
        if flag != 1:
            outcome, message = _EXITS.get(flag, (Outcome.FAILED, f"exit flag {flag}"))
            return Solution(outcome, message=message)
        return DualSolution(Outcome.OPTIMAL, np.asarray(x), prices=-np.asarray(info["lam"])[size:])
