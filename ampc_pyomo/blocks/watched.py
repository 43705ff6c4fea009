"""A Constraint that counts the changes to its members."""

from typing import Any

from pyomo.core.base.constraint import ConstraintData, IndexedConstraint


class _WatchedData(ConstraintData):
    __slots__ = ()

    def activate(self) -> None:
        self.parent_component().changes += 1
        super().activate()

    def deactivate(self) -> None:
        self.parent_component().changes += 1
        super().deactivate()

    def set_value(self, expr: Any) -> None:
        self.parent_component().changes += 1
        super().set_value(expr)


class WatchedConstraint(IndexedConstraint):
    """An indexed Constraint like any other. Problem P has thousands of rows, and a compiled copy of it can tell
    from ``changes`` that they all stand, without visiting each."""

    _ComponentDataClass = _WatchedData
    changes = 0
