"""Checking what a caller hands to a step."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array, all_true, as_array, by_name, has_nan
from ampc_pyomo.errors import ContradictionError, InputError, suggest
from ampc_pyomo.plant.description import AnyPlant
from ampc_pyomo.plant.loads import load_ranges, load_rates
from ampc_pyomo.tolerances import MAX_HORIZON, ZERO
from ampc_pyomo.tubes.protocol import Memory, Sample

_ABSURD = 1e10  # typical sizes; instruments mark a bad value with numbers such as 1e30
_LONGEST_PREVIEW = 10 * MAX_HORIZON  # values beyond these are not kept, so that a step's time stays bounded


@dataclass(frozen=True, eq=False)
class Refusals:
    """The calls of ``step`` that have raised since the last move. Each may have stood for a sample of its own.

    Args:
        reading: The last one's, if it was sound. A call with the same reading tries that same sample again.
        bad_input: Whether any was refused for its arguments, and not for the plant's state.
    """

    count: int = 0
    reading: Array | None = None
    bad_input: bool = False

    def doubt(self, reading: Array | None) -> int:
        """How many samples may have passed unseen before the one with this reading."""
        if reading is None or self.reading is None or np.isnan(reading).all():
            return self.count
        return self.count - np.array_equal(reading, self.reading, equal_nan=True)

    def after(self, reading: Array | None, error: BaseException) -> "Refusals":
        return Refusals(self.doubt(reading) + 1, reading, self.bad_input or isinstance(error, InputError))


class SampleReader:
    """Reads the arguments of a step for one plant. ``sizes`` are its variables' typical sizes."""

    def __init__(self, plant: AnyPlant, sizes: Array) -> None:
        self._plant, self._sensors = plant, plant.sensors
        self._field = "measured state" if self._sensors == tuple(plant.states) else "reading"
        self._usual = plant.sensor_rows @ plant.x_operating
        self._absurd = _ABSURD * np.abs(plant.sensor_rows) @ sizes[: len(plant.variables)]
        self._measured = [name for name, load in plant.loads.items() if load.measured]
        self._ranges, self._rates = load_ranges(plant.loads), load_rates(plant.loads)
        self._no_loads = np.full((1, len(plant.loads)), np.nan)

    def reading(self, given: Any) -> Array:
        """One value per sensor, NaN where the caller gave None."""
        names = self._sensors
        if given is None:
            return np.full(len(names), np.nan)
        is_plain = given.__class__ is np.ndarray and given.dtype == float and given.shape == self._usual.shape
        if is_plain and all_true(np.abs(given - self._usual) <= self._absurd):
            return given.copy()
        given, absent = _without_none(given, names)
        try:
            reading = by_name(given, names, self._field)
        except InputError as error:
            cure = ", or None for a sensor that gave nothing" if "NaN" in error.problem else ""
            raise InputError(error.field, error.problem + cure) from None
        if absent:
            reading = np.where([name in absent for name in names], np.nan, reading)
        if (wild := np.abs(reading - self._usual) > self._absurd).any():
            problem = "is too far out of range to be a measurement; check the sensor, and give None while it fails"
            raise InputError(f"{self._field}.{names[int(wild.argmax())]}", problem)
        return reading

    def loads(self, given: Any, required: bool) -> Array:
        """A row for now and for each previewed sample, with NaN for a load that is not measured or gave None."""
        if given is None and not self._measured:
            return self._no_loads
        given = _named({} if given is None else given, "loads", self._measured)
        for name in given.keys() - self._measured:
            known = name in self._plant.loads
            cure = "leave it out, or state it with measured: true" if known else suggest(name, self._measured)
            raise InputError(f"loads.{name}", f"is no measured load; {cure}")
        if required and (missing := [name for name in self._measured if name not in given]):
            cure = "give each measured load at each step, with None where its sensor gave nothing"
            raise InputError("loads", f"has no value for {', '.join(missing)}; {cure}")
        courses = {name: _course(value, f"loads.{name}") for name, value in given.items() if value is not None}
        rows = np.repeat(self._no_loads, max(map(len, courses.values()), default=1), axis=0)
        for column, name in enumerate(self._plant.loads):
            if name in courses:
                rows[:, column] = courses[name][np.minimum(np.arange(len(rows)), len(courses[name]) - 1)]
        return rows

    def with_setpoint(self, memory: Memory, given: Any) -> Memory:
        """The memory with these setpoints; without any, with those that were previewed for the next sample."""
        if given is None:
            if not memory.preview:
                return memory
            due = {name: values[0] for name, values in memory.preview.items()}
            later = {name: values[1:] for name, values in memory.preview.items() if len(values) > 1}
            return replace(memory, setpoint={**memory.setpoint, **due}, preview=later)
        given = _named(given, "setpoint", self._plant.signals)
        courses = {name: _course(value, f"setpoint.{name}").tolist() for name, value in given.items()}
        setpoint = {name: values[0] for name, values in courses.items()}
        memory.tube.check_setpoint(setpoint)
        preview = {name: tuple(values[1:]) for name, values in courses.items() if len(set(values)) > 1}
        return replace(memory, setpoint=setpoint, preview=preview)

    def manual(self, given: Any, last: Array) -> dict[str, float]:
        """The operator's values by name. None leaves an input where it was."""
        inputs, values = list(self._plant.inputs), {}
        for name, value in ({} if given is None else _named(given, "manual", inputs)).items():
            if name not in inputs:
                raise InputError(f"manual.{name}", f"is not an input; {suggest(name, inputs)}")
            values[name] = float(last[inputs.index(name)] if value is None else as_array(value, f"manual.{name}", ()))
        return values

    def checked_loads(self, last: Array | None, sample: Sample) -> Array | None:
        """Where each measured load lies now. Raises ContradictionError if one has left its range or outrun its rate."""
        if not self._measured:
            return None
        now, reach = sample.loads[0], self._ranges
        if last is not None:
            reach = last + np.outer((1 + sample.doubt) * self._rates, [-1, 1])
        slack = ZERO * (np.ptp(self._ranges, axis=1) + np.abs(now))
        for i, (name, load) in enumerate(self._plant.loads.items()):
            low, high = load.range
            if now[i] < low - slack[i] or now[i] > high + slack[i]:
                raise ContradictionError(f"the load {name} is {now[i]:.6g}, outside its range [{low:g}, {high:g}]")
            if now[i] < reach[i, 0] - slack[i] or now[i] > reach[i, 1] + slack[i]:
                raise ContradictionError(
                    f"the load {name} has moved to {now[i]:.6g}, faster than its rate {load.rate:g}"
                )
        return np.where(np.isnan(now)[:, None], reach, now[:, None])

    def silent(self, sample: Sample) -> list[str]:
        """The sensors, of measured loads too, that gave nothing."""
        names = [self._sensors[i] for i in np.flatnonzero(np.isnan(sample.reading))] if has_nan(sample.reading) else []
        if self._measured:
            values = dict(zip(self._plant.loads, sample.loads[0], strict=True))
            names += [name for name in self._measured if np.isnan(values[name])]
        return names


