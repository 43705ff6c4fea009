"""The ``lp`` route: a matrix F is ⪰ 0 exactly when yᵀFy ≥ 0 for every y; a few y come close."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import dot
from ampc_pyomo.blocks.matrix_inequality import MatrixInequality, triangle
from ampc_pyomo.solvers.matrix_inequality.semidefinite import Semidefinite
from ampc_pyomo.solvers.program import Outcome, Program, Solution
from ampc_pyomo.tolerances import ZERO

# The loop ends when no eigenvalue is below −this × the largest entry. Cuts converge slowly, and repairing
# a violation of this size costs about 0.01 % of the objective.
_CONVERGED = 2e-6
_ROUNDS = 400
# A cut that has been slack for this many rounds is dropped, which keeps the LP small.
_PATIENCE = 5

Cuts = list[Array]  # for each inequality, one row of coefficients on its triangle per cut
Relaxation = Callable[[Cuts], tuple[Solution, list[Array]]]  # gives the answer, and each inequality's matrix


def generate_cuts(relaxation: Relaxation, orders: list[int], time_limit: float) -> tuple[Solution, Cuts]:
    """Solve, cut along negative eigenvectors, and repeat. Gives the last answer and its cuts."""
    deadline = time.monotonic() + time_limit
    cuts = [_coefficients(_with_pairs(np.eye(order))) for order in orders]
    ages = [np.zeros(len(rows)) for rows in cuts]
    for _ in range(_ROUNDS):
        solution, matrices = relaxation(cuts)
        if solution.outcome != Outcome.OPTIMAL:
            return solution, cuts
        tolerance = _CONVERGED * max((np.abs(F).max() for F in matrices), default=0.0) + 10 * ZERO
        spectra = [np.linalg.eigh(F) for F in matrices]
        if all(values[0] >= -tolerance for values, _ in spectra):
            return solution, cuts
        if time.monotonic() > deadline:
            return Solution(Outcome.TIME_LIMIT, message="the cuts did not converge in time"), cuts
        for k, (F, (values, vectors)) in enumerate(zip(matrices, spectra, strict=True)):
            entries = F[triangle(len(F))]
            age = np.where(cuts[k] @ entries > tolerance, ages[k] + 1, 0)
            new = _coefficients(_with_pairs(vectors.T[values < -tolerance / 2]))
            cuts[k] = np.vstack([cuts[k][age < _PATIENCE], new])
            ages[k] = np.concatenate([age[age < _PATIENCE], np.zeros(len(new))])
    return Solution(Outcome.FAILED, message=f"the cuts did not converge in {_ROUNDS} rounds"), cuts


def with_cuts(problem: Semidefinite, cuts: Cuts) -> Program:
    """The LP or QP in which the cuts stand in for the inequalities."""
    program, pairs = problem.program, list(zip(cuts, problem.spans.values(), strict=True))
    rows = [sparse.csr_array(rows @ problem.slope[span]) for rows, span in pairs]
    lower = np.concatenate([program.row_lower, *(-rows @ problem.offset[span] for rows, span in pairs)])
    return replace(
        program,
        matrix=sparse.vstack([program.matrix, *rows], format="csr"),
        row_lower=lower,
        row_upper=np.concatenate([program.row_upper, np.full(len(lower) - len(program.row_upper), np.inf)]),
    )


def cut_block(inequality: MatrixInequality, cuts: Array) -> pyo.Block:
    """yᵀ · entry · y ≥ 0 for each cut. These stay valid when the inequality's Params change."""
    block, entries = pyo.Block(concrete=True), list(inequality.entry.values())
    block.cut = pyo.Constraint(range(len(cuts)), rule=lambda _, k: dot(cuts[k], entries) >= 0)
    return block


def _with_pairs(vectors: Array) -> Array:
    """Orthonormal rows, with the sum and difference of each two, which bound the off-diagonal entries."""
    i, j = np.triu_indices(len(vectors), 1)
    return np.vstack([vectors, (vectors[i] + vectors[j]) / np.sqrt(2), (vectors[i] - vectors[j]) / np.sqrt(2)])


def _coefficients(vectors: Array) -> Array:
    i, j = triangle(vectors.shape[1])
    rows = vectors[:, i] * vectors[:, j] * np.where(i == j, 1, 2)
    return np.where(np.abs(rows) > ZERO, rows, 0.0)
