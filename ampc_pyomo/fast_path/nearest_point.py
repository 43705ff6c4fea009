"""The small QP of row generation: the point nearest the origin that meets some rows."""

import math
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dposv
from scipy.optimize import nnls

from ampc_pyomo.arrays import Array, Indices, all_true
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.solvers.backends.choice import Backend
from ampc_pyomo.solvers.program import Outcome, Program, Solution
from ampc_pyomo.tolerances import ZERO

_ROUGH = 1e-3  # how far off, relatively, a solver may be and still name the active rows
_EXACT = 1e-12
_ABSURD = 1e100  # beyond this, squares overflow
# Rows that no point within so many times the expected distance meets count as infeasible: at once, or failing a solver.
_HOPELESS, _REMOTE = 1e9, 1e6
_EXCHANGES = 4  # of rows in a guessed active set; together they cost no more than least squares
NO_ROWS: Indices = np.zeros(0, dtype=np.intp)
NNLS = "SciPy's NNLS"


class NearestPoint:
    """Minimises ‖t‖ with rows · t ≤ sides, by ``backend``, which is the solver called ``name``.

    The solver's answer only names the active rows. The nearest point for those alone is then computed to full
    precision; if it is the solver's point and meets the other rows, it is proven optimal. Non-negative least
    squares goes before HiGHS, whose interior point is slow here and whose active set may stall and print.
    ``asked`` names whoever was last asked, and ``active`` the rows that hold up the last point, where they are known.
    """

    def __init__(self, backend: Backend, name: str) -> None:
        self._backend, self._name = backend, name
        self.asked = ""
        self.active: Indices | None = None

    def solve(self, rows: Array, sides: Array, size: float, guess: Indices = NO_ROWS) -> Solution:
        """The nearest point, for rows of unit length. ``size`` is a guess at ‖t‖, and ``guess`` at the active rows."""
        furthest, is_highs = sides.argmin(0, keepdims=True), self._name == "highs"
        alone = sides[furthest[0]] * rows[furthest[0]]  # often that is the only active row
        if len(sides) == 1 or all_true(rows.dot(alone) - sides <= _EXACT * size):
            self.active = furthest
            return Solution(Outcome.OPTIMAL, alone)
        t, self.active = _mended(rows, sides, guess if len(guess) else furthest, _EXCHANGES if is_highs else 0)
        if t is None and is_highs:
            self.asked, y = NNLS, _multipliers(rows, sides / size)
            t, self.active = _mended(rows, sides, y.nonzero()[0], exchanges=1)
            if t is None and _is_beyond(_HOPELESS * size, rows, sides, y):
                return Solution(Outcome.INFEASIBLE)
        if t is not None:
            return Solution(Outcome.OPTIMAL, t)
        solution = self._by_solver(rows, sides, size)
        if solution.outcome == Outcome.FAILED and _is_beyond(
            _REMOTE * size, rows, sides, _multipliers(rows, sides / size)
        ):
            return Solution(Outcome.INFEASIBLE)
        return solution

    def _by_solver(self, rows: Array, sides: Array, size: float) -> Solution:
        # Many steps of the tube give the same row; the tightest of each kind stands for the rest.
        order = np.argsort(sides, kind="stable")
        distinct = order[~np.tril(rows[order] @ rows[order].T > 1 - _EXACT / 100, -1).any(axis=1)]
        solution = _proven(self._ask(rows[distinct], sides[distinct] / size), rows, sides, size)
        if solution.outcome in (Outcome.OPTIMAL, Outcome.TIME_LIMIT):
            return solution
        # Rows that all but coincide defeat some solvers, so they get a second try on those that seem to be active.
        rough = Polytope(rows, sides).project(np.zeros(rows.shape[1]))
        size, slack = max(size, math.sqrt(rough @ rough)), sides - rows @ rough
        if slack.min() < -ZERO * size:
            return solution
        tight = np.argsort(slack)[: min(int((slack < ZERO * size).sum()), len(rough))]
        return _proven(self._ask(rows[tight], sides[tight] / size), rows, sides, size)

    def _ask(self, rows: Array, sides: Array) -> Solution:
        if self._name == "highs":
            t = Polytope(rows, sides).project(np.zeros(rows.shape[1]))
            if (rows @ t - sides).max() <= ZERO * (1 + np.abs(t).max()):
                self.asked = NNLS
                return Solution(Outcome.OPTIMAL, t)
        self.asked = self._name
        return self._backend(_as_program(rows, sides))


