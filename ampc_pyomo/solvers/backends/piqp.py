"""PIQP, a proximal interior-point method, called on matrices."""

from typing import Any, ClassVar

import numpy as np
import piqp

from ampc_pyomo.solvers.backends.common import ACCURACY, GAP, QpBackend, by_columns
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Program, Solution
from ampc_pyomo.tolerances import ZERO

_OUTCOMES = {
    "PIQP_SOLVED": Outcome.OPTIMAL,
    "PIQP_PRIMAL_INFEASIBLE": Outcome.INFEASIBLE,
    "PIQP_DUAL_INFEASIBLE": Outcome.UNBOUNDED,
}


class Piqp(QpBackend):
    """PIQP has no clock: ``max_iter`` bounds a solve, and an answer that comes late counts as a time-out."""

    defaults: ClassVar[dict[str, Any]] = {
        "eps_abs": ZERO,
        "eps_duality_gap_abs": GAP,
        "iterative_refinement_always_enabled": True,
        "eps_rel": ACCURACY,
        "eps_duality_gap_rel": ACCURACY,
    }

    def __init__(self, profile: Profile) -> None:
        super().__init__(profile)
        self._configure(piqp.SparseSolver().settings)

    def _solve(self, program: Program) -> Solution:
        solver = piqp.SparseSolver()
        self._configure(solver.settings)
        lower, upper = program.row_lower, program.row_upper
        equal = lower >= upper
        # PIQP prints a warning for a row that is open on both sides.
        unequal = ~equal & (np.isfinite(lower) | np.isfinite(upper))
        solver.setup(
            by_columns(program.hessian, upper_triangle=True),
            program.cost,
            *((by_columns(program.matrix[equal]), upper[equal]) if equal.any() else (None, None)),
            by_columns(program.matrix if unequal.all() else program.matrix[unequal]),
            lower[unequal],
            upper[unequal],
            program.lower,
            program.upper,
        )
        status = solver.solve().name
        outcome = _OUTCOMES.get(status, Outcome.FAILED)
        if outcome != Outcome.OPTIMAL:
            return Solution(outcome, message=status)
        result, prices = solver.result, np.zeros(len(lower))
        prices[equal], prices[unequal] = -result.y, result.z_l - result.z_u
        return Solution(outcome, np.array(result.x), prices=prices)
