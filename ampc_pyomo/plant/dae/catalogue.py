"""A model's Vars, Params and Expressions, by their names without the time index.

``tank[2].h[0.5]`` is ``tank[2].h``. What a Reference points to takes the Reference's name, if it is first asked for so.
"""

from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.indexed_component_slice import IndexedComponent_slice
from pyomo.dae import ContinuousSet, DerivativeVar
from pyomo.network.port import Port, PortData

from ampc_pyomo.errors import InputError, suggest

_NAMED = (pyo.Var, DerivativeVar, pyo.Param, pyo.Expression)


class Catalogue:
    """Looks names up in a model. It only reads the model.

    Args:
        renames: Whether a Reference lends its name when it is given as a component too, and not only as text.

    Attributes:
        copies: For each name, its component at each time, or under ``None`` if it has no time index.
        aliases: The names that References have lent, by the model's own.
    """

    def __init__(self, model: Any, renames: bool = False) -> None:
        if not hasattr(model, "component_objects") or not model.is_constructed():
            raise InputError("model", "give a ConcreteModel, or an instance made with create_instance()")
        self.model = model
        self.time = _time_set(model)
        self.copies: dict[str, dict[float | None, Any]] = {}
        self.aliases: dict[str, str] = {}
        self._renames, self._asked = renames, set[str]()
        self._places: dict[int, tuple[str, float | None]] = {}
        self._members: dict[int, list[str]] = {}
        for component in model.component_objects(_NAMED):
            if component.ctype is pyo.Param and not component.mutable:
                continue
            sparse = component.ctype is pyo.Param and component.is_indexed()
            for data in component.sparse_values() if sparse else component.values():
                name, time = self.place(data)
                self.copies.setdefault(name, {})[time] = data
                self._members.setdefault(id(component), []).append(name)

    def place(self, data: Any) -> tuple[str, float | None]:
        """The name of a Var, Param or constraint, and the time at which it stands."""
        if id(data) not in self._places:
            parts, time, level = [], None, data
            while level is not None and level is not self.model:
                component = level.parent_component()
                index = list(_index(level))
                if (position := _position(component, self.time, len(index))) is not None:
                    time = index.pop(position)
                parts.append(component.local_name + (f"[{','.join(map(str, index))}]" if index else ""))
                level = component.parent_block()
            self._places[id(data)] = ".".join(reversed(parts)), time
        name, time = self._places[id(data)]
        return self.aliases.get(name, name), time

    def names(self, given: Any, field: str) -> list[str]:
        """The names that a component, a slice, a name or a list of these stands for."""
        found = [self.aliases.get(name, name) for name in self._names(given, field)]
        self._asked.update(found)
        return found

    def rename(self, name: str, alias: str) -> None:
        if name in self.copies and name not in self._asked and alias not in self.copies:
            self.aliases[name], self.copies[alias] = alias, self.copies.pop(name)

    def _names(self, given: Any, field: str) -> list[str]:
        if isinstance(given, str):
            found = [name for name in (*self.copies, *self.aliases) if given in (name, _without_last_index(name))]
            found = found or self._referred(given)
            component = None if found else self._component(given)
            if not found and not _is_constant(component):
                raise InputError(
                    f"{field}.{given}",
                    f"is no Var or mutable Param of the model; {suggest(given, self.copies)}",
                )
            return found or self.names(component, field)
        if _is_constant(given):
            raise InputError(f"{field}.{given.name}", "is a constant in the equations; declare it with mutable=True")
        if hasattr(given, "parent_component") and not isinstance(given, IndexedComponent_slice):
            if given.is_indexed() and given.is_reference():
                public = self._renames and given.model() is self.model and not given.local_name.startswith("_")
                return (public and self._referred(given.name)) or self.names(list(given.values()), field)
            found = self._members.get(id(given), []) if given.is_indexed() else [self.place(given)[0]]
            if not found or not (given.is_indexed() or any(given is d for d in self._all(found[0]))):
                raise InputError(f"{field}.{given.name}", "is no Var or mutable Param that this model uses")
            return list(dict.fromkeys(found))
        if not isinstance(given, Iterable):
            raise InputError(field, f"holds {given!r}; give Vars, mutable Params or their names")
        return list(dict.fromkeys(name for item in given for name in self.names(item, field)))

    def keyed(self, given: Any, field: str) -> dict[str, Any]:
        """A mapping or a list of pairs, with each key replaced by the names that it stands for."""
        pairs = list(given.items() if hasattr(given, "items") else given or ())
        if not all(isinstance(pair, tuple | list) and len(pair) == 2 for pair in pairs):
            raise InputError(field, "give a mapping by name, or a list of (component, value) pairs")
        return {name: value for key, value in pairs for name in self.names(key, field)}

    def units(self, name: str) -> Any:
        """The Pyomo units of a name, or ``None``."""
        component = self._all(name)[0].parent_component()
        return None if component.ctype is pyo.Expression else component.get_units()

    def _component(self, path: str) -> Any:
        """What a dotted path leads to, through blocks and ports."""
        owner, _, last = path.rpartition(".")
        with suppress(OSError, LookupError, ValueError, AssertionError):  # a text that Pyomo cannot parse
            parent = self.model.find_component(owner) if owner else self.model
            if isinstance(parent, Port | PortData):
                return parent.vars.get(last)
            return parent.component(last) if hasattr(parent, "component") else None
        return None

    def _referred(self, given: str) -> list[str]:
        """The names behind a Reference, or behind one of its members."""
        path, found = _without_last_index(given), []
        reference = self._component(path)
        if getattr(reference, "ctype", None) not in _NAMED or not reference.is_reference():
            return []
        for key, data in reference.items():
            (name, time), index = self.place(data), list(key if isinstance(key, tuple) else [key])
            if time in index:
                position = _position(reference, self.time, len(index))
                index.pop(index.index(time) if position is None else position)
            alias = path + (f"[{','.join(map(str, index))}]" if index else "")
            if given in (path, alias):
                self.rename(name, alias)
                found.append(self.aliases.get(name, name))
        return list(dict.fromkeys(found))

    def _all(self, name: str) -> list[Any]:
        return list(self.copies.get(name, {}).values())


