"""What the matrix backends share: options, formats, and putting each answer to the checks."""

import time
from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any, ClassVar

import numpy as np
from scipy import sparse

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.solvers.backends.checks import (
    NOT_CONVEX,
    falls_for_ever,
    is_convex,
    is_stationary,
    keeps_constraints,
    verdict,
)
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Program, Solution
from ampc_pyomo.tolerances import FEASIBILITY, ZERO

# What solvers are asked for: far enough below FEASIBILITY to survive their own scaling.
ACCURACY = 1e-10
# Near a cost of zero, the error in x is the square root of the duality gap.
GAP = 1e-13


class QpBackend(ABC):
    """A convex QP solver whose word is not taken on trust.

    An optimum must keep the constraints and meet the optimality conditions. On an infeasible or unbounded problem
    solvers often stop without a verdict, with the wrong one or with an "optimum", so the simplex method judges those.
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
        unreachable = np.isposinf(program.row_lower).any() or np.isneginf(program.row_upper).any()
        if unreachable or (program.lower > program.upper).any() or (program.row_lower > program.row_upper + ZERO).any():
            return Solution(Outcome.INFEASIBLE, message="a lower bound lies above its upper bound")
        if not len(program.cost):
            holds = program.violation(program.cost) <= FEASIBILITY
            return (
                Solution(Outcome.OPTIMAL, np.zeros(0), prices=np.zeros(len(program.row_lower)))
                if holds
                else Solution(Outcome.INFEASIBLE)
            )
        deadline = time.monotonic() + self._profile.time_limit
        solution = self._solve(program)
        left = deadline - time.monotonic()
        if left <= 0 or solution.outcome == Outcome.TIME_LIMIT:
            return Solution(Outcome.TIME_LIMIT, message=f"no answer in {self._profile.time_limit:g} s")
        if (x := solution.x) is None:
            message = solution.message
        elif not keeps_constraints(program, x):
            message = f"the answer breaks the constraints by {program.violation(x):.1e}"
        elif program.hessian.nnz and falls_for_ever(program, left):
            return Solution(Outcome.UNBOUNDED, message="the cost falls without end")
        elif solution.prices is not None and not is_stationary(program, x, solution.prices):
            message = "the answer is not the optimum"
        else:
            return solution
        return Solution(verdict(program, solution.outcome if x is None else Outcome.FAILED, left), message=message)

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
