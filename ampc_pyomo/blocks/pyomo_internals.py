"""The only module that touches Pyomo's private attributes. Its test compares each with the public way.

The public properties cost ten times as much as the slots behind them, and a step reads or writes thousands.
"""

from collections.abc import Callable, Iterable
from operator import attrgetter
from typing import Any

from pyomo.core.base.component import ActiveComponent
from pyomo.core.base.param import IndexedParam, ParamData
from pyomo.core.base.set import Reals
from pyomo.opt import OptSolver

value_of = attrgetter("_value")  # of a Var or a mutable Param
expression_of = attrgetter("_expr")  # of a Constraint
is_active = attrgetter("_active")
is_fixed = attrgetter("_fixed")
stated_bounds = attrgetter("_lb", "_ub")  # of a Var: None, numbers or expressions
# While these give the same objects, a Var's bounds, domain and fixing stand.
VARIABLE_STATE = [attrgetter(slot) for slot in ("_lb", "_ub", "_domain", "_fixed")]


def restricted_among(variables: list[Any]) -> list[Any]:
    """The Vars that are fixed, or have a bound or any other domain than the reals."""
    return [v for v in variables if v._fixed or v._lb is not None or v._ub is not None or v._domain is not Reals]


def values_in(members: list[Any]) -> list[Any]:
    """The values of some Vars or mutable Params."""
    return [member._value for member in members]


def members_of(component: Any) -> Any:
    """A view of a component's members, in the order in which they were made."""
    return component._data.values()


def state_of_rows(rows: Any) -> tuple[bool, int, int]:
    """Of a watched Constraint: whether it is active, how often it has changed, and how many members it has."""
    return rows._active, rows.changes, len(rows._data)


def switchable_components(block: Any) -> list[Any]:
    """A block's own components that can be deactivated, active or not."""
    return [component for component, _ in block._decl_order if isinstance(component, ActiveComponent)]


def assign(members: Iterable[Any], values: Iterable[Any]) -> None:
    """Give Vars or mutable Params these very objects as values, without validation."""
    for member, value in zip(members, values, strict=True):
        member._value = value


def populate(param: Any, keys: Iterable[Any], values: Iterable[float]) -> None:
    """Give an empty mutable Param a member for each key of its index, without validation."""
    members = param._data
    for key, value in zip(keys, values, strict=True):
        member = members[key] = ParamData(param)
        member._index, member._value = key, value


def assign_unless_fixed(variables: Iterable[Any], values: Iterable[float]) -> None:
    for variable, value in zip(variables, values, strict=True):
        if not variable._fixed:
            variable._value = value


def made_of(member_class: type) -> Callable[[Any], Any]:
    """Decorate an indexed component's class, to make its members of this class."""

    def decorate(component_class: Any) -> Any:
        component_class._ComponentDataClass = member_class
        return component_class

    return decorate


class NotifiedParam(IndexedParam):
    """Calls ``forget`` whenever a member is set. The members stay plain: some interfaces know no subclass of them."""

    def forget(self) -> None:
        """Drop whatever was derived from the values."""

    def _validate_value(self, *arguments: Any, **named: Any) -> None:
        self.forget()
        super()._validate_value(*arguments, **named)


def attach_symbols(results: Any, symbols: Any) -> None:
    """Tell ``model.solutions.load_from`` which components the names in a solver's results stand for."""
    results._smap = symbols


def parse_options(text: str) -> dict[str, Any]:
    """Solver options from ``name=value name=value``, as Pyomo's own solvers read them."""
    return dict(OptSolver._options_string_to_dict(text))
