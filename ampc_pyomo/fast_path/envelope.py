"""The least tube for given corrections, and its slopes.

Each tube variable is bounded below by rows that rise with the other tube variables. So one solution is least in
every entry: a forward recursion with a maximum over rows, and a least fixed point where a section maps into
itself. It is convex and piecewise linear in the corrections, and the rows that attain the maxima give its slopes.
"""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.csgraph import connected_components

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.solvers.program import Program

# Policy iteration settles in a handful of rounds. If it does not, the check of the whole model refuses the result.
_POLICY_ROUNDS = 100
_POLICY_GAIN = 1e-12


class StructureError(Exception):
    """The model lacks the structure that the fast path needs."""


@dataclass(eq=False)
class _Level:
    """Variables that are computed together: x[targets] = max over choices of matrix · x[columns] + shift."""

    targets: Indices
    columns: Indices
    matrix: Array
    shift: Array  # a row per choice
    values: Array = field(init=False)
    policy: Indices | None = None  # a cycle's last choices, and the LU factors that go with them
    factors: Any = None

    def evaluate(self, x: Array) -> None:
        self.values = self._candidates(x)
        x[self.targets] = np.maximum.reduce(self.values)

    def pull_back(self, slopes: Array) -> None:
        slopes[self.columns] += self._chosen(self.values.argmax(axis=0)).T @ slopes[self.targets]

    def _candidates(self, x: Array) -> Array:
        return self.matrix.dot(x[self.columns]).reshape(self.shift.shape) + self.shift

    def _chosen(self, policy: Indices) -> Array:
        return self.matrix[policy * len(policy) + np.arange(len(policy))]


class _Cycle(_Level):
    """A level that feeds itself; its own variables are its first columns. Solved by policy iteration."""

    def evaluate(self, x: Array) -> None:
        x[self.targets] = 0.0
        outside, each = self._candidates(x), np.arange(len(self.targets))
        if self.policy is None:
            self.policy = outside.argmax(axis=0)
        for _ in range(_POLICY_ROUNDS):
            if self.factors is None:
                self.factors = dgetrf(np.eye(len(each)) - self._chosen(self.policy)[:, : len(each)])[:2]
            x[self.targets] = own = dgetrs(*self.factors, outside[self.policy, each])[0]
            values = self._candidates(x)
            better = np.maximum.reduce(values) - own > _POLICY_GAIN * (1 + np.abs(own))
            if not better.any():
                return
            self.policy, self.factors = np.where(better, values.argmax(axis=0), self.policy), None

    def pull_back(self, slopes: Array) -> None:
        if self.policy is not None and self.factors is not None:
            through = dgetrs(*self.factors, slopes[self.targets], trans=1)[0]
            slopes[self.columns] += self._chosen(self.policy).T @ through


