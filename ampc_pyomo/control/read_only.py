"""Copies of limits and settings that refuse to be changed, since a live controller would not notice."""

from copy import copy
from dataclasses import fields, is_dataclass
from typing import Any, NoReturn, TypeVar

import numpy as np

from ampc_pyomo.arrays import settle
from ampc_pyomo.errors import InputError

T = TypeVar("T")


def refuse_change(field: str) -> NoReturn:
    cure = (
        "make a new Controller" if field in ("plant", "solvers") else "call controller.update(limits=..., settings=...)"
    )
    raise InputError(f"controller.{field}", f"is read-only on a live controller; {cure}")


class _ReadOnly(dict[Any, Any]):
    def __init__(self, entries: Any, field: str) -> None:
        super().__init__(entries)
        self._field = field

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        refuse_change(self._field)

    __setitem__ = __delitem__ = __ior__ = clear = pop = popitem = setdefault = update = _refuse

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)  # a copy is the user's to change


def read_only(value: T, field: str) -> T:
    """A deep copy of a dataclass whose mappings, lists and arrays cannot be changed."""
    frozen: Any = value
    if is_dataclass(value):
        frozen = copy(value)
        settle(frozen, **{member.name: read_only(getattr(value, member.name), field) for member in fields(value)})
    elif isinstance(value, dict):
        frozen = _ReadOnly({key: read_only(member, field) for key, member in value.items()}, field)
    elif isinstance(value, list):
        frozen = tuple(read_only(member, field) for member in value)
    elif hasattr(value, "copy"):
        frozen = value.copy()
        if isinstance(frozen, np.ndarray):
            frozen.flags.writeable = False
    return frozen
