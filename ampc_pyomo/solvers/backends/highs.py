"""HiGHS, called on matrices."""

import time
from collections.abc import Sequence
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from ampc_pyomo.errors import InputError
from ampc_pyomo.geometry.quiet_highs import quiet_highs
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Program, Solution
from ampc_pyomo.tolerances import FEASIBILITY, ZERO

_Status = highspy.HighsModelStatus
_OUTCOMES = {
    _Status.kOptimal: Outcome.OPTIMAL,
    _Status.kInfeasible: Outcome.INFEASIBLE,
    _Status.kUnbounded: Outcome.UNBOUNDED,
    _Status.kTimeLimit: Outcome.TIME_LIMIT,
}
_ERROR = highspy.HighsStatus.kError
_REFUSED = Solution(Outcome.FAILED, message="HiGHS refuses the numbers; a coefficient may be above 1e15")
_NEAR_ENOUGH = 1e-6  # a relative duality gap


def _method(solver: str, presolve: str, tolerance: float) -> dict[str, Any]:
    tolerances = {"primal_feasibility_tolerance": tolerance, "dual_feasibility_tolerance": tolerance}
    return {"solver": solver, "presolve": presolve, **tolerances}


_LP_ATTEMPTS = _method("simplex", "off", ZERO), _method("ipx", "on", ZERO), _method("simplex", "on", FEASIBILITY)
_QP_ATTEMPTS = _QP_INTERIOR, _ACTIVE_SET = _method("hipo", "choose", ZERO), _method("qpasm", "off", FEASIBILITY)


class Highs:
    """Solves programs one after another. An LP with the last one's matrix starts from the last basis.

    HiGHS's default QP method, an active set, stalls on degenerate problems such as P, and may print. So its
    interior-point method goes first, and the active set gets only a short turn at what that fails on.
    """

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._highs = quiet_highs()
        self._last: Program | None = None
        self._attempt: dict[str, Any] | None = None
        for name, value in profile.options.items():
            if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise InputError(f"profiles.{profile.name}.options.{name}", f"HiGHS refuses {value!r}; correct it")

    def __call__(self, program: Program) -> Solution:
        started = time.monotonic()
        attempts: Sequence[dict[str, Any]] = _QP_ATTEMPTS if program.hessian.nnz else _LP_ATTEMPTS
        for attempt in attempts:
            spent = time.monotonic() - started
            left = allowed = max(self._profile.time_limit - spent, 0.0)
            if attempt is _ACTIVE_SET:
                allowed = min(left, max(2 * spent, 0.1))
            if attempt is not self._attempt:
                for name, value in {**attempt, **self._profile.options}.items():
                    self._highs.setOptionValue(name, value)
            # HiGHS counts its limit over the life of the object, not over one run.
            self._highs.setOptionValue("time_limit", self._highs.getRunTime() + allowed)
            self._attempt = attempt
            solution = self._run(program) if self._pass(program) else _REFUSED
            if solution.outcome == Outcome.TIME_LIMIT and allowed < left:
                solution = Solution(Outcome.FAILED, message="neither of its QP methods converged")
            if solution.outcome != Outcome.FAILED:
                break
            self._last = None
        return solution

    def _pass(self, program: Program) -> bool:
        """Whether HiGHS took the program. If it did not, it would solve what it held before."""
        highs, last, (rows, size) = self._highs, self._last, program.matrix.shape
        self._last = program if program.hessian.nnz == 0 else None
        if last is not None and self._last is not None and last.matrix is program.matrix:
            columns = np.arange(size, dtype=np.int32)
            return _ERROR not in (
                highs.changeColsCost(size, columns, program.cost),
                highs.changeColsBounds(size, columns, program.lower, program.upper),
                highs.changeRowsBounds(rows, np.arange(rows, dtype=np.int32), program.row_lower, program.row_upper),
            )
        matrix, hessian = program.matrix, program.hessian
        if hessian.nnz and not _is_diagonal(program):
            hessian = sparse.triu(hessian, format="csr")
        sizes = (size, rows, matrix.nnz, hessian.nnz)
        formats = (
            highspy.MatrixFormat.kRowwise,
            highspy.HessianFormat.kTriangular,
            highspy.ObjSense.kMinimize,
        )
        vectors = (program.cost, program.lower, program.upper, program.row_lower, program.row_upper)
        entries = (matrix.indptr, matrix.indices, matrix.data, hessian.indptr, hessian.indices, hessian.data)
        return (
            highs.passModel(
                *sizes, *(form.value for form in formats), 0.0, *vectors, *entries, np.zeros(size, dtype=np.int32)
            )
            != _ERROR
        )

    def _run(self, program: Program) -> Solution:
        self._highs.run()
        status = self._highs.getModelStatus()
        outcome = _OUTCOMES.get(status, Outcome.FAILED)
        if status == _Status.kUnknown and self._attempt is _QP_INTERIOR:  # it often stalls just short of its target
            info = self._highs.getInfo()
            errors = info.primal_dual_objective_error, info.max_dual_infeasibility
            outcome = Outcome.OPTIMAL if all(0 <= error <= _NEAR_ENOUGH for error in errors) else outcome
        if outcome != Outcome.OPTIMAL:
            return Solution(outcome, message=self._highs.modelStatusToString(status))
        answer = self._highs.getSolution()
        x = np.array(answer.col_value)
        if not program.violation(x) <= FEASIBILITY * (1 + np.abs(x).max(initial=0.0)):
            return Solution(Outcome.FAILED, message="the answer breaks the constraints")
        return Solution(outcome, x, prices=np.array(answer.row_dual))


def _is_diagonal(program: Program) -> bool:
    """Whether the Hessian is a positive diagonal."""
    hessian, size = program.hessian, len(program.cost)
    return hessian.nnz == size and bool((hessian.data > 0).all() and (hessian.indices == np.arange(size)).all())
