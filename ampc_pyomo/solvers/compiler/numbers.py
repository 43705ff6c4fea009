"""Vectors and sparse matrices that follow a model's mutable Params."""

from copy import copy
from itertools import accumulate, chain, pairwise
from operator import is_
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_mutable_parameters
from scipy import sparse

from ampc_pyomo.arrays import Array, Indices, all_true, quickest
from ampc_pyomo.blocks.watched import WatchedParam
from ampc_pyomo.errors import InputError
from ampc_pyomo.solvers.compiler.terms import is_bare

_REMEMBERED = 8  # sets of Params that change together; a closed loop has few


class Numbers:
    """A vector that is linear in some of the sources. Its first ``finite`` entries, by default all, must be finite."""

    def __init__(
        self, slot: Indices, source: Indices, factor: Array, size: int, sources: list[Any], finite: int | None = None
    ) -> None:
        used, place = np.unique(source[source > 0]).tolist(), np.zeros(len(sources), dtype=np.intp)
        owners = [sources[i].parent_component() if is_bare(sources[i]) else None for i in used]
        loose = [i for i, owner in zip(used, owners, strict=True) if not isinstance(owner, WatchedParam)]
        self._watched = list({id(owner): owner for owner in owners if isinstance(owner, WatchedParam)}.values())
        self._loose, self._used = [sources[i] for i in loose], [sources[i] for i in used]
        # The map acts on the number 1, the loose sources, and all members of each watched Param.
        members = chain(self._loose, *(param.members.tolist() for param in self._watched))
        column = {key: k for k, key in enumerate(map(id, members), start=1)}
        place[used] = [column[key] for key in map(id, self._used)]
        self._map = sparse.csr_array((factor, (slot, place[source])), shape=(size, len(column) + 1))
        self._finite = size if finite is None else finite
        ends = accumulate([1, len(self._loose), *(len(param.members) for param in self._watched)])
        self._spans = [slice(*pair) for pair in pairwise(ends)]
        self._sources, self._seen = np.ones(len(column) + 1), list[Any]([None] * len(self._spans))
        self._parts: dict[tuple[int, ...], tuple[Indices, Any] | None] = {}
        self._numbers: Array | None = None

    def refresh(self) -> Array:
        """The vector, which is the same object for as long as its numbers stand."""
        loose, seen, old = list(map(_number, self._loose)), self._seen, self._numbers
        present = [seen[0] if loose == seen[0] else loose, *map(WatchedParam.numbers, self._watched)]
        if old is not None and all(map(is_, present, seen)):
            return old
        changed = tuple([k for k, values in enumerate(present) if values is not seen[k]])
        self._numbers = None  # until they are known to be sound
        for k in changed:
            self._sources[self._spans[k]] = present[k]
        self._seen = present
        if old is not None and (part := self._part(changed)) is not None and all_true(np.isfinite(self._sources)):
            numbers, fresh = old.copy(), part[1].dot(self._sources)
            stand = all_true(fresh == old[part[0]])
            numbers[part[0]] = fresh
        else:
            fresh = numbers = self._map @ self._sources
            stand = old is not None and all_true(fresh == old)
        if not all_true(np.isfinite(fresh)) and (np.isnan(numbers).any() or np.isinf(numbers[: self._finite]).any()):
            raise _refusal(self._used)
        self._numbers = old if old is not None and stand else numbers
        return self._numbers

    def _part(self, changed: tuple[int, ...]) -> tuple[Indices, Any] | None:
        """The entries that these sources act on, and their rows of the map; None where the whole is as quick."""
        if changed not in self._parts and len(self._parts) < _REMEMBERED:
            acting = np.concatenate([np.arange(len(self._sources))[self._spans[k]] for k in changed])
            slots = np.flatnonzero(np.diff(self._map[:, acting].indptr))
            self._parts[changed] = (slots, quickest(self._map[slots])) if 4 * len(slots) < self._map.shape[0] else None
        return self._parts.get(changed)


class Matrix:
    """A sparse matrix of fixed pattern that is linear in some of the sources."""

    def __init__(
        self,
        row: Indices,
        column: Indices,
        source: Indices,
        factor: Array,
        shape: tuple[int, int],
        sources: list[Any],
    ) -> None:
        keys, slot = np.unique(row * shape[1] + column, return_inverse=True)
        rows, columns = np.divmod(keys, max(shape[1], 1))
        pattern = columns.astype(np.int32), np.searchsorted(rows, np.arange(shape[0] + 1)).astype(np.int32)
        self._entries = Numbers(slot, source, factor, len(keys), sources)
        self._matrix = sparse.csr_array((np.zeros(len(keys)), *pattern), shape=shape)

    def refresh(self) -> sparse.csr_array:
        if (data := self._entries.refresh()) is not self._matrix.data:
            self._matrix = copy(self._matrix)  # a new array would check the pattern again
            self._matrix.data = data
        return self._matrix


def _number(source: Any) -> float:
    try:
        return float(pyo.value(source, exception=False))
    except (ArithmeticError, TypeError, ValueError):
        return np.nan


def _refusal(sources: list[Any]) -> InputError:
    """The error for the first source that is no finite number, named by its Param where one is to blame."""
    for is_wrong in (np.isnan, np.isinf):
        for source in sources:
            if is_wrong(_number(source)):
                culprit = next((p for p in identify_mutable_parameters(source) if is_wrong(_number(p))), source)
                return InputError(str(culprit), "has no value, or is no finite number; give it one")
    return InputError("model", "has a coefficient that is no finite number; correct it")
