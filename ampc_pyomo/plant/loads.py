"""Loads: outside signals that push the plant about."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array, as_array, by_name
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.tolerances import MAX_LOADS


@dataclass(frozen=True, eq=False)
class Load:
    """A disturbance variable (DV), such as a feed flow. Its value at a sample acts until the next.

    Args:
        range: ``(low, high)``, in absolute units.
        rate: Its largest change per sample. By default it may jump anywhere in its range.
        measured: Whether each step is told its value, which is then fed forward.
        B: In a state-space plant, its column: what one unit adds to each state, in order or by name.
        nominal: Its value at the operating point, from which it acts. ``operating_point`` may give this too.
        model_error: In a state-space plant, what each unit away from ``nominal`` adds to each state's disturbance
            bound.

    >>> Load(range=(0, 2), rate=0.1, B={"level": 0.05}).measured
    False
    """

    range: Any
    rate: float | None = None
    measured: bool = False
    B: Any = None
    nominal: float = 0.0
    model_error: Any = None


def checked_loads(given: Any, states: Sequence[str] | None = None) -> dict[str, Load]:
    """Loads by name, from :class:`Load` objects or mappings of their fields. Only with ``states`` has each a column."""
    check_load_count(given)
    return {name: _checked(load, f"plant.loads.{name}", states) for name, load in given.items()}


def check_load_count(given: Any) -> None:
    if not isinstance(given, Mapping) or len(given) > MAX_LOADS:
        raise InputError("plant.loads", f"give at most {MAX_LOADS} loads by name, each with its range")


def take_nominals(operating_point: Any, loads: Mapping[str, Load]) -> tuple[Any, dict[str, Load]]:
    """The operating point without the loads that it names, and the loads with those values as their ``nominal``."""
    if not loads or not hasattr(operating_point, "keys"):
        return operating_point, dict(loads)
    point = dict(operating_point)
    named = {
        name: float(as_array(point.pop(name), f"plant.operating_point.{name}", ())) for name in loads & point.keys()
    }
    return point, {name: replace(load, nominal=named.get(name, load.nominal)) for name, load in loads.items()}


def load_ranges(loads: Mapping[str, Load]) -> Array:
    """One row (low, high) per load."""
    return np.reshape([load.range for load in loads.values()], (-1, 2))


def load_rates(loads: Mapping[str, Load]) -> Array:
    """Each load's largest change per sample, which is never more than its range."""
    stated = np.array([np.inf if load.rate is None else load.rate for load in loads.values()])
    return np.minimum(stated, np.ptp(load_ranges(loads), axis=1))


def load_nominals(loads: Mapping[str, Load]) -> Array:
    return np.array([load.nominal for load in loads.values()])


def _checked(load: Any, where: str, states: Sequence[str] | None) -> Load:
    if isinstance(load, Mapping):
        known = [field.name for field in fields(Load)]
        for key in load.keys() - known:
            raise InputError(f"{where}.{key}", f"is unknown; {suggest(key, known)}")
        load = replace(Load(None), **load)
    if not isinstance(load, Load) or load.range is None:
        raise InputError(f"{where}.range", "is missing; give [low, high]")
    low, high = as_array(load.range, f"{where}.range", (2,), "(low, high)").tolist()
    if low >= high:
        cure = "swap them" if low > high else "leave some room between them"
        raise InputError(f"{where}.range", f"low {low:g} is not below high {high:g}; {cure}")
    rate = None if load.rate is None else float(as_array(load.rate, f"{where}.rate", ()))
    if rate is not None and rate < 0:
        raise InputError(f"{where}.rate", "is negative; give the largest change per sample, as a magnitude")
    if not isinstance(load.measured, bool | np.bool_):
        raise InputError(f"{where}.measured", f"is {load.measured!r}; give true or false")
    nominal = float(as_array(load.nominal, f"{where}.nominal", ()))
    if states is None:
        for key in ("B", "model_error"):
            if getattr(load, key) is not None:
                raise InputError(f"{where}.{key}", "belongs to a state-space plant; remove it")
        return Load((low, high), rate, bool(load.measured), None, nominal)
    if load.B is None:
        raise InputError(f"{where}.B", f"is missing; give its effect on each of {', '.join(states)}")
    error = by_name(load.model_error, states, f"{where}.model_error", 0.0)
    if (error < 0).any():
        raise InputError(f"{where}.model_error", "holds a negative bound; give each as a magnitude")
    return Load((low, high), rate, bool(load.measured), by_name(load.B, states, f"{where}.B", 0.0), nominal, error)
