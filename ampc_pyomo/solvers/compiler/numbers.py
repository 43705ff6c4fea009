"""Vectors and sparse matrices that follow a model's mutable Params."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_mutable_parameters
from scipy import sparse

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.blocks.pyomo_internals import value_of
from ampc_pyomo.errors import InputError
from ampc_pyomo.solvers.compiler.terms import is_bare


class Numbers:
    """A vector that is linear in some of the sources. Its first ``finite`` entries, by default all, must be finite."""

    def __init__(
        self, slot: Indices, source: Indices, factor: Array, size: int, sources: list[Any], finite: int | None = None
    ) -> None:
        self._finite = finite
        used = np.unique(source[source > 0]).tolist()
        bare = [i for i in used if is_bare(sources[i])]
        general = [i for i in used if not is_bare(sources[i])]
        place = np.zeros(len(sources), dtype=np.intp)
        place[bare + general] = np.arange(1, len(used) + 1)
        self._bare, self._general = [sources[i] for i in bare], [sources[i] for i in general]
        self._map = sparse.csr_array((factor, (slot, place[source])), shape=(size, len(used) + 1))
        self._seen: list[Any] = []

    def refresh(self) -> Array:
        values = [1.0, *map(value_of, self._bare), *map(_number, self._general)]
        if values != self._seen:
            try:
                numbers = self._map @ np.array(values, dtype=float)
            except (TypeError, ValueError):
                numbers = np.array([np.nan])
            if not np.isfinite(numbers).all() and (np.isnan(numbers).any() or np.isinf(numbers[: self._finite]).any()):
                raise _refusal(self._bare + self._general)
            self._seen, self._numbers = values, numbers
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
