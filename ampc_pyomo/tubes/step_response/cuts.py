"""Solving problem P without its multipliers.

Start at the minimiser without limits. An LP finds the worst plant for each robust row; where that plant breaks the
limit, its linear row joins a small, strictly convex QP. Each such cut is implied by P and they are finitely many, so
the first plan that breaks no row is P's exact solution.
"""

import math
import time
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.optimize import linprog

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.geometry.slabs import SlabPrograms
from ampc_pyomo.solvers.program import Outcome, Solution
from ampc_pyomo.tolerances import FEASIBILITY
from ampc_pyomo.tubes.step_response.frame import RELAXED_PRICE
from ampc_pyomo.tubes.step_response.problem import ProblemData, Uncertainty, planned_response
from ampc_pyomo.tubes.step_response.small_qp import SmallQp

_ROUNDS = 500
_MET = FEASIBILITY / 4  # a row that is broken by less counts as kept; its back-off is larger
_ABOUT = 1e-4  # where limits must yield, the least excess is found to within this share
_FLAT = 1e-9  # a cut with less slope cannot be moved by any decision
_NO_POINT = 2  # linprog's status
HARD = -1  # in place of the number of an excess


@dataclass(frozen=True, eq=False)
class Cuts:
    """rows · moves ≤ sides + the excess of that number."""

    rows: Array
    sides: Array
    excess: Indices

    def __getitem__(self, which: Array) -> "Cuts":
        return Cuts(self.rows[which], self.sides[which], self.excess[which])

    def __add__(self, other: "Cuts") -> "Cuts":
        pairs = (self.rows, other.rows), (self.sides, other.sides), (self.excess, other.excess)
        return Cuts(*(np.concatenate(pair) for pair in pairs))


class WorstPlants:
    """The robust rows of one problem, as functions of the moves."""

    def __init__(self, data: ProblemData, uncertainty: Uncertainty) -> None:
        self._frame, self._uncertainty, frame = data.frame, uncertainty, data.frame
        at, size = (frame.term_output, frame.term_step), uncertainty.normals.shape[2]
        middle, radius = uncertainty.middle[at], uncertainty.radius[at]
        self._programs = SlabPrograms(uncertainty.normals, frame.term_output, middle, radius)
        self._programs.start_from(uncertainty.bases, 2 * frame.term_output + (frame.term_factor < 0))
        self._box = middle[:, :size], radius[:, :size]
        self._alone = np.bincount(frame.term_row)[frame.term_row] == 1

    def excesses(self, moves: Array, allowed: Array | float = 0.0) -> Array:
        """A proven bound on each row's excess over its side, which is exact where it is above ``allowed``."""
        frame, count = self._frame, len(self._uncertainty.sides)
        response = planned_response(frame, self._uncertainty.response, moves.reshape(frame.moves, -1))
        terms = frame.term_factor[:, None] * response[frame.term_output, frame.term_step]
        rest = frame.robust.inputs @ moves + frame.margins @ np.abs(moves) - self._uncertainty.sides
        rest += np.bincount(frame.term_row, terms[:, 0], count)
        bounds = (terms[:, 1:] * self._box[0] + np.abs(terms[:, 1:]) * self._box[1]).sum(axis=1)
        self._moves, self._points = moves, np.zeros_like(self._box[0])
        doubtful = np.flatnonzero((rest + np.bincount(frame.term_row, bounds, count) > allowed)[frame.term_row])
        if len(doubtful):
            enough = np.where(self._alone, (allowed - rest)[frame.term_row], -np.inf)[doubtful]
            bounds[doubtful], self._points[doubtful] = self._programs.maximise(doubtful, terms[doubtful, 1:], enough)
        return rest + np.bincount(frame.term_row, bounds, count)

    def slopes(self, rows: Indices) -> Array:
        """The gradients in the moves of some rows, in rising order, that the last call found broken."""
        frame = self._frame
        chosen = np.zeros(len(frame.margins), dtype=bool)
        chosen[rows] = True
        terms = np.flatnonzero(chosen[frame.term_row])
        basis = frame.robust_basis[frame.term_output[terms, None], :, frame.robust_ages[frame.term_step[terms]]]
        each = basis[..., 0] + (basis[..., 1:] @ self._points[terms, None, :, None])[..., 0]
        slopes = frame.robust.inputs[rows] + frame.margins[rows] * np.sign(self._moves)
        np.add.at(
            slopes,
            rows.searchsorted(frame.term_row[terms]),
            frame.term_factor[terms, None] * each.reshape(len(terms), -1),
        )
        return slopes


def linear_rows(data: ProblemData) -> Cuts:
    """The exact rows and the predicted ones, each of which has its own excess."""
    frame, rows = data.frame, data.frame.predicted
    F = frame.F[rows.limit]
    slopes = rows.inputs + (F[:, None] @ data.prediction[rows.step])[:, 0]
    sides = data.predicted_sides - (F * data.forecast.free[rows.step]).sum(axis=1)
    exact = Cuts(frame.exact.inputs, data.exact_sides, np.full(len(data.exact_sides), HARD))
    return exact + Cuts(slopes, sides, np.arange(len(sides)))


