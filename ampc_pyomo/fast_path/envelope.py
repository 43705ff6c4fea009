"""The least tube for given corrections, and its slopes.

Each tube variable is bounded below by rows that rise with the other tube variables. So one solution is least in
every entry: a forward recursion with a maximum over rows, and a least fixed point where a section maps into
itself. It is convex and piecewise linear in the corrections, and the rows that attain the maxima give its slopes.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dgemv
from scipy.linalg.lapack import dgetrf, dgetrs
from scipy.sparse.csgraph import connected_components

from ampc_pyomo.arrays import Array, Indices, all_true, quickest
from ampc_pyomo.solvers.program import Program

# Policy iteration settles in a handful of rounds. If it does not, the check of the whole model refuses the result.
_POLICY_ROUNDS = 100
_POLICY_GAIN = 1e-12
_largest: Any = np.maximum.reduce


class StructureError(Exception):
    """The model lacks the structure that the fast path needs."""


class _Level:
    """Variables that are computed together: work[targets] = max over choices of matrix · work[inputs] + shift.

    The inputs lie side by side: the targets of the level before, then ``copies`` of the earlier targets at ``sources``,
    then copies of other variables. ``values`` has a row for each choice, and holds the shifts until it is evaluated.
    """

    def __init__(
        self, work: Array, inputs: slice, targets: slice, copies: slice, sources: Indices, matrix: Array, values: Array
    ) -> None:
        self.inputs, self.targets, self._copies, self._sources = inputs, targets, copies, sources
        self._work, self._given, self._found = work, work[inputs], work[targets]
        self._each = np.arange(len(self._found))
        self._values = values.reshape(-1, len(self._each))
        self._product = 1.0, matrix.T, self._given, 1.0, values, 0, 1, 0, 1, 1, 1  # values += matrix · given, in place
        self._matrix, self._choices = matrix, matrix.reshape(*self._values.shape, -1)
        self.policy: Indices | None = None  # a cycle's last choices, and the LU factors that go with them
        self.factors: Any = None

    def evaluate(self) -> None:
        if len(self._sources):
            self._work[self._copies] = self._work[self._sources]
        if len(self._given):
            dgemv(*self._product)
        _largest(self._values, 0, None, self._found)

    def pull_back(self, slopes: Array) -> None:
        self._pass_on(slopes, self._values.argmax(axis=0), slopes[self.targets])

    def _pass_on(self, slopes: Array, policy: Indices, through: Array) -> None:
        slopes[self.inputs] += self._choices[policy, self._each].T.dot(through)
        if len(self._sources):
            slopes[self._sources] += slopes[self._copies]


class _Cycle(_Level):
    """A level that feeds itself; its own variables are its last inputs. Solved by policy iteration."""

    def evaluate(self) -> None:
        each, own = self._each, self._found
        self._work[self._copies], own[:] = self._work[self._sources], 0.0
        outside = self._candidates()
        if self.policy is None:
            self.policy = outside.argmax(axis=0)
        for _ in range(_POLICY_ROUNDS):
            if self.factors is None:
                self.factors = dgetrf(np.eye(len(each)) - self._choices[self.policy, each, -len(each) :])[:2]
            own[:] = dgetrs(*self.factors, outside[self.policy, each])[0]
            values = self._candidates()
            gain = _largest(values) - own
            if all_true(gain <= _POLICY_GAIN) or not (better := gain > _POLICY_GAIN * (1 + np.abs(own))).any():
                return
            self.policy, self.factors = np.where(better, values.argmax(axis=0), self.policy), None

    def pull_back(self, slopes: Array) -> None:
        if self.policy is not None and self.factors is not None:
            self._pass_on(slopes, self.policy, dgetrs(*self.factors, slopes[self.targets], trans=1)[0])

    def _candidates(self) -> Array:
        return self._matrix.dot(self._given).reshape(self._values.shape) + self._values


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
            if np.count_nonzero((data[self._touching] * self._touching_side < 0) != self._falling):
                raise StructureError
            self._scale = -1 / data[self._pivots]
            self._entries[self._places] = data[self._taken] * self._scale[self._slots]
            self._matrix = program.matrix
            for level in self._levels:
                level.factors = None
        sides = np.where(self._side > 0, program.row_upper, program.row_lower)
        self._shifts = sides[self._slot_rows] * -self._scale

    def evaluate(self, x: Array) -> None:
        """Fill in the least columns of x."""
        self._work[self._given_at], self._values[...] = x[self._given], self._shifts
        for level in self._levels:
            level.evaluate()
        x[self._found] = self._work[self._found_at]

    def forget(self) -> None:
        """Start the next fixed point cold."""
        for level in self._levels:
            level.policy = level.factors = None

    def pull_back(self, slopes: Array) -> None:
        """Carry slopes (a column each) from the least variables to the others, at the last point evaluated."""
        direct = slopes[self._found]
        if not len(entries := direct.ravel().nonzero()[0]):
            return
        carried, last = np.zeros((len(self._work), slopes.shape[1])), self._found_at[entries[-1] // slopes.shape[1]]
        carried[self._found_at] = direct
        for level in reversed(self._levels):
            if level.targets.start <= last:
                level.pull_back(carried)
        slopes[self._sourced] += self._copied.dot(carried[self._given_at])

    def _lay_out(self, matrix: sparse.csr_array, pivots: Indices, targets: Indices) -> None:
        """Give each level its places in the work vector and a dense matrix within one buffer, and note where each of
        the program's entries goes.
        """
        numbered = sparse.csr_array((np.arange(1, matrix.nnz + 1), matrix.indices, matrix.indptr), matrix.shape)
        order = np.argsort(targets, kind="stable")
        counts = np.bincount(targets, minlength=matrix.shape[1])
        starts = np.cumsum(counts) - counts
        before = empty = np.zeros(0, dtype=np.intp)
        plans, held, chosen, places, taken, slots = [], [empty], [empty], [empty], [empty], [empty]
        home, position = np.zeros((2, matrix.shape[1]), dtype=np.intp)
        filled = slot = end = 0
        for members, cyclic in _levels(numbered[self.rows].tocoo(), targets, self._is_least):
            choices = np.minimum(np.arange(counts[members].max())[:, None], counts[members] - 1)
            picks = order[starts[members] + choices].ravel()
            entries = numbered[self.rows[picks]].tocoo()
            keep = entries.data - 1 != pivots[picks][entries.row]
            row, column = entries.row[keep].astype(np.intp), entries.col[keep]
            others = np.setdiff1d(column, np.concatenate([before, members]))
            earlier, given = others[self._is_least[others]], others[~self._is_least[others]]
            columns = np.concatenate([before, earlier, given, members if cyclic else empty])
            position[columns] = np.arange(len(columns))
            inputs, copies = slice(end - len(before), end - len(before) + len(columns)), slice(end, end + len(earlier))
            own = slice(end + len(others), end + len(others) + len(members))
            home[members], size = np.arange(own.start, own.stop), len(picks) * len(columns)
            spans = slice(filled, filled + size), slice(slot, slot + len(picks))
            plans.append((_Cycle if cyclic else _Level, (inputs, own, copies, home[earlier]), *spans))
            held += earlier, given, members
            chosen.append(picks)
            places.append(filled + row * len(columns) + position[column])
            taken.append(entries.data[keep] - 1)
            slots.append(slot + row)
            before, end, filled, slot = members, own.stop, filled + size, slot + len(picks)
        self._places, self._taken, self._slots, picks = map(np.concatenate, (places, taken, slots, chosen))
        self._pivots, self._slot_rows = pivots[picks], self.rows[picks]
        self._entries, self._values, self._work = np.zeros(filled), np.zeros(slot), np.zeros(end)
        variables = np.concatenate(held)  # whose value each place of the work vector holds
        self._given_at, self._found_at = np.flatnonzero(~self._is_least[variables]), np.sort(home[self._is_least])
        self._given, self._found = variables[self._given_at], variables[self._found_at]
        self._sourced, source = np.unique(self._given, return_inverse=True)
        copied = np.ones(len(source)), (source, np.arange(len(source)))
        self._copied = quickest(sparse.csr_array(copied, shape=(len(self._sourced), len(source))))
        self._levels = [
            kind(self._work, *where, self._entries[span].reshape(rows.stop - rows.start, -1), self._values[rows])
            for kind, where, span, rows in plans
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
