"""What a simulation schedules by step: loads, sensors that give nothing, manual inputs, and updates."""

from collections.abc import Mapping, Sequence, Sized
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from ampc_pyomo.arrays import Array, as_array, whole_number
from ampc_pyomo.control.settings import ControllerSettings
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.plant.description import AnyPlant
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.plant.loads import load_nominals, load_ranges, load_rates
from ampc_pyomo.tolerances import ZERO

MAX_STEPS = 1_000_000
MAX_UPDATES = 10_000  # each is checked against the plant when the case is made
_PREVIEWED = ("setpoints", "loads")
EVENTS = (*_PREVIEWED, "missing", "manual", "updates")
_FIXED = ("method", "estimator", "guarantee")

T = TypeVar("T")


def check_length(schedule: Any, name: str) -> None:
    """Raise if a schedule has too many entries or rows, before any of them is read."""
    most = MAX_UPDATES if name == "updates" else MAX_STEPS + 1
    if isinstance(schedule, Sized) and getattr(schedule, "ndim", None) != 0 and len(schedule) > most:
        raise InputError(f"simulation.{name}", f"has {len(schedule):,} entries; give at most {most:,}")


def unreached(simulation: Any) -> list[str]:
    """A remark for each schedule with entries that the run ends before. Previewed ones still have an effect."""
    remarks = []
    for name in EVENTS:
        schedule, end = getattr(simulation, name), simulation.steps + simulation.preview * (name in _PREVIEWED)
        if isinstance(schedule, Mapping) and (late := [step for step in schedule if step >= end]):
            last = f"the run's last step is {simulation.steps - 1}"
            remarks.append(f"simulation.{name}.{late[0]} is never reached: {last}; raise simulation.steps")
    return remarks


def by_step(schedule: Any, name: str) -> dict[int, Any]:
    """A schedule's entries, in the order of their steps."""
    if not isinstance(schedule, Mapping):
        raise InputError(f"simulation.{name}", "give entries by step, such as {10: ...}")
    entries = {whole_number(step, f"simulation.{name}.{step}", 0, MAX_STEPS): entry for step, entry in schedule.items()}
    return dict(sorted(entries.items()))


def values_by_step(schedule: Any, name: str, may_be_none: bool = False) -> dict[int, dict[str, Any]]:
    """The same, where each entry holds numbers by name."""
    checked = {}
    for step, entry in by_step(schedule, name).items():
        where = f"simulation.{name}.{step}"
        if not hasattr(entry, "items"):
            raise InputError(where, "give values by name")
        checked[step] = {
            key: None if value is None and may_be_none else float(as_array(value, f"{where}.{key}", ()))
            for key, value in entry.items()
        }
    return checked


def held(schedule: Mapping[int, T], steps: int, before: T) -> tuple[T, ...]:
    """Each step's entry: the latest one that is due."""
    return tuple(before := schedule.get(step, before) for step in range(steps))


def require_known(schedule: Mapping[int, Any], name: str, known: Sequence[str], kind: str) -> None:
    for step, entry in schedule.items():
        for key in entry:
            if key not in known:
                raise InputError(f"simulation.{name}.{step}.{key}", f"is no {kind}; {suggest(key, known)}")


def load_course(given: Any, plant: AnyPlant, steps: int) -> Array:
    """The loads at each step and at the end. Each starts at its value for step 0, and moves toward a new one at its
    rate.
    """
    names = list(plant.loads)
    if not isinstance(given, Mapping):
        rows = as_array(given, "simulation.loads")
        if rows.ndim != 2 or rows.shape[1] != len(names) or len(rows) < steps:
            raise InputError("simulation.loads", f"give entries by step, or {steps} rows of {', '.join(names)}")
        return rows[np.minimum(np.arange(steps + 1), len(rows) - 1)]
    require_known(given, "loads", names, "load")
    rates = np.array([np.inf if load.rate is None else load.rate for load in plant.loads.values()])
    aim = np.clip(load_nominals(plant.loads), *load_ranges(plant.loads).T)
    course = np.empty((steps + 1, len(names)))
    for k in range(steps + 1 if names else 0):
        for name, value in given.get(k, {}).items():
            aim[names.index(name)] = value
        course[k] = np.clip(aim, course[k - 1] - rates, course[k - 1] + rates) if k else aim
    return course


def load_cautions(given: Any, plant: AnyPlant, steps: int) -> list[str]:
    """Where the simulated loads break their stated ranges or rates."""
    course, (low, high) = load_course(given, plant, steps), load_ranges(plant.loads).T
    slack = ZERO * (high - low + np.abs(course).max(axis=0))
    faults = {
        "outside its range": ((course < low - slack) | (course > high + slack)).any(axis=0),
        "faster than its rate": (np.abs(np.diff(course, axis=0)) > load_rates(plant.loads) + slack).any(axis=0),
    }
    names = list(plant.loads)
    if isinstance(given, Mapping):
        for step, entry in given.items():
            for name in (
                n for n in entry if step and plant.loads[n].rate == 0 and entry[n] != course[0, names.index(n)]
            ):
                raise InputError(
                    f"simulation.loads.{step}.{name}", "cannot move, since its rate is 0; give it at step 0"
                )
    return [
        f"simulation.loads takes {names[i]} {fault}" for fault, which in faults.items() for i in np.flatnonzero(which)
    ]


def silent_sensors(entry: Any, where: str) -> Any:
    """An entry of ``missing``: some sensors' names, or the word all."""
    if (isinstance(entry, str) and entry != "all") or not isinstance(entry, str | list | tuple | None):
        raise InputError(where, "give a list of sensors, an empty one for none, or the word all")
    return entry if entry == "all" else tuple(entry or ())


def updated(
    limits: Limits, settings: ControllerSettings, change: Any, inputs: Sequence[str], where: str
) -> tuple[Limits, ControllerSettings]:
    """The limits and settings after one entry of ``updates``. What it does not name stays."""
    if not isinstance(change, Mapping) or not all(isinstance(part, Mapping) for part in change.values()):
        raise InputError(where, "give limits, controller or both, each with its changes by name")
    for key in change.keys() - {"limits", "controller"}:
        raise InputError(f"{where}.{key}", f"is unknown; {suggest(key, ['limits', 'controller'])}")
    bounds, tuning = dict(change.get("limits", {})), change.get("controller", {})
    known = [field.name for field in fields(settings) if field.name not in _FIXED]
    for key in tuning.keys() - known:
        raise InputError(f"{where}.controller.{key}", f"cannot be updated; {suggest(key, known)}")
    moves = bounds.pop("moves", {})
    if not isinstance(moves, Mapping):
        raise InputError(f"{where}.limits.moves", "give the largest change per step by name")
    for name in (name for name in moves if name not in inputs):
        raise InputError(f"{where}.limits.moves.{name}", f"is not an input; {suggest(name, inputs)}")
    moves = {name: move for name, move in {**limits.moves, **moves}.items() if move is not None}
    mixed = dict(limits.mixed)
    for name in mixed.keys() & bounds.keys():
        low, high = Limits({name: bounds.pop(name)}).bounds[name]
        mixed[name] = replace(mixed[name], low=low, high=high)
    return replace(limits, bounds={**limits.bounds, **bounds}, mixed=mixed, moves=moves), replace(settings, **tuning)
