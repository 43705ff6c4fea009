"""Problem P in its free decisions alone."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dtrtri
from scipy.sparse.linalg import splu

from ampc_pyomo.arrays import Array, Indices, all_true
from ampc_pyomo.fast_path.envelope import Envelope, StructureError
from ampc_pyomo.solvers.program import Program


@dataclass(frozen=True, eq=False)
class Roles:
    """The columns that may take their least values, and those that the rows ``definitions`` determine."""

    least: Indices
    derived: Indices
    definitions: Indices


class Reduction:
    """Completes a choice of the decisions to all of a program's variables.

    ``edition`` rises whenever a program differs from the last in more than its cost and its definitions.
    """

    def __init__(self, program: Program, roles: Roles) -> None:
        size, matrix = len(program.cost), program.matrix
        if len(roles.derived) != len(roles.definitions) or min(map(np.min, (roles.derived, roles.definitions))) < 0:
            raise StructureError
        self._roles = roles
        self.envelope = Envelope(program, roles.least)
        self.kept = np.setdiff1d(np.arange(size), roles.least)
        self._decisions = np.setdiff1d(self.kept, roles.derived)
        self.implied = np.concatenate([self.envelope.rows, roles.definitions])  # rows that completion satisfies
        numbered = sparse.csr_array((np.arange(1, matrix.nnz + 1), matrix.indices, matrix.indptr), matrix.shape)
        rows = numbered[roles.definitions]
        if rows[:, roles.least].nnz or np.isin(program.hessian.indices, roles.least).any():
            raise StructureError
        self._square, self._rest = rows[:, roles.derived].tocsc(), rows[:, self._decisions]
        self._square.sort_indices()
        self._taken = np.concatenate([self._square.data, self._rest.data]) - 1
        self._numbers, self._free = np.zeros(0), np.zeros(0, dtype=bool)
        self._basis: Array | None = None
        self._nearest: tuple[Array, Array] | None = (
            None  # the decisions nearest zero, and their part of the definitions
        )
        self._program: Program | None = None
        self.edition = 0
        self.refresh(program)

    def refresh(self, program: Program) -> None:
        """Take the program's numbers. Factors are kept for as long as they hold."""
        roles, last = self._roles, self._program
        if last is None or not self._same_limits(program, last):
            self.envelope.refresh(program)
            self.edition += 1
        if last is None or program.lower is not last.lower or program.upper is not last.upper:
            if (np.isfinite(program.lower) | np.isfinite(program.upper))[roles.least].any():
                raise StructureError
            free = (program.lower < program.upper)[self._decisions]
            if not np.array_equal(free, self._free):
                self._free, self._basis = free, None
            self._nearest = None
        self._sides = program.row_upper[roles.definitions]
        if not all_true(program.row_lower[roles.definitions] == self._sides) or np.count_nonzero(
            program.cost[roles.least]
        ):
            raise StructureError
        if last is None or program.hessian is not last.hessian:
            self._basis = None
        if last is None or program.matrix is not last.matrix:
            numbers = program.matrix.data[self._taken]
            if not np.array_equal(numbers, self._numbers):
                self._square.data, self._rest.data = numbers[: self._square.nnz], numbers[self._square.nnz :]
                try:
                    self._factors = splu(self._square)
                except RuntimeError:
                    raise StructureError from None
                self._numbers, self._basis, self._nearest = numbers, None, None
        self._program = program

    def complete(self, program: Program, x: Array) -> Array:
        """The point with x's decisions, moved within their bounds, and all else following from them."""
        x, given = self._within_bounds(program, x)
        x[self._roles.derived] = self._factors.solve(program.row_upper[self._roles.definitions] - given)
        self.envelope.evaluate(x)
        return x

    def unconstrained(self, program: Program) -> tuple[Array, Array]:
        """The minimiser x* without limits, and a basis Z on the kept columns.

        At x* + Z t the cost has risen by a fixed multiple of ‖t‖².
        """
        if self._basis is None:
            self._basis, self._pull, self._curvature = self._whiten(program)
        if self._nearest is None:
            self._nearest = self._within_bounds(program, np.zeros(len(program.cost)))
        x = self._nearest[0].copy()
        x[self._roles.derived] = self._factors.solve(self._sides - self._nearest[1])
        kept = x[self.kept]
        gradient = kept.dot(self._pull) + program.cost[self.kept].dot(self._basis)
        x[self.kept] = kept - self._basis.dot(gradient / self._curvature)
        return x, self._basis

    def _same_limits(self, program: Program, other: Program) -> bool:
        same = (program.row_lower == other.row_lower) & (program.row_upper == other.row_upper)
        same[self._roles.definitions] = True
        if not all_true(same):
            return False
        for side, old in ((program.lower, other.lower), (program.upper, other.upper)):
            if side is not old and (side != old).any():
                return False
        if program.matrix is other.matrix:
            return True
        entries = program.matrix.data != other.matrix.data
        entries[self._taken] = False
        return not np.count_nonzero(entries)

    def _within_bounds(self, program: Program, x: Array) -> tuple[Array, Array]:
        """The point moved within the bounds, and what its decisions add to the definitions."""
        x = np.minimum(np.maximum(x, program.lower), program.upper)
        return x, self._rest @ x[self._decisions]

    def _whiten(self, program: Program) -> tuple[Array, Array, float]:
        """The basis Z, the Hessian times Z, and the curvature along each column of Z."""
        free = self._decisions[self._free]
        if not len(free) or len(free) > 2 * len(self._roles.derived) + len(program.hessian.data):
            raise StructureError  # so many decisions cannot all have a cost
        span = np.zeros((len(program.cost), len(free)))
        span[free, np.arange(len(free))] = 1.0
        span[self._roles.derived] = -self._factors.solve(self._rest.toarray()[:, self._free])
        hessian = span.T @ (pull := program.hessian @ span)
        diagonal = hessian.diagonal()
        if not diagonal.min() > 0:
            raise StructureError
        factor, failure = dpotrf(hessian / diagonal.min())
        if failure or (factor.diagonal() ** 2 * diagonal.min() < 1e-13 * diagonal).any():
            raise StructureError
        inverse = dtrtri(factor)[0]
        return span[self.kept] @ inverse, pull[self.kept] @ inverse, float(diagonal.min())