def _without_none(given: Any, names: Sequence[str]) -> tuple[Any, list[str]]:
    """The same values with 0 for each None, and whose those are."""
    if isinstance(given, np.ndarray) and given.dtype != object:
        return given, []
    if (
        hasattr(given, "items")
        and not hasattr(given, "columns")
        and any(isinstance(key, str) for key, _ in given.items())
    ):
        if absent := [name for name, value in given.items() if value is None]:
            return {name: 0.0 if value is None else value for name, value in given.items()}, absent
    elif isinstance(given, list | tuple | np.ndarray) and np.ndim(np.array(given, dtype=object)) == 1:
        absent = [name for name, value in zip(names, given, strict=False) if value is None]
        return [0.0 if value is None else value for value in given], absent
    return given, []


def _named(given: Any, field: str, known: Sequence[str]) -> Mapping[str, Any]:
    if not hasattr(given, "keys"):
        example = f", such as {{{known[0]!r}: 1.0}}" if known else ""
        raise InputError(field, f"give values by name{example}")
    return given if isinstance(given, Mapping) else dict(given)


def _course(value: Any, field: str) -> Array:
    """A value, or a preview from this sample on."""
    values = np.atleast_1d(as_array(value, field))
    if values.ndim > 1 or not 0 < len(values) <= _LONGEST_PREVIEW:
        raise InputError(field, f"give a number, or a preview of 1 to {_LONGEST_PREVIEW} numbers from this sample on")
    return values