def on_faces(rows: Array, sides: Array, active: Indices) -> Array | None:
    """The nearest point, if these are its active rows. No solver is needed: the optimality conditions prove it.

    They hold if t = −yᵀ rows[active] lies on those rows and meets the others, for multipliers y ≥ 0.
    """
    return _mended(rows, sides, active, exchanges=0)[0]


def _mended(rows: Array, sides: Array, active: Indices, exchanges: int) -> tuple[Array | None, Indices | None]:
    """The same with its active rows, after a few exchanges: rows with y < 0 leave, or else the most broken joins."""
    for _ in range(1 + exchanges):
        if not len(active):
            break
        faces = rows[active]
        _, y, failure = dposv(faces.dot(faces.T), -sides[active])
        if failure:
            break
        if not all_true(holding := y >= 0):
            active = active[holding]
            continue
        t = -y.dot(faces)
        excess, rounding = rows.dot(t) - sides, _EXACT * math.sqrt(t.dot(t))
        if excess[worst := excess.argmax()] <= rounding:
            return (t, active) if all_true(excess[active] >= -rounding) else (None, None)
        active = np.concatenate([active, [worst]])
    return None, None


def _multipliers(rows: Array, sides: Array) -> Array:
    """Lawson and Hanson's y ≥ 0: a multiple of the nearest point's multipliers, or a proof that there is no point."""
    target = np.zeros(rows.shape[1] + 1)
    target[-1] = -1.0
    return nnls(np.concatenate([rows.T, [sides]]), target, maxiter=100 * len(sides))[0]


def _is_beyond(distance: float, rows: Array, sides: Array, y: Array) -> bool:
    """Whether y ≥ 0 proves that no point so near meets the rows: each that does has yᵀ rows · t ≤ y · sides."""
    return bool(-(y @ sides) > distance * np.linalg.norm(y @ rows) + _EXACT * (y @ np.abs(sides)))


def support(rows: Array, sides: Array, t: Array) -> Indices:
    """Independent rows whose multipliers hold up the nearest point t."""
    tight = np.flatnonzero(sides - rows @ t <= ZERO * math.sqrt(t @ t))
    return tight if len(tight) < 2 else tight[nnls(rows[tight].T, -t, maxiter=100 * len(tight))[0] > 0]


def _proven(solution: Solution, rows: Array, sides: Array, size: float) -> Solution:
    if solution.x is not None and solution.x.shape == rows.shape[1:] and np.abs(solution.x).max() < _ABSURD:
        rough = solution.x * size
        size = max(size, math.sqrt(rough @ rough))
        active = sides - rows @ rough < _ROUGH * size
        t = Polytope(rows[active], sides[active]).project(np.zeros(len(rough)))
        if np.abs(t - rough).max() <= 10 * _ROUGH * size and (rows @ t - sides).max() <= ZERO * size:
            return Solution(Outcome.OPTIMAL, t)
    if solution.outcome == Outcome.OPTIMAL:
        return Solution(Outcome.FAILED, message="the answer is not the optimum")
    return Solution(solution.outcome, message=solution.message)


def _as_program(rows: Array, sides: Array) -> Program:
    count, size = rows.shape
    steps = np.arange(max(count, size) + 1, dtype=np.int32)
    matrix = sparse.csr_array((rows.ravel(), np.tile(steps[:size], count), steps[: count + 1] * size), rows.shape)
    free = np.full(size, np.inf)
    return Program(_identity(size), np.zeros(size), 0.0, matrix, np.full(count, -np.inf), sides, -free, free)


@lru_cache(maxsize=8)
def _identity(size: int) -> sparse.csr_array:
    return sparse.eye_array(size, format="csr")
