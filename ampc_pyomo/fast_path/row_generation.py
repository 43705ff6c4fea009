"""Solving problem P without showing the solver its tube.

Start at the unconstrained minimiser and compute the least tube. Each broken limit is convex and piecewise linear
in the corrections, so add its active piece to a small, strictly convex QP and solve that. The pieces are finitely many
and each is implied by P, so the first point that breaks no limit is P's exact solution.
"""

import math
import time
from dataclasses import dataclass
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array, Indices, all_true
from ampc_pyomo.fast_path.envelope import StructureError
from ampc_pyomo.fast_path.nearest_point import NearestPoint, on_faces, support
from ampc_pyomo.fast_path.reduction import Reduction
from ampc_pyomo.solvers.program import Outcome, Program, Solution
from ampc_pyomo.tolerances import FEASIBILITY, ZERO

_ROUNDS = 200  # then the whole model is solved in its place
_LARGE = 1e3  # typical sizes; only plants with few limits get beyond it
_FEW = 3  # so few broken limits are mostly all active
_FLAT = 1e-11  # a piece with less slope than this cannot be moved by any decision


@dataclass(eq=False)
class _Pieces:
    """Rows slopes · x[kept] ≤ sides. Each is a piece of the program's row ``origin``, and may be ``active``."""

    slopes: Array
    sides: Array
    origin: Indices
    active: np.ndarray

    def __getitem__(self, chosen: Any) -> "_Pieces":
        return _Pieces(self.slopes[chosen], self.sides[chosen], self.origin[chosen], self.active[chosen])

    def __add__(self, other: "_Pieces") -> "_Pieces":
        return _Pieces(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def slack(self, point: Array) -> Array:
        return self.sides - self.slopes.dot(point)

    def seen_from(self, start: Array, basis: Array) -> tuple[Array, Array, Indices, bool]:
        """The pieces as unit rows and sides in t; which pieces those are; and whether all the others hold."""
        rows, sides = self.slopes.dot(basis), self.slack(start)
        lengths = np.sqrt(np.vecdot(rows, rows))
        moves = lengths > _FLAT
        if all_true(moves):
            return rows / lengths[:, None], sides / lengths, np.arange(len(moves)), True
        rest_hold = not (sides[~moves] < -FEASIBILITY / 2).any()
        return rows[moves] / lengths[moves, None], sides[moves] / lengths[moves], moves.nonzero()[0], rest_hold


class RowGeneration:
    """Solves programs that share a reduction. ``weights`` scale the rows' excesses; ``master`` solves the QPs.

    Pieces are stated in all the kept variables, the state among them. So those that were active in one solve
    start the next, for as long as the rows that they came from stand; after that, new pieces of the same rows do.
    That active set is tried before any solver is asked.
    """

    def __init__(self, reduction: Reduction, weights: Array, master: NearestPoint, time_limit: float) -> None:
        self._reduction, self._weights, self._master, self._time_limit = reduction, weights, master, time_limit
        self._last: tuple[int, _Pieces, Array] | None = None  # the limits' edition, their pieces, and the solution

    def solve(self, program: Program) -> Solution:
        """P's solution, checked against every row and bound of the program."""
        deadline, reduction = time.monotonic() + self._time_limit, self._reduction
        x, basis = reduction.unconstrained(program)
        start, most = x[reduction.kept], 10 + 2 * basis.shape[1]
        pieces, t = self._resume(start, basis)
        enough, moved = ZERO, any(t.tolist())
        if moved:
            x[reduction.kept] = start + basis.dot(t)
        for _ in range(_ROUNDS):
            above, excess, worst = self._excesses(program, x)
            if worst <= enough:
                self._last = (reduction.edition, pieces, x) if pieces is not None and moved else None
                return Solution(Outcome.OPTIMAL, x)
            # Where rounding stands in the way, a second point that is good enough ends the search.
            enough = FEASIBILITY / 2 if worst <= FEASIBILITY / 2 else ZERO
            excess[reduction.implied] = 0.0
            if not excess[excess.argmax()] > ZERO and enough == ZERO:
                return Solution(Outcome.FAILED, message="the tube could not be computed accurately")
            if time.monotonic() > deadline:
                return Solution(Outcome.TIME_LIMIT)

            new = self._pieces(program, x, above, excess, most)
            if pieces is None and self._last is not None:
                new.active[:] = np.isin(new.origin, self._last[1].origin[self._last[1].active])
            elif pieces is None and len(new.sides) <= _FEW:
                new.active[:] = True
            elif pieces is not None and moved and len(pieces.sides) > most:
                # Dropping slack pieces keeps t optimal for the rest, so the cost still rises each round.
                pieces = pieces[np.argsort(pieces.slack(x[reduction.kept]), kind="stable")[:most]]
            if moved:
                new.active[:1] = True  # t was optimal for the active set, and is now cut off by this piece most
            pieces = new if pieces is None else pieces + new
            rows, sides, movable, rest_hold = pieces.seen_from(start, basis)
            if not rest_hold:
                return Solution(Outcome.INFEASIBLE)
            if (least := min(sides.tolist(), default=0.0)) < 0:
                size, guess = max(math.sqrt(t.dot(t)), -least), pieces.active[movable].nonzero()[0]
                solution = self._master.solve(rows, sides, size, guess)
                if solution.x is None:
                    return solution
                t, moved = solution.x, True
                x[reduction.kept] = start + basis.dot(t)
                pieces.active[:] = False
                active = self._master.active
                pieces.active[movable[support(rows, sides, t) if active is None else active]] = True
        raise StructureError

    def _resume(self, start: Array, basis: Array) -> tuple[_Pieces | None, Array]:
        """The last solve's pieces if they stand, and their nearest point t if its active set does too; else t = 0."""
        t = np.zeros(basis.shape[1])
        if self._last is None or self._last[0] != self._reduction.edition:
            return None, t
        _, pieces, x = self._last
        pieces = pieces[pieces.slack(x[self._reduction.kept]) < 1e3 * FEASIBILITY]
        rows, sides, movable, _ = pieces.seen_from(start, basis)
        found = on_faces(rows, sides, pieces.active[movable].nonzero()[0])
        return pieces, t if found is None else found

    def forget(self) -> None:
        """Start the next solve cold."""
        self._last = None
        self._reduction.envelope.forget()

    def _excesses(self, program: Program, x: Array) -> tuple[Array, Array, float]:
        """Complete x by its least tube. Returns how far each row is above, and outside; and the most that any is
        outside. If a variable is out of bounds, the variables follow the rows.
        """
        self._reduction.envelope.evaluate(x)
        value = program.matrix @ x
        above = value - program.row_upper
        excess = np.maximum(above, program.row_lower - value)
        excess *= self._weights
        squares = x.dot(x)
        if not (all_true(x <= program.upper) and all_true(x >= program.lower) and math.isfinite(squares)):
            above = np.concatenate([above, x - program.upper])
            excess = np.concatenate([excess, np.maximum(x - program.upper, program.lower - x)])
        if (worst := excess[excess.argmax()]) > ZERO and squares > _LARGE**2 and (size := np.abs(x).max()) > _LARGE:
            excess[self._reduction.implied] *= _LARGE / size  # these rows are off by rounding alone
            worst = excess.max()
        return above, excess, worst

    def _pieces(self, program: Program, x: Array, above: Array, excess: Array, count: int) -> _Pieces:
        """The linear pieces, active at x, of the ``count`` rows that are broken most."""
        broken = (excess > ZERO).nonzero()[0]
        broken = broken[(-excess[broken]).argsort(kind="stable")[:count]]
        slopes = _gradients(program, self._weights, broken, above)
        self._reduction.envelope.pull_back(slopes)
        slopes = slopes[self._reduction.kept].T
        return _Pieces(
            slopes, slopes.dot(x[self._reduction.kept]) - excess[broken], broken, np.zeros(len(broken), dtype=bool)
        )


def _gradients(program: Program, weights: Array, broken: Indices, above: Array) -> Array:
    """A column for each broken row, signed by its broken side. Numbers past the last row stand for bounds."""
    matrix, count = program.matrix, len(weights)
    columns = np.zeros((len(program.cost), len(broken)))
    for k, row in enumerate(broken.tolist()):
        sign = 1.0 if above[row] > 0 else -1.0
        if row < count:
            entries = slice(matrix.indptr[row], matrix.indptr[row + 1])
            columns[:, k][matrix.indices[entries]] = matrix.data[entries] * (sign * weights[row])
        else:
            columns[row - count, k] = sign
    return columns