def solve_by_cuts(data: ProblemData, added: Cuts | None, relaxed: bool, master: SmallQp, time_limit: float) -> Solution:
    """P's moves, flat, checked against every row. ``added`` are the user's. If ``relaxed``, robust rows may yield."""
    frame, deadline = data.frame, time.monotonic() + time_limit
    start, basis = _unconstrained(data)
    if basis is None:
        return Solution(Outcome.FAILED, message="the cost is too flat in some move; raise move_suppression")
    linear = linear_rows(data) if added is None else linear_rows(data) + added
    worst = None if data.uncertainty is None else WorstPlants(data, data.uncertainty)
    # The predicted rows' excesses come first, then one for each limit's robust rows, and last a zero for hard rows.
    prices = np.concatenate(
        [frame.prices[frame.predicted.limit], np.full(len(frame.bound), RELAXED_PRICE * frame.cost_size)]
    )
    robust_excess = (
        len(frame.predicted.limit) + frame.robust.limit if relaxed else np.full(len(frame.robust.limit), HARD)
    )
    moves, excess, cuts, distance = start, np.zeros(len(prices) + 1), linear[np.zeros(0, dtype=int)], 0.0
    most = 10 + basis.shape[1]
    for _ in range(_ROUNDS):
        over = linear.rows @ moves - linear.sides - excess[linear.excess]
        new = linear[_worst(over, 2 * most)]
        if worst is not None and (len(cuts.sides) or not len(new.sides)):
            allowed = excess[robust_excess] * (1 + _ABOUT)
            over = worst.excesses(moves, allowed + _MET)
            if len(rows := _worst(over - allowed, most)):
                slopes = worst.slopes(rows)
                new = new + Cuts(slopes, slopes @ moves - over[rows], robust_excess[rows])
        if not len(new.sides):
            return Solution(Outcome.OPTIMAL, moves)
        if time.monotonic() > deadline:
            return Solution(Outcome.TIME_LIMIT)
        # Dropping slack cuts keeps the plan optimal for the rest, so the cost still rises each round.
        slack = cuts.sides + excess[cuts.excess] - cuts.rows @ moves
        active = int((slack < FEASIBILITY * (1 + distance / math.sqrt(frame.cost_size))).sum())
        cuts = cuts[np.argsort(slack, kind="stable")[: most + active]] + new
        yielding = np.unique(cuts.excess[cuts.excess != HARD])
        matrix = np.hstack([cuts.rows @ basis, (cuts.excess[:, None] == yielding) / -np.sqrt(prices[yielding])])
        sides, lengths = cuts.sides - cuts.rows @ start, np.sqrt((matrix * matrix).sum(axis=1))
        movable = lengths > _FLAT / math.sqrt(frame.cost_size)
        if (sides[~movable] < -_MET).any():
            return Solution(Outcome.INFEASIBLE)
        sides = sides[movable] / lengths[movable]
        solution = master.nearest(matrix[movable] / lengths[movable, None], sides, max(distance, -sides.min()))
        if solution.outcome == Outcome.FAILED and _conflict(cuts[cuts.excess == HARD]):
            return Solution(Outcome.INFEASIBLE)
        if solution.x is None:
            return solution
        moves, distance = start + basis @ solution.x[: basis.shape[1]], math.sqrt(solution.x @ solution.x)
        excess[:] = 0.0
        excess[yielding] = solution.x[basis.shape[1] :] / np.sqrt(prices[yielding])
    return Solution(Outcome.FAILED, message=f"the cuts did not settle in {_ROUNDS} rounds")


def _conflict(cuts: Cuts) -> bool:
    """Whether no moves meet these cuts. A QP whose point runs off to a great distance may not tell."""
    return linprog(np.zeros(cuts.rows.shape[1]), cuts.rows, cuts.sides, bounds=(None, None)).status == _NO_POINT


def _worst(excesses: Array, count: int) -> Indices:
    """The rows that are broken most, in their own order."""
    broken = np.flatnonzero(excesses > _MET)
    return broken if len(broken) <= count else np.sort(broken[np.argsort(-excesses[broken], kind="stable")[:count]])


def _unconstrained(data: ProblemData) -> tuple[Array, Array | None]:
    """The minimiser x* without limits, and a basis Z: at x* + Z t the cost is higher by ‖t‖²."""
    (hessian, gradient, _), free = data.cost, np.isnan(data.pinned).ravel()
    moves, basis = np.nan_to_num(data.pinned).ravel(), np.zeros((len(free), free.sum()))
    if free.any():
        factor, failure = dpotrf(hessian if free.all() else hessian[np.ix_(free, free)])
        if failure:
            return moves, None
        basis[free] = dtrtri(factor)[0]
    return moves - basis @ ((hessian @ moves + gradient) @ basis), basis
