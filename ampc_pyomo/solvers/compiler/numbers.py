"""Vectors and sparse matrices that follow a model's mutable Params."""

from itertools import chain
from operator import is_
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_mutable_parameters
from scipy import sparse

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.blocks.watched import WatchedParam
from ampc_pyomo.errors import InputError
from ampc_pyomo.solvers.compiler.terms import is_bare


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
        self._finite = finite
        self._values: list[float] = []
        self._arrays: list[Array] = []
        self._numbers = np.full(size, np.nan)

    def refresh(self) -> Array:
        """The vector, which is the same object for as long as its numbers stand."""
        values, arrays = [1.0, *map(_number, self._loose)], [param.numbers() for param in self._watched]
        if values != self._values or not all(map(is_, arrays, self._arrays)):
            numbers = self._map @ np.concatenate([values, *arrays])
            if not np.isfinite(numbers).all() and (np.isnan(numbers).any() or np.isinf(numbers[: self._finite]).any()):
                raise _refusal(self._used)
            self._values, self._arrays = values, arrays
            if (numbers != self._numbers).any():
                self._numbers = numbers
        return self._numbers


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
        self._pattern = (
            columns.astype(np.int32),
            np.searchsorted(rows, np.arange(shape[0] + 1)).astype(np.int32),
        )
        self._entries, self._shape = Numbers(slot, source, factor, len(keys), sources), shape
        self._data: Array | None = None

    def refresh(self) -> sparse.csr_array:
        data = self._entries.refresh()
        if data is not self._data:
            self._data, self._matrix = data, sparse.csr_array((data, *self._pattern), shape=self._shape)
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
