"""Solving problem P without showing the solver its tube.

Start at the unconstrained minimiser and compute the least tube. Each broken limit is convex and piecewise linear
in the moves, so add its active piece to a small, strictly convex QP and solve that. The pieces are finitely many
and each is implied by P, so the first point that breaks no limit is P's exact solution.
"""

import time

import numpy as np
from scipy import sparse

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.solvers.backends import Backend
from ampc_pyomo.solvers.envelope import StructureError
from ampc_pyomo.solvers.program import Outcome, Program, Solution
from ampc_pyomo.solvers.reduction import Reduction
from ampc_pyomo.tolerances import FEASIBILITY

_ROUNDS = 200  # then the whole model is solved in its place
_SETTLED = FEASIBILITY / 2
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
        pieces, sides = np.vstack([pieces, new]), np.concatenate([sides, new @ t - excess[broken]])

        solution = master(_least_distance(pieces, sides))
        if solution.outcome != Outcome.OPTIMAL or solution.x is None:
            return solution
        t = solution.x
        if t.shape != pieces.shape[1:] or not (pieces @ t - sides).max() <= _SETTLED:
            return Solution(Outcome.FAILED, message="the answer breaks the constraints")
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


def _least_distance(pieces: Array, sides: Array) -> Program:
    """Minimise ½‖t‖² with pieces · t ≤ sides. Short rows are stretched, so that a solver does not overlook them."""
    rows, size = pieces.shape
    stretch = 1 / np.minimum(np.sqrt((pieces * pieces).sum(axis=1)), 1.0)
    steps = np.arange(max(rows, size) + 1, dtype=np.int32)
    entries = (pieces * stretch[:, None]).ravel(), np.tile(steps[:size], rows), steps[: rows + 1] * size
    identity = sparse.csr_array((np.ones(size), steps[:size], steps[: size + 1]), (size, size))
    matrix, free = sparse.csr_array(entries, (rows, size)), np.full(size, np.inf)
    return Program(identity, np.zeros(size), 0.0, matrix, np.full(rows, -np.inf), sides * stretch, -free, free)
