"""A Constraint that keeps track of the changes to its members."""

from typing import Any

from pyomo.core.base.constraint import ConstraintData, IndexedConstraint

from ampc_pyomo.blocks.pyomo_internals import made_of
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


def _live(component: Any) -> Any:
    """Refuse a change through a reference that has outlived a reassembly, since it would have no effect."""
    if component is None or (component.rewritten is not None and component.parent_block() is None):
        raise InputError("model", "no longer holds this row, which was stated anew; look it up in the block again")
    return component
