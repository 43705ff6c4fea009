"""A Constraint and a Param that keep track of the changes to their members, so that nobody need visit each."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pyomo.core.base.constraint import ConstraintData, IndexedConstraint

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.pyomo_internals import NotifiedParam, assign, made_of, members_of, populate, value_of
from ampc_pyomo.errors import InputError


class _WatchedData(ConstraintData):
    __slots__ = ()

    def activate(self) -> None:
        _live(self.parent_component()).changes += 1
        super().activate()

    def deactivate(self) -> None:
        _live(self.parent_component()).changes += 1
        super().deactivate()

    def set_value(self, expr: Any) -> None:
        component = _live(self.parent_component())
        component.changes += 1
        super().set_value(expr)
        if component.rewritten is not None:
            component.rewritten.append(self)


@made_of(_WatchedData)
class WatchedConstraint(IndexedConstraint):
    """An indexed Constraint like any other. Problem P has thousands of rows, and a compiled copy of it can tell
    from ``changes`` that they all stand, without visiting each.

    Once ``rewritten`` is a list, each member that gets another expression is appended to it.
    """

    changes = 0
    rewritten: list[Any] | None = None


class WatchedParam(NotifiedParam):
    """A mutable indexed Param like any other, which also holds its values as an array, in the order of ``members``."""

    _numbers: Array | None = None

    def begin(self, values: Array) -> None:
        """Make the members, with these values in the order of the index."""
        populate(self, self.index_set(), values.tolist())
        self.members = np.fromiter(members_of(self), dtype=object, count=len(values))
        self._numbers = values.copy()

    def numbers(self) -> Array:
        """The values, with NaN where there is none. It is the same array for as long as they stand: do not alter it."""
        if self._numbers is None:
            values = map(value_of, self.members)
            self._numbers = np.array([np.nan if value is self.NoValue else value for value in values], dtype=float)
        return self._numbers

    def store(self, values: ArrayLike) -> None:
        """Take new values, without validation."""
        new = np.array(values, dtype=float).reshape(len(self.members))
        changed = (new != self.numbers()).nonzero()[0]
        if 2 * len(changed) > len(new):
            assign(members_of(self), new.tolist())
        elif len(changed):
            assign(self.members[changed].tolist(), new[changed].tolist())
        if len(changed):
            self._numbers = new

    def store_values(self, *arguments: Any, **named: Any) -> None:
        self.forget()
        super().store_values(*arguments, **named)

    def forget(self) -> None:
        """Read the members again when their values are next wanted."""
        self._numbers = None


def _live(component: Any) -> Any:
    """Refuse a change through a reference that has outlived a reassembly, since it would have no effect."""
    if component is None or (component.rewritten is not None and component.parent_block() is None):
        raise InputError("model", "no longer holds this row, which was stated anew; look it up in the block again")
    return component
