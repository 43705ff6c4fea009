"""A user's edits to problem P's own components: each is kept when the block takes new data, or refused."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import store, values_of
from ampc_pyomo.blocks.watched import WatchedConstraint, WatchedParam
from ampc_pyomo.errors import InputError

_OWN_ROW = "deactivate it, and add a Constraint of your own under another name"


class Edits:
    """Remembers the block as it was assembled, and so can tell what a user has changed.

    Rows that were deactivated or deleted stay off, by name and index. A row, Param or Expression that was given
    other content holds until new data would overwrite it, and is refused then. Vars need no care: they outlive
    a reassembly, with their bounds and fixings.
    """

    def __init__(self, block: Any) -> None:
        self._block = block
        self._rows: dict[str, Any] = {}
        self._numbers: dict[str, Array] = {}
        self._formulas: list[tuple[Any, Any]] = []
        self._off: dict[str, list[Any] | None] = {}  # the indices, or None for the whole component

    def own_rows(self) -> list[Any]:
        """The Constraints that the block declared."""
        return list(self._rows.values())

    def rewritten_rows(self) -> list[Any]:
        """The block's own rows that are in force with an expression of the user's."""
        watched = [rows for rows in self._rows.values() if isinstance(rows, WatchedConstraint)]
        rewritten = [row for rows in watched if rows.parent_block() is not None for row in rows.rewritten or ()]
        return list({id(row): row for row in rewritten if row.active and row.parent_component() is not None}.values())

    def store(self, numbers: dict[str, ArrayLike]) -> None:
        """Give the block's Params new values; or give none, if that would overwrite one that the user set."""
        params = [self._refuse_numbers(name) for name in numbers]
        for param, (name, values) in zip(params, numbers.items(), strict=True):
            store(param, values)
            self._numbers[name] = _values(param)

    def before_reassembly(self) -> None:
        """Note what is to be kept, and refuse what cannot be."""
        for name, rows in self._rows.items():
            present = self._block.component(name)
            if present is not None and present is not rows:
                raise InputError(present.name, "replaces rows that the controller must now state anew; rename it")
        for row in self.rewritten_rows():
            raise InputError(row.name, f"was rewritten, and the controller must now state it anew; {_OWN_ROW}")
        for name in self._numbers:
            self._refuse_numbers(name)
        for member, formula in self._formulas:
            if member.expr is not formula:
                member.expr = formula
                cure = "add to `cost`, or declare an Expression of your own"
                raise InputError(member.name, f"is stated by the controller, so your change is undone; {cure}")
        for name, rows in self._rows.items():
            if rows.parent_block() is None or not rows.active:
                self._off[name] = None
            else:
                idle = [index for index, row in rows.items() if not row.active] if getattr(rows, "changes", 1) else ()
                deleted = (
                    [index for index in rows.index_set() if index not in rows]
                    if len(rows) < len(rows.index_set())
                    else ()
                )
                self._off[name] = [*idle, *deleted]

    def after_reassembly(self, owned: list[str], formulas: list[Any]) -> None:
        """Take note of the components and Expressions that the block has declared, and switch rows off again."""
        components = {name: self._block.component(name) for name in owned}
        self._rows = {name: rows for name, rows in components.items() if rows.ctype is pyo.Constraint}
        self._numbers = {name: _values(param) for name, param in components.items() if param.ctype is pyo.Param}
        self._formulas = [(member, member.expr) for formula in formulas for member in formula.values()]
        for name, rows in self._rows.items():
            rows.changes = 0
            if (off := self._off.get(name, ())) is None:
                rows.deactivate()
            for index in off or ():
                if index not in rows:  # an empty row keeps its place, in case it comes back
                    rows.index_set().add(index)
                    rows[index] = pyo.Constraint.Feasible
                rows[index].deactivate()
            rows.rewritten = []

    def _refuse_numbers(self, name: str) -> Any:
        """The Param of this name, unless the user has set it."""
        param, stored = self._block.component(name), self._numbers[name]
        if (present := _values(param)) is not stored and not np.array_equal(present, stored, equal_nan=True):
            store(param, stored)
            cure = "state what you want with a Param and a Constraint or cost of your own"
            raise InputError(param.name, f"is set by the controller, so your change is undone; {cure}")
        return param


def _values(param: Any) -> Array:
    return param.numbers() if isinstance(param, WatchedParam) else values_of(param)
