"""Solving problem P without showing the solver its tube.

Start at the unconstrained minimiser and compute the least tube. Each broken limit is convex and piecewise linear
in the corrections, so add its active piece to a small, strictly convex QP and solve that. The pieces are finitely many
and each is implied by P, so the first point that breaks no limit is P's exact solution.
"""

import math
import time

import numpy as np

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.fast_path.envelope import StructureError
from ampc_pyomo.fast_path.nearest_point import NearestPoint
from ampc_pyomo.fast_path.reduction import Reduction
from ampc_pyomo.solvers.program import Outcome, Program, Solution
from ampc_pyomo.tolerances import FEASIBILITY, ZERO

_ROUNDS = 200  # then the whole model is solved in its place
_LARGE = 1e3  # typical sizes; only plants with few limits get beyond it
_FLAT = 1e-11  # a piece with less slope than this cannot be moved by any decision


class RowGeneration:
    """Solves programs that share a reduction. ``weights`` scale the rows' excesses; ``master`` solves the QPs.

    Pieces are stated in all the kept variables, the state among them. So those that were active in one solve
    start the next, for as long as the rows that they came from stand.
    """

    def __init__(self, reduction: Reduction, weights: Array, master: NearestPoint, time_limit: float) -> None:
        self._reduction, self._weights, self._master, self._time_limit = reduction, weights, master, time_limit
        self._source: Program | None = None
        self._active = np.zeros((0, len(reduction.kept) + 1))

    def solve(self, program: Program) -> Solution:
        """P's solution, checked against every row and bound of the program."""
        deadline, reduction = time.monotonic() + self._time_limit, self._reduction
        x, basis = reduction.unconstrained(program)
        start, t = x[reduction.kept], np.zeros(basis.shape[1])
        pieces, enough = None, ZERO  # each row of pieces is (slopes, side)
        for _ in range(_ROUNDS):
            above, excess = self._excesses(program, x)
            if excess.max() <= enough:
                if pieces is not None:
                    self._source, self._active = program, pieces[_slack(pieces, x[reduction.kept]) < 1e3 * FEASIBILITY]
                return Solution(Outcome.OPTIMAL, x)
            # Where rounding stands in the way, a second point that is good enough ends the search.
            enough = FEASIBILITY / 2 if excess.max() <= FEASIBILITY / 2 else ZERO
            excess[reduction.implied] = 0.0
            if not excess.max() > ZERO and enough == ZERO:
                return Solution(Outcome.FAILED, message="the tube could not be computed accurately")
            if time.monotonic() > deadline:
                return Solution(Outcome.TIME_LIMIT)

            new = self._pieces(program, x, above, excess, count=10 + 2 * len(t))
            if pieces is None:
                pieces = self._active if reduction.same_limits(program, self._source) else new[:0]
            elif len(pieces) > 10 + 2 * len(t):
                # Dropping slack pieces keeps t optimal for the rest, so the cost still rises each round.
                pieces = pieces[np.argsort(_slack(pieces, x[reduction.kept]), kind="stable")[: 10 + 2 * len(t)]]
            pieces = np.vstack([pieces, new])
            rows, sides = pieces[:, :-1] @ basis, _slack(pieces, start)
            lengths = np.sqrt((rows * rows).sum(axis=1))
            movable = lengths > _FLAT
            if (sides[~movable] < -FEASIBILITY / 2).any():
                return Solution(Outcome.INFEASIBLE)
            rows, sides = rows[movable] / lengths[movable, None], sides[movable] / lengths[movable]
            if sides.min(initial=0.0) < 0:
                solution = self._master.solve(rows, sides, max(math.sqrt(t @ t), -sides.min()))
                if solution.x is None:
                    return solution
                t = solution.x
                x[reduction.kept] = start + basis @ t
        raise StructureError

    def forget(self) -> None:
        """Start the next solve cold."""
        self._source = None
        self._reduction.envelope.forget()

    def _excesses(self, program: Program, x: Array) -> tuple[Array, Array]:
        """Complete x by its least tube. Returns how far each row, then each variable, is above, and outside."""
        self._reduction.envelope.evaluate(x)
        value = program.matrix @ x
        above = np.concatenate([(value - program.row_upper) * self._weights, x - program.upper])
        below = np.concatenate([(program.row_lower - value) * self._weights, program.lower - x])
        excess = np.maximum(above, below)
        if (size := np.abs(x).max()) > _LARGE:
            excess[self._reduction.implied] *= _LARGE / size  # these rows are off by rounding alone
        return above, excess

    def _pieces(self, program: Program, x: Array, above: Array, excess: Array, count: int) -> Array:
        """The linear pieces, active at x, of the ``count`` rows that are broken most."""
        broken = np.flatnonzero(excess > ZERO)
        broken = broken[np.argsort(-excess[broken], kind="stable")[:count]]
        slopes = _gradients(program, self._weights, broken) * np.where(above[broken] > 0, 1.0, -1.0)
        self._reduction.envelope.pull_back(slopes)
        slopes = slopes[self._reduction.kept].T
        return np.column_stack([slopes, slopes @ x[self._reduction.kept] - excess[broken]])


def _slack(pieces: Array, point: Array) -> Array:
    return pieces[:, -1] - pieces[:, :-1] @ point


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
