"""Turning what users pass into checked, read-only arrays."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from ampc_pyomo.errors import InputError, suggest

Array = NDArray[Any]  # of floats; NumPy's hints lose track of the width too often to say so
Indices = NDArray[np.intp]

_DENSE = 4000  # entries


def as_array(value: Any, field: str, shape: tuple[int, ...] | None = None, meaning: str = "") -> Array:
    """A finite, read-only copy of ``value``.

    A matrix of one row or column may be given flat, and a vector as one row or column.
    """
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(field, "must hold real numbers only, in rows of equal length") from None
    if shape is not None and array.shape != shape:
        flat = array.ndim < len(shape) and array.size == np.prod(shape) and array.size in (0, max(shape))
        upright = len(shape) == 1 and array.shape in ((*shape, 1), (1, *shape))
        if not flat and not upright:
            wanted, given = (" × ".join(map(str, sizes)) or "one number" for sizes in (shape, array.shape))
            raise InputError(field, f"has size {given}; it must have size {wanted} {meaning}".rstrip())
        array = array.reshape(shape)
    if not np.isfinite(array).all():
        raise InputError(field, "holds NaN or infinity; give finite numbers")
    array.flags.writeable = False
    return array


def by_name(value: Any, names: Sequence[str], field: str, default: float | None = None) -> Array:
    """A vector in the order of ``names``, from a sequence or from anything keyed by name.

    Names left out take ``default``; without one they are an error.
    """
    if value is None and default is not None:
        value = {}
    if hasattr(value, "keys") and not isinstance(value, Mapping):
        value = _pandas_vector(value, names, field)
    if isinstance(value, Mapping):
        for name in value:
            if name not in names:
                raise InputError(f"{field}.{name}", f"unknown name; {suggest(name, names)}")
        if default is None and (missing := [name for name in names if name not in value]):
            raise InputError(field, f"has no value for {', '.join(missing)}; give one for each name")
        value = [as_array(value.get(name, default), f"{field}.{name}", ()) for name in names]
    return as_array(value, field, (len(names),), f"({', '.join(names)})")


def labelled_matrix(value: Any, rows: Sequence[str], columns: Sequence[str], field: str, meaning: str = "") -> Array:
    """A finite, read-only matrix whose rows and columns are in the order of the given names.

    ``value`` is nested lists, an array, a DataFrame, or a mapping of rows, each a mapping or a list. On each axis,
    text labels are matched by name and must all be there; an axis that is only numbered is taken by position.

    >>> labelled_matrix({"b": {"u": 2}, "a": {"u": 1}}, ["a", "b"], ["u"], "B").tolist()
    [[1.0], [2.0]]
    """
    shape = (len(rows), len(columns))
    if hasattr(value, "columns"):
        labels = list(value.index), list(value.columns)
        if set(rows) != set(columns) and (set(labels[0]) == set(columns) or set(labels[1]) == set(rows)):
            raise InputError(field, f"has its labels on the wrong axis; transpose it {meaning}".rstrip())
        down, across = _order(labels[0], rows, field, "row"), _order(labels[1], columns, field, "column")
        return as_array(np.asarray(value)[np.ix_(down, across)], field, shape, meaning)
    if hasattr(value, "keys"):
        if len(rows) == 1 and rows[0] not in value and all(np.isscalar(entry) for _, entry in value.items()):
            value = [value]  # the only row, labelled by column
        else:
            value = _in_order(value, rows, field, "row")
    if isinstance(value, list | tuple) and len(value) == len(rows):
        value = [
            _in_order(row, columns, f"{field}.{name}", "column") if hasattr(row, "keys") else row
            for name, row in zip(rows, value, strict=True)
        ]
    return as_array(value, field, shape, meaning)


def _in_order(keyed: Any, names: Sequence[str], field: str, kind: str) -> list[Any]:
    entries = list(keyed.items())
    return [entries[position][1] for position in _order([label for label, _ in entries], names, field, kind)]


def _order(labels: list[Any], names: Sequence[str], field: str, kind: str) -> list[int]:
    """Where each name is among ``labels``; or their own order, if they are rising whole numbers."""
    if all(isinstance(label, int | np.integer) for label in labels) and all(a < b for a, b in pairwise(labels)):
        return list(range(len(labels)))
    for label in labels:
        if label not in names:
            raise InputError(field, f"has the unknown {kind} {label!r}; {suggest(label, names)}")
        if labels.count(label) > 1:
            raise InputError(field, f"has the {kind} {label!r} twice; give each once")
    if missing := [name for name in names if name not in labels]:
        raise InputError(field, f"has no {kind} for {', '.join(missing)}; give one for each name")
    return [labels.index(name) for name in names]


def _pandas_vector(value: Any, names: Sequence[str], field: str) -> Any:
    """A Series, or a DataFrame of one row or column: as a dict if it is labelled with text, else as it is."""
    if hasattr(value, "columns"):
        height, width = value.shape
        if height == 1 and (width != 1 or value.index[0] not in names):
            value = value.iloc[0]
        elif width == 1 and (value.columns[0] not in names or any(label in names for label in value.index)):
            value = value.iloc[:, 0]
        else:
            raise InputError(field, f"is a table of {height} rows; give one row, with a value for each name")
    labels = list(value.keys())
    if not any(isinstance(label, str) for label in labels):
        return value
    if len(set(labels)) < len(labels):
        raise InputError(field, f"has the label {max(labels, key=labels.count)!r} twice; give each name once")
    return dict(value)


def whole_number(value: Any, field: str, lowest: int, highest: int) -> int:
    """``value`` as an int within the given range."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not lowest <= value <= highest:
        raise InputError(field, f"is {value!r}; give a whole number from {lowest} to {highest}")
    return int(value)


def settle(instance: object, **fields: Any) -> None:
    """Store the checked form of a frozen dataclass's fields."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)


def square_root(weight: Array, negligible: float = 0.0) -> Array:
    """A matrix L with LᵀL = ``weight``, in which eigenvalues up to ``negligible`` count as zero."""
    values, vectors = np.linalg.eigh(weight)
    return np.sqrt(np.where(values > negligible, values, 0.0))[:, None] * vectors.T


def has_nan(vector: Array) -> bool:
    """Several times quicker than ``np.isnan(vector).any()`` on the short vectors of a step."""
    return any(map(math.isnan, vector.tolist()))


def all_true(conditions: np.ndarray) -> bool:
    """Likewise for ``conditions.all()``."""
    return b"\0" not in conditions.tobytes()


def quickest(matrix: sparse.csr_array) -> Any:
    """The matrix in the form whose ``dot`` is quicker: a sparse product costs several microseconds to begin."""
    return matrix.toarray() if matrix.shape[0] * matrix.shape[1] <= _DENSE else matrix
