"""Turning what users pass into checked, read-only arrays."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ampc_pyomo.errors import InputError, suggest

Array = NDArray[Any]  # of floats; NumPy's hints lose track of the width too often to say so
Indices = NDArray[np.intp]


def as_array(value: Any, field: str, shape: tuple[int, ...] | None = None, meaning: str = "") -> Array:
    """A finite, read-only copy of ``value``. A matrix of one row or column may be given flat."""
    try:
        if np.iscomplexobj(value):
            raise TypeError
        array = np.array(value, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(field, "must hold real numbers only, in rows of equal length") from None
    if shape is not None and array.shape != shape:
        flat = array.ndim < len(shape) and array.size == np.prod(shape) and array.size in (0, max(shape))
        if not flat:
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
    if hasattr(value, "keys") and any(isinstance(key, str) for key in value.keys()):  # noqa: SIM118
        value = dict(value)  # a pandas Series too
    if isinstance(value, Mapping):
        for name in value:
            if name not in names:
                raise InputError(f"{field}.{name}", f"unknown name; {suggest(name, names)}")
        if default is None and (missing := [name for name in names if name not in value]):
            raise InputError(field, f"has no value for {', '.join(missing)}; give one for each name")
        value = [as_array(value.get(name, default), f"{field}.{name}", ()) for name in names]
    return as_array(value, field, (len(names),), f"({', '.join(names)})")


def whole_number(value: Any, field: str, lowest: int, highest: int) -> int:
    """``value`` as an int within the given range."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or not lowest <= value <= highest:
        raise InputError(field, f"is {value!r}; give a whole number from {lowest} to {highest}")
    return int(value)


def settle(instance: object, **fields: Any) -> None:
    """Store the checked form of a frozen dataclass's fields."""
    for name, value in fields.items():
        object.__setattr__(instance, name, value)