class Envelope:
    """Computes the ``least`` columns of a program from its other columns."""

    def __init__(self, program: Program, least: Indices) -> None:
        matrix, (count, size) = program.matrix, program.matrix.shape
        self._is_least = np.zeros(size, dtype=bool)
        self._is_least[least] = True
        row_of = np.repeat(np.arange(count), np.diff(matrix.indptr))
        self._side = np.where(np.isfinite(program.row_upper), 1.0, -1.0)
        self._touching = np.flatnonzero(self._is_least[matrix.indices])
        self._touched_rows = np.unique(row_of[self._touching])
        self._touching_side = self._side[row_of[self._touching]]
        self._falling = matrix.data[self._touching] * self._touching_side < 0
        pivots = self._touching[self._falling]
        self.rows = row_of[pivots]  # the rows that bound a least variable from below
        targets = matrix.indices[pivots]
        if len(np.unique(self.rows)) < len(pivots) or len(np.unique(targets)) < len(least):
            raise StructureError
        self._lay_out(matrix, pivots, targets)
        self._matrix = None
        self.refresh(program)

    def refresh(self, program: Program) -> None:
        """Take the program's numbers, provided that their signs still fit."""
        if (np.isfinite(program.row_lower) & np.isfinite(program.row_upper))[self._touched_rows].any():
            raise StructureError
        if program.matrix is not self._matrix:
            data = program.matrix.data
            if not np.array_equal(data[self._touching] * self._touching_side < 0, self._falling):
                raise StructureError
            self._scale = -1 / data[self._pivots]
            self._entries[self._places] = data[self._taken] * self._scale[self._slots]
            self._matrix = program.matrix
            for level in self._levels:
                level.factors = None
        sides = np.where(self._side > 0, program.row_upper, program.row_lower)
        np.multiply(sides[self._slot_rows], -self._scale, out=self._shifts)

    def evaluate(self, x: Array) -> None:
        """Fill in the least columns of x."""
        for level in self._levels:
            level.evaluate(x)

    def forget(self) -> None:
        """Start the next fixed point cold."""
        for level in self._levels:
            level.policy = level.factors = None

    def pull_back(self, slopes: Array) -> None:
        """Carry slopes (a column each) from the least variables to the others, at the last point evaluated."""
        for level in reversed(self._levels):
            if slopes[level.targets].any():
                level.pull_back(slopes)

    def _lay_out(self, matrix: sparse.csr_array, pivots: Indices, targets: Indices) -> None:
        """Give each level a dense matrix within one buffer, and note where each of the program's entries goes."""
        numbered = sparse.csr_array((np.arange(1, matrix.nnz + 1), matrix.indices, matrix.indptr), matrix.shape)
        order = np.argsort(targets, kind="stable")
        counts = np.bincount(targets, minlength=matrix.shape[1])
        starts = np.cumsum(counts) - counts
        empty = np.zeros(0, dtype=np.intp)
        plans, chosen, places, taken, slots = [], [empty], [empty], [empty], [empty]
        filled = slot = 0
        for members, cyclic in _levels(numbered[self.rows].tocoo(), targets, self._is_least):
            choices = np.minimum(np.arange(counts[members].max())[:, None], counts[members] - 1)
            picks = order[starts[members] + choices].ravel()
            entries = numbered[self.rows[picks]].tocoo()
            keep = entries.data - 1 != pivots[picks][entries.row]
            row, column = entries.row[keep].astype(np.intp), entries.col[keep]
            columns = np.setdiff1d(column, members)
            columns = np.concatenate([members, columns]) if cyclic else columns.astype(np.intp)
            position = np.zeros(matrix.shape[1], dtype=np.intp)
            position[columns] = np.arange(len(columns))
            plans.append((_Cycle if cyclic else _Level, members, columns, filled, slot, len(picks)))
            chosen.append(picks)
            places.append(filled + row * len(columns) + position[column])
            taken.append(entries.data[keep] - 1)
            slots.append(slot + row)
            filled, slot = filled + len(picks) * len(columns), slot + len(picks)
        self._places, self._taken, self._slots, picks = map(np.concatenate, (places, taken, slots, chosen))
        self._pivots, self._slot_rows = pivots[picks], self.rows[picks]
        self._entries, self._shifts = np.zeros(filled), np.zeros(slot)
        self._levels = [
            kind(
                members,
                columns,
                self._entries[start : start + rows * len(columns)].reshape(rows, len(columns)),
                self._shifts[first : first + rows].reshape(-1, len(members)),
            )
            for kind, members, columns, start, first, rows in plans
        ]


def _levels(entries: sparse.coo_array, targets: Indices, is_least: np.ndarray) -> list[tuple[Indices, bool]]:
    """The least variables in groups that depend only on earlier groups, but for one that may depend on itself."""
    size = len(is_least)
    edge = is_least[entries.col] & (entries.col != targets[entries.row])
    graph = sparse.csr_array((np.ones(edge.sum()), (entries.col[edge], targets[entries.row[edge]])), (size, size))
    _, component = connected_components(graph, connection="strong")
    late = np.bincount(component)[component] > 1
    for _ in range(size):  # whatever follows a cycle joins it
        following = (graph.T @ late > 0) | late
        if (following == late).all():
            break
        late = following
    levels, waiting = [], is_least & ~late
    needs = np.bincount(graph.indices, minlength=size)
    while len(ready := np.flatnonzero(waiting & (needs == 0))):
        levels.append((ready, False))
        waiting[ready] = False
        needs -= np.bincount(graph[ready].indices, minlength=size)
    return [*levels, (np.flatnonzero(late), True)] if late.any() else levels
