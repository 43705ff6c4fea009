"""Solving problem P without showing the solver its tube.

Start at the unconstrained minimiser and compute the least tube. Each broken limit is convex and piecewise linear
in the moves, so add its active piece to a small, strictly convex QP and solve that. The pieces are finitely many
and each is implied by P, so the first point that breaks no limit is P's exact solution.
"""

import time
from functools import lru_cache

import numpy as np
from scipy import sparse

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.solvers.backends import Backend
from ampc_pyomo.solvers.envelope import StructureError
from ampc_pyomo.solvers.program import Outcome, Program, Solution
from ampc_pyomo.solvers.reduction import Reduction
from ampc_pyomo.tolerances import FEASIBILITY, ZERO

_ROUNDS = 200  # then the whole model is solved in its place
_SETTLED = FEASIBILITY / 2
_ROUGH = 1e-3  # how far off, relatively, the solver may be and still name the active rows
_FLAT = 1e-11  # a piece with less slope than this cannot be moved by any decision


def generate_rows(
    program: Program, reduction: Reduction, weights: Array, master: Backend, time_limit: float
) -> Solution:
    """P's solution. ``weights`` scale the rows' excesses; ``master`` solves the small QPs."""
    deadline = time.monotonic() + time_limit
    x, basis = reduction.unconstrained(program)
    start, t = x[reduction.kept], np.zeros(basis.shape[1])
    pieces, sides = np.zeros((0, len(t))), np.zeros(0)
    for _ in range(_ROUNDS):
        reduction.envelope.evaluate(x)
        value = program.matrix @ x
        above = np.concatenate([(value - program.row_upper) * weights, x - program.upper])
        below = np.concatenate([(program.row_lower - value) * weights, program.lower - x])
        excess = np.maximum(above, below)
        if excess.max() <= _SETTLED:
            return Solution(Outcome.OPTIMAL, x)
        excess[reduction.implied] = 0.0
        if not excess.max() > _SETTLED:
            return Solution(Outcome.FAILED, message="the tube could not be computed accurately")
        broken = np.flatnonzero(excess > _SETTLED)
        broken = broken[np.argsort(-excess[broken], kind="stable")[: 10 + 2 * len(t)]]

        slopes = _gradients(program, weights, broken) * np.where(above[broken] > 0, 1.0, -1.0)
        reduction.envelope.pull_back(slopes)
        new = slopes[reduction.kept].T @ basis
        lengths = np.sqrt((new * new).sum(axis=1))
        if lengths.min() < _FLAT:
            return Solution(Outcome.INFEASIBLE)
        sides = np.concatenate([sides, (new @ t - excess[broken]) / lengths])
        pieces = np.vstack([pieces, new / lengths[:, None]])

        solution = _nearest_point(pieces, sides, max(np.sqrt(t @ t), -sides.min()), master)
        if solution.x is None:
            return solution
        t = solution.x
        if time.monotonic() > deadline:
            return Solution(Outcome.TIME_LIMIT)
        x[reduction.kept] = start + basis @ t
    raise StructureError


def _gradients(program: Program, weights: Array, broken: Indices) -> Array:
    """A column for each broken row; numbers past the last row stand for bounds on variables."""
    matrix, count = program.matrix, len(weights)
    columns = np.zeros((len(program.cost), len(broken)))
    for k, row in enumerate(broken.tolist()):
        if row < count:
            entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
            columns[matrix.indices[entries], k] = matrix.data[entries] * weights[row]
        else:
            columns[row - count, k] = 1.0
    return columns


def _nearest_point(pieces: Array, sides: Array, size: float, master: Backend) -> Solution:
    """Minimise ‖t‖ with pieces · t ≤ sides, where ‖t‖ is at least ``size``.

    The solver's answer only names the active rows. The nearest point for those alone is then computed to full
    precision; if it is the solver's point and meets the other rows, it is proven optimal.
    """
    solution = master(_least_distance(pieces, sides / size))
    if solution.x is not None and solution.x.shape == pieces.shape[1:] and np.isfinite(solution.x).all():
        rough = solution.x * size
        size = max(size, np.sqrt(rough @ rough))
        active = sides - pieces @ rough < _ROUGH * size
        with np.errstate(all="ignore"):
            t = Polytope(pieces[active], sides[active]).project(np.zeros(len(rough)))
            if np.abs(t - rough).max() <= 10 * _ROUGH * size and (pieces @ t - sides).max() <= ZERO * size:
                return Solution(Outcome.OPTIMAL, t)
    if solution.outcome == Outcome.OPTIMAL:
        return Solution(Outcome.FAILED, message="the answer is not the optimum")
    return Solution(solution.outcome, message=solution.message)


def _least_distance(pieces: Array, sides: Array) -> Program:
    rows, size = pieces.shape
    steps = np.arange(max(rows, size) + 1, dtype=np.int32)
    matrix = sparse.csr_array((pieces.ravel(), np.tile(steps[:size], rows), steps[: rows + 1] * size), (rows, size))
    free = np.full(size, np.inf)
    return Program(_identity(size), np.zeros(size), 0.0, matrix, np.full(rows, -np.inf), sides, -free, free)


@lru_cache(maxsize=8)
def _identity(size: int) -> sparse.csr_array:
    return sparse.eye_array(size, format="csr")
