"""The whole of problem P at each step of a closed loop, for solvers that take matrices.

Each peer is set up once, is told only what has changed, and starts from its last solution. It neither learns nor
estimates, and is not charged for working out the new numbers.
"""

from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import daqp
import numpy as np
import osqp
from scipy import sparse

from ampc_pyomo.solvers.compiler.model import CompiledModel
from ampc_pyomo.solvers.program import Program

_INFINITY = 1e30


@dataclass(frozen=True, eq=False)
class Qp:
    """Minimise ½ xᵀ hessian x + cost · x with lower ≤ matrix · x ≤ upper. Ours found ``answer`` for x[first]."""

    hessian: sparse.csc_matrix
    cost: np.ndarray
    matrix: sparse.csc_matrix
    lower: np.ndarray
    upper: np.ndarray
    first: np.ndarray
    answer: np.ndarray


class Recorder:
    """Call it after each step, and it notes the problem that the controller's model holds."""

    def __init__(self, model: Any) -> None:
        self._model, self._compiled = model, None
        self._stretches: list[list[tuple[Program, np.ndarray, np.ndarray]]] = []

    def __call__(self, *_: Any) -> None:
        if self._compiled is None or not self._compiled.is_current():
            self._compiled = CompiledModel(self._model)
            self._stretches.append([])
        first = self._compiled.columns(self._model.mpc.builder.corrections[0])
        self._stretches[-1].append((self._compiled.program(), first, self._compiled.values()[first]))

    def stretches(self) -> list[list[Qp]]:
        """The QPs, in stretches of one structure."""
        return [_pared(stretch) for stretch in self._stretches]


def _pared(stretch: list[tuple[Program, np.ndarray, np.ndarray]]) -> list[Qp]:
    """Without the Vars that are fixed at zero, and the entries that are zero and the rows that repeat throughout."""
    programs = [program for program, _, _ in stretch]
    free = programs[0].lower < programs[0].upper
    if any(
        (p.lower != np.where(free, -np.inf, 0)).any() or (p.upper != np.where(free, np.inf, 0)).any() for p in programs
    ):
        raise SystemExit("the peers take no bounds on Vars")
    probe = np.random.default_rng(0).random(len(free))
    prints = np.transpose([part for p in programs for part in (p.matrix @ probe, p.row_lower, p.row_upper)])
    rows = np.sort(np.unique(prints, axis=0, return_index=True)[1])
    hessians, matrices = _cut([p.hessian for p in programs], free, free), _cut([p.matrix for p in programs], rows, free)
    return [
        Qp(hessian, p.cost[free], matrix, p.row_lower[rows], p.row_upper[rows], np.cumsum(free)[first] - 1, answer)
        for hessian, matrix, (p, first, answer) in zip(hessians, matrices, stretch, strict=True)
    ]


def _cut(matrices: list[sparse.csr_array], rows: np.ndarray, columns: np.ndarray) -> list[sparse.csc_matrix]:
    """Parts of matrices of one pattern. Where a matrix is the same object as the last, so is its part."""
    distinct, like = {id(matrix): matrix.data for matrix in matrices}, matrices[0]
    numbers = np.arange(1, like.nnz + 1) * np.any(list(distinct.values()), axis=0)
    part = sparse.csc_matrix(sparse.csr_array((numbers, like.indices, like.indptr), like.shape)[rows][:, columns])
    part.eliminate_zeros()
    part.sort_indices()
    cut = {
        key: sparse.csc_matrix((data[part.data - 1], part.indices, part.indptr), part.shape)
        for key, data in distinct.items()
    }
    return [cut[id(matrix)] for matrix in matrices]


class WarmDaqp:
    """DAQP's reusable workspace. Its proximal steps deal with the semidefinite Hessian."""

    def __init__(self, qp: Qp) -> None:
        self._solver, self._last = daqp.Model(), qp
        self._solver.settings = {"eps_prox": 1e-4, "iter_limit": 100_000, "cycle_tol": 1000}
        sense = np.where(qp.lower == qp.upper, 5, 0).astype(np.intc)
        self._solver.setup(qp.hessian.toarray(), qp.cost, qp.matrix.toarray(order="C"), *self._sides(qp), sense)

    def prepare(self, qp: Qp) -> None:
        self._changes = dict(zip(("bupper", "blower"), self._sides(qp), strict=True))
        if qp.hessian is not self._last.hessian or qp.matrix is not self._last.matrix:
            self._changes |= {"H": qp.hessian.toarray(order="C"), "A": qp.matrix.toarray(order="C"), "f": qp.cost}
        self._last = qp

    def solve(self) -> np.ndarray:
        self._solver.update(**self._changes)
        return self._solver.solve()[0]

    @staticmethod
    def _sides(qp: Qp) -> tuple[np.ndarray, np.ndarray]:
        return np.minimum(qp.upper, _INFINITY), np.maximum(qp.lower, -_INFINITY)


class WarmOsqp:
    """OSQP at its default tolerances of 1e-3. Ours keeps every row to 1e-7."""

    def __init__(self, qp: Qp) -> None:
        self._solver, self._last = osqp.OSQP(), qp
        self._solver.setup(qp.hessian.copy(), qp.cost, qp.matrix.copy(), qp.lower, qp.upper, verbose=False)

    def prepare(self, qp: Qp) -> None:
        self._changes = {"l": qp.lower, "u": qp.upper}
        if (qp.cost != self._last.cost).any():
            self._changes["q"] = qp.cost
        if qp.hessian is not self._last.hessian:
            self._changes["Px"] = sparse.triu(qp.hessian, format="csc").data
        if qp.matrix is not self._last.matrix:
            self._changes["Ax"] = qp.matrix.data
        self._last = qp

    def solve(self) -> np.ndarray:
        self._solver.update(**self._changes)
        return self._solver.solve(raise_error=False).x


class CvxpyQp:
    """CVXPY with Clarabel. The matrices are constants and the sides Parameters; compiling is left to ``prepare``."""

    def __init__(self, qp: Qp) -> None:
        self._last: Qp | None = None

    def prepare(self, qp: Qp) -> None:
        last, self._last = self._last, qp
        equal = qp.lower == qp.upper
        below, above = np.isfinite(qp.upper) & ~equal, np.isfinite(qp.lower) & ~equal
        values = qp.upper[equal], np.concatenate([qp.upper[below], -qp.lower[above]])
        if (
            last is None
            or qp.hessian is not last.hessian
            or qp.matrix is not last.matrix
            or (qp.cost != last.cost).any()
        ):
            self._x, self._sides = cp.Variable(len(qp.cost)), [cp.Parameter(len(v), value=v) for v in values]
            matrix = qp.matrix.tocsr()
            matrix.eliminate_zeros()
            rows = [matrix[equal] @ self._x == self._sides[0]]
            rows.append(sparse.vstack([matrix[below], -matrix[above]]) @ self._x <= self._sides[1])
            cost = cp.quad_form(self._x, qp.hessian, assume_PSD=True) / 2 + qp.cost @ self._x
            self._problem = cp.Problem(cp.Minimize(cost), rows)
            self._problem.get_problem_data(cp.CLARABEL)
        for side, value in zip(self._sides, values, strict=True):
            side.value = value

    def solve(self) -> np.ndarray:
        self._problem.solve(cp.CLARABEL)
        return self._x.value