def _is_constant(component: Any) -> bool:
    return isinstance(component, pyo.Param) and not component.mutable


def _without_last_index(name: str) -> str:
    return name.rpartition("[")[0] if name.endswith("]") else name


def _index(data: Any) -> tuple[Any, ...]:
    index = data.index()
    return () if index is None else index if isinstance(index, tuple) else (index,)


def _position(component: Any, time: Any, length: int) -> int | None:
    """Where time stands in a component's indices."""
    factors = list(component.index_set().subsets()) if component.is_indexed() else []
    for count, factor in enumerate(factors):
        if factor is time:
            if all(other.dimen is not None for other in factors[:count]):
                return sum(other.dimen for other in factors[:count])
            return length - 1 - sum(other.dimen for other in factors[count + 1 :])
    return None


def _time_set(model: Any) -> Any:
    """The one ContinuousSet of the model's derivatives; of several, the one that is named like time."""
    derivatives = [c for c in model.component_objects((pyo.Var, DerivativeVar)) if isinstance(c, DerivativeVar)]
    sets: list[ContinuousSet] = list(
        {id(axis): axis for derivative in derivatives for axis in derivative.get_continuousset_list()}.values()
    )
    if not sets:
        raise InputError("model", "has no DerivativeVar; state its dynamics with pyomo.dae")
    named = sets if len(sets) == 1 else [axis for axis in sets if axis.local_name.lower() in ("t", "time")]
    if len(named) != 1:
        raise InputError(
            "model",
            f"has derivatives along {', '.join(axis.name for axis in sets)}; name the time set `time`",
        )
    return named[0]
