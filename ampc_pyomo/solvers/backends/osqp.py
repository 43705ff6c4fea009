"""OSQP, an operator-splitting method, called on matrices."""

from typing import Any, ClassVar

import osqp

from ampc_pyomo.solvers.backends.common import ACCURACY, QpBackend, bounds_as_rows, by_columns
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Program, Solution
from ampc_pyomo.tolerances import FEASIBILITY, ZERO

_Status = osqp.SolverStatus
_OUTCOMES = {
    _Status.OSQP_SOLVED: Outcome.OPTIMAL,
    _Status.OSQP_PRIMAL_INFEASIBLE: Outcome.INFEASIBLE,
    _Status.OSQP_DUAL_INFEASIBLE: Outcome.UNBOUNDED,
    _Status.OSQP_TIME_LIMIT_REACHED: Outcome.TIME_LIMIT,
}
_NEARLY = (_Status.OSQP_SOLVED_INACCURATE, _Status.OSQP_MAX_ITER_REACHED)
# On an LP, a step size that adapts often swings for ever.
_LINEAR = {"adaptive_rho_interval": 1000}


class Osqp(QpBackend):
    """A first-order method: quick on well-conditioned problems, and slow to get accurate on the rest."""

    defaults: ClassVar[dict[str, Any]] = {
        "verbose": False,
        "eps_abs": ZERO,
        "eps_rel": ACCURACY,
        "eps_prim_inf": FEASIBILITY,
        "eps_dual_inf": FEASIBILITY,
        "max_iter": 200_000,
    }

    def __init__(self, profile: Profile) -> None:
        super().__init__(profile)
        # Naming the algebra saves a search for the others at each solve.
        self._configure(osqp.OSQP(algebra="builtin").ext.OSQPSettings())
        self._options.setdefault("time_limit", profile.time_limit)

    def _solve(self, program: Program) -> Solution:
        matrix, lower, upper = bounds_as_rows(program)
        solver = osqp.OSQP(algebra="builtin")
        hessian = by_columns(program.hessian, upper_triangle=True)
        options = self._options if hessian.nnz else {**_LINEAR, **self._options}
        solver.setup(hessian, program.cost, by_columns(matrix), lower.clip(max=upper), upper, **options)
        answer = solver.solve(raise_error=False)
        outcome = _OUTCOMES.get(answer.info.status_val, Outcome.FAILED)
        if outcome != Outcome.OPTIMAL:
            return Solution(outcome, answer.x if answer.info.status_val in _NEARLY else None, answer.info.status)
        return Solution(outcome, answer.x, prices=-answer.y[: len(program.row_lower)])
