"""HiGHS, called on matrices."""

import time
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
_DEFAULTS = {
    "primal_feasibility_tolerance": ZERO,
    "dual_feasibility_tolerance": ZERO,
    "small_matrix_value": 1e-12,
    "qp_regularization_value": 0.0,
}


class Highs:
    """Solves programs one after another. An LP with the last one's matrix starts from the last basis.

    HiGHS's default QP method, an active set, stalls on degenerate problems such as the whole of P. It is used
    only where the Hessian is a positive diagonal; its interior-point method takes the rest, and what it fails on.
    """

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._highs = quiet_highs()
        self._last: Program | None = None
        for name, value in {**_DEFAULTS, **profile.options}.items():
            if self._highs.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise InputError(f"profiles.{profile.name}.options.{name}", f"HiGHS refuses {value!r}; correct it")

    def __call__(self, program: Program) -> Solution:
        deadline = time.monotonic() + self._profile.time_limit
        for attempt in self._attempts(program):
            for name, value in {**attempt, **self._profile.options}.items():
                self._highs.setOptionValue(name, value)
            # HiGHS counts its limit over the life of the object, not over one run.
            left = max(deadline - time.monotonic(), 0.0)
            self._highs.setOptionValue("time_limit", self._highs.getRunTime() + left)
            self._pass(program)
            solution = self._run(program)
            if solution.outcome != Outcome.FAILED:
                break
            self._last = None
        return solution

    @staticmethod
    def _attempts(program: Program) -> list[dict[str, Any]]:
        interior = {"solver": "hipo", "presolve": "choose"}
        if program.hessian.nnz == 0:
            return [{"solver": "simplex", "presolve": "off"}, {"solver": "ipx", "presolve": "on"}]
        size = len(program.cost)
        active_set = {"solver": "qpasm", "presolve": "off", "qp_iteration_limit": 1000 + 50 * size}
        if program.hessian.nnz == size and (program.hessian.diagonal() > 0).all():
            return [active_set, interior]
        return [interior, active_set]

    def _pass(self, program: Program) -> None:
        highs, last, (rows, size) = self._highs, self._last, program.matrix.shape
        self._last = program if program.hessian.nnz == 0 else None
        if last is not None and self._last is not None and last.matrix is program.matrix:
            columns = np.arange(size, dtype=np.int32)
            highs.changeColsCost(size, columns, program.cost)
            highs.changeColsBounds(size, columns, program.lower, program.upper)
            highs.changeRowsBounds(rows, np.arange(rows, dtype=np.int32), program.row_lower, program.row_upper)
            return
        matrix, hessian = program.matrix, program.hessian
        if hessian.nnz and (hessian.indices != np.arange(hessian.nnz)).any():
            hessian = sparse.triu(hessian, format="csr")
        sizes = (size, rows, matrix.nnz, hessian.nnz)
        formats = (
            highspy.MatrixFormat.kRowwise,
            highspy.HessianFormat.kTriangular,
            highspy.ObjSense.kMinimize,
        )
        vectors = (program.cost, program.lower, program.upper, program.row_lower, program.row_upper)
        entries = (matrix.indptr, matrix.indices, matrix.data, hessian.indptr, hessian.indices, hessian.data)
        highs.passModel(
            *sizes, *(form.value for form in formats), 0.0, *vectors, *entries, np.zeros(size, dtype=np.int32)
        )

    def _run(self, program: Program) -> Solution:
        self._highs.run()
        status = self._highs.getModelStatus()
        outcome = _OUTCOMES.get(status, Outcome.FAILED)
        if outcome != Outcome.OPTIMAL:
            return Solution(outcome, message=self._highs.modelStatusToString(status))
        x = np.array(self._highs.getSolution().col_value)
        if program.hessian.nnz and not program.violation(x) <= FEASIBILITY * (1 + np.abs(x).max()):
            return Solution(Outcome.FAILED, message="the answer breaks the constraints")
        return Solution(outcome, x)
