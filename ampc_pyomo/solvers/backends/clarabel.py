"""Clarabel, an interior-point method, called on matrices."""

from typing import Any, ClassVar

import clarabel
import numpy as np

from ampc_pyomo.solvers.backends.common import ACCURACY, GAP, QpBackend, bounds_as_rows, by_columns
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Program, Solution
from ampc_pyomo.tolerances import FEASIBILITY

_OUTCOMES = {
    "Solved": Outcome.OPTIMAL,
    "AlmostSolved": Outcome.OPTIMAL,
    "PrimalInfeasible": Outcome.INFEASIBLE,
    "DualInfeasible": Outcome.UNBOUNDED,
    "MaxTime": Outcome.TIME_LIMIT,
}


class Clarabel(QpBackend):
    """Solves a program in the form A x + s = b, with s zero in the equalities and non-negative elsewhere."""

    defaults: ClassVar[dict[str, Any]] = {
        "verbose": False,
        "tol_feas": ACCURACY,
        "tol_gap_rel": ACCURACY,
        "tol_gap_abs": GAP,
        # What "almost solved" means, which degenerate problems often end in.
        **dict.fromkeys(("reduced_tol_feas", "reduced_tol_gap_abs", "reduced_tol_gap_rel"), FEASIBILITY),
    }

    def __init__(self, profile: Profile) -> None:
        super().__init__(profile)
        settings = clarabel.DefaultSettings()
        settings.time_limit = profile.time_limit
        self._settings = self._configure(settings)

    def _solve(self, program: Program) -> Solution:
        matrix, lower, upper = bounds_as_rows(program)
        equal = lower >= upper
        groups = [np.flatnonzero(m) for m in (equal, ~equal & (upper < np.inf), ~equal & (lower > -np.inf))]
        rows = np.concatenate(groups)
        sign = np.repeat([1.0, 1.0, -1.0], [len(group) for group in groups])
        stacked = by_columns(matrix if np.array_equal(rows, np.arange(len(lower))) else matrix[rows])
        stacked.data *= sign[stacked.indices]
        sides = np.where(sign > 0, upper[rows], -lower[rows])
        cones = [clarabel.ZeroConeT(len(groups[0])), clarabel.NonnegativeConeT(len(rows) - len(groups[0]))]
        hessian = by_columns(program.hessian, upper_triangle=True)
        answer = clarabel.DefaultSolver(hessian, program.cost, stacked, sides, cones, self._settings).solve()
        outcome = _OUTCOMES.get(str(answer.status), Outcome.FAILED)
        if outcome != Outcome.OPTIMAL:
            return Solution(outcome, message=str(answer.status))
        prices = np.bincount(rows, -sign * answer.z, len(lower))[: len(program.row_lower)]
        return Solution(outcome, np.array(answer.x), prices=prices.astype(float))
