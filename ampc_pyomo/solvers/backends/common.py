"""What the matrix backends share: options, convexity, and checking what a solver says."""

import time
from abc import ABC, abstractmethod
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.solvers.backends.highs import Highs
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Program, Solution
from ampc_pyomo.tolerances import FEASIBILITY, ZERO

# What solvers are asked for: far enough below FEASIBILITY to survive their own scaling.
ACCURACY = 1e-10
# Near a cost of zero, the error in x is the square root of the duality gap.
GAP = 1e-13
NOT_CONVEX = Solution(Outcome.FAILED, message="the objective is not convex; ipopt finds a local optimum")


@dataclass(frozen=True, eq=False)
class DualSolution(Solution):
    """A solution with each row's price: the slope of the optimal value in that row's active side."""

    prices: Array | None = None


class QpBackend(ABC):
    """A convex QP solver whose word is not taken on trust.

    An optimum must keep the constraints. Interior-point and splitting methods often stop without a verdict
    on an infeasible or unbounded problem, or with the wrong one, so the simplex method judges those.
    """

    defaults: ClassVar[dict[str, Any]]

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._options = {**self.defaults, **profile.options}
        self._convex: sparse.csr_array | None = None

    def __call__(self, program: Program) -> Solution:
        if program.hessian is not self._convex and not is_convex(program.hessian):
            return NOT_CONVEX
        self._convex = program.hessian
        if (program.lower > program.upper).any() or (program.row_lower > program.row_upper + ZERO).any():
            return Solution(Outcome.INFEASIBLE, message="a lower bound lies above its upper bound")
        if not len(program.cost):
            holds = program.violation(program.cost) <= FEASIBILITY
            return Solution(Outcome.OPTIMAL, np.zeros(0)) if holds else Solution(Outcome.INFEASIBLE)
        deadline = time.monotonic() + self._profile.time_limit
        solution = self._solve(program)
        left = deadline - time.monotonic()
        if left <= 0 or solution.outcome == Outcome.TIME_LIMIT:
            return Solution(Outcome.TIME_LIMIT, message=f"no answer in {self._profile.time_limit:g} s")
        if solution.x is not None:
            if keeps_constraints(program, solution.x):
                return solution
            excess = program.violation(solution.x)
            solution = Solution(Outcome.FAILED, message=f"the answer breaks the constraints by {excess:.1e}")
        return Solution(_verdict(program, solution.outcome, left), message=solution.message)

    @abstractmethod
    def _solve(self, program: Program) -> Solution:
        """The solver's own answer."""

    def _refusal(self, name: str, known: Collection[str]) -> InputError:
        """The error for an option that the solver does not take."""
        solver = self._profile.solver
        if name in known:
            problem = f"{solver} refuses the value {self._options[name]!r}; correct it"
        else:
            problem = f"is no option of {solver}; {suggest(name, known)}"
        return InputError(f"profiles.{self._profile.name}.options.{name}", problem)

    def _configure(self, settings: Any) -> Any:
        """Set the options as attributes of a library's settings object."""
        for name, value in self._options.items():
            try:
                kind = type(getattr(settings, name))
                setattr(settings, name, getattr(kind, "__members__", {}).get(value, value))
            except (AttributeError, TypeError, ValueError, OverflowError):
                raise self._refusal(name, [key for key in dir(settings) if key[0] != "_"]) from None
        return settings


def is_convex(hessian: sparse.csr_array) -> bool:
    """Whether a symmetric matrix is positive semidefinite, but for rounding."""
    diagonal = hessian.diagonal()
    if np.count_nonzero(hessian.data) == np.count_nonzero(diagonal):
        return bool((diagonal >= -ZERO * np.abs(diagonal).max(initial=0.0)).all())
    # Without pivoting, U's diagonal is the D of LDLᵀ.
    shifted = hessian + ZERO * np.abs(hessian.data).max() * sparse.eye_array(len(diagonal))
    try:
        factors = splu(shifted.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())


def keeps_constraints(program: Program, x: Array) -> bool:
    """Whether x is feasible, each row being measured against the size of its own terms."""
    violation = program.violation(x)
    if violation <= FEASIBILITY or violation == np.inf:
        return violation <= FEASIBILITY
    rows = program.row_excess(x) <= FEASIBILITY * (1 + abs(program.matrix) @ np.abs(x))
    bounds = np.maximum(x - program.upper, program.lower - x) <= FEASIBILITY * (1 + np.abs(x))
    return bool(rows.all() and bounds.all())


def bounds_as_rows(program: Program) -> tuple[sparse.csr_array, Array, Array]:
    """The rows, followed by one for each bounded variable, with their lower and upper sides."""
    matrix = program.matrix
    bounded = np.flatnonzero(np.isfinite(program.lower) | np.isfinite(program.upper))
    if not len(bounded):
        return matrix, program.row_lower, program.row_upper
    entries = (
        np.concatenate([matrix.data, np.ones(len(bounded))]),
        np.concatenate([matrix.indices, bounded]),
        np.concatenate([matrix.indptr, matrix.nnz + 1 + np.arange(len(bounded))]),
    )
    return (
        sparse.csr_array(entries, shape=(matrix.shape[0] + len(bounded), matrix.shape[1])),
        np.concatenate([program.row_lower, program.lower[bounded]]),
        np.concatenate([program.row_upper, program.upper[bounded]]),
    )


def by_columns(matrix: sparse.csr_array, upper_triangle: bool = False) -> sparse.csc_matrix:
    """A copy in the one sparse format that every library takes: sorted columns with 32-bit indices."""
    rows = np.repeat(np.arange(matrix.shape[0], dtype=np.int32), np.diff(matrix.indptr))
    keep = np.flatnonzero((matrix.data != 0) & (rows <= matrix.indices) if upper_triangle else matrix.data)
    order = keep[np.argsort(matrix.indices[keep], kind="stable")]
    starts = np.searchsorted(matrix.indices[order], np.arange(matrix.shape[1] + 1)).astype(np.int32)
    return sparse.csc_matrix((matrix.data[order].astype(float), rows[order], starts), shape=matrix.shape)


def _verdict(program: Program, claim: Outcome, time_limit: float) -> Outcome:
    """Why there is no optimum. The solver's claim stands only where the simplex method gives no answer."""
    size, simplex = len(program.cost), Highs(Profile(time_limit=time_limit / 2))
    linear = replace(program, hessian=sparse.csr_array((size, size)))
    feasibility = simplex(replace(linear, cost=np.zeros(size))).outcome
    if feasibility != Outcome.OPTIMAL:
        return feasibility if feasibility == Outcome.INFEASIBLE else claim
    # A convex QP is unbounded if and only if its cost falls along a feasible ray without curvature.
    directions = replace(
        linear,
        matrix=sparse.vstack([program.matrix, program.hessian], format="csr"),
        row_lower=np.append(np.where(np.isfinite(program.row_lower), 0.0, -np.inf), np.zeros(size)),
        row_upper=np.append(np.where(np.isfinite(program.row_upper), 0.0, np.inf), np.zeros(size)),
        lower=np.where(np.isfinite(program.lower), 0.0, -1.0),
        upper=np.where(np.isfinite(program.upper), 0.0, 1.0),
    )
    ray = simplex(directions).x
    falls = ray is not None and program.cost @ ray < -FEASIBILITY * np.abs(program.cost).max()
    return Outcome.UNBOUNDED if falls else Outcome.FAILED
