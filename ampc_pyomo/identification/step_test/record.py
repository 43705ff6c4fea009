"""A step test's log on a regular grid, with its inputs held between rows."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from ampc_pyomo.arrays import Array
from ampc_pyomo.cases.outline import Outline
from ampc_pyomo.errors import InputError
from ampc_pyomo.identification.logs.reader import read_log
from ampc_pyomo.identification.logs.timeline import SAME_PERIOD, Log
from ampc_pyomo.identification.logs.timestamps import seconds_in

_FEWEST, _MOST = 30, 3000  # samples; a longer log is fitted on every so many
_BRIDGED = 10  # samples, or a fiftieth of the log: across a longer gap the inputs are not known


@dataclass(frozen=True, eq=False)
class Record:
    """``outputs`` has NaN where a reading is missing. ``sources`` are the inputs and then the measured loads.

    ``period`` is the time between their rows, in ``unit``. The log had ``every`` rows for each.
    """

    path: str
    outputs: Array
    sources: Array
    period: float
    unit: str
    every: int
    notes: tuple[str, ...]


@dataclass(frozen=True)
class _Columns:
    states: Sequence[str]
    inputs: Sequence[str]
    units: Mapping[str, str]
    sample_time: None = None


def source_names(outline: Outline) -> list[str]:
    return [*outline.plant.inputs, *(name for name, load in outline.plant.loads.items() if load.measured)]


def read_record(
    outline: Outline,
    log: str | Path | pd.DataFrame,
    columns: Mapping[str, str] | None,
    encoding: str | None,
    decimal: str | None,
) -> Record:
    plant, p = outline.plant, len(outline.plant.outputs)
    read = read_log(log, _Columns(plant.outputs, source_names(outline), plant.units), columns, encoding, decimal)
    period, unit, notes = _period(read, outline)
    known = ~np.isnan(read.values[:, p:]).any(axis=1)
    ticks, values, notes = read.ticks[known], read.values[known], [*read.notes, *notes]
    longest = max(_BRIDGED, len(ticks) // 50) if read.dated else 1
    rows = max(np.split(np.arange(len(ticks)), 1 + np.flatnonzero(np.diff(ticks) > longest)), key=len)
    if (~np.isnan(values[rows, :p])).sum(axis=0).min() < _FEWEST:
        raise InputError(read.source, f"has fewer than {_FEWEST} readings of an output in one stretch; log for longer")
    if len(rows) < len(ticks):
        first, last = (read.place(row) for row in np.flatnonzero(known)[rows[[0, -1]]])
        notes.append(f"The inputs are not known across long gaps, so only {first} to {last} were used.")
    ticks, values = ticks[rows] - ticks[rows[0]], values[rows]
    every = -(-int(ticks[-1] + 1) // _MOST)
    grid = np.arange((ticks[-1] + 1) // every * every)
    latest = ticks.searchsorted(grid, "right") - 1
    outputs = np.where((ticks[latest] == grid)[::every, None], values[latest[::every], :p], np.nan)
    if (~np.isnan(outputs)).sum(axis=0).min() < _FEWEST:
        raise InputError(read.source, "has too few readings of an output among its rows; export it at their period")
    if every > 1:
        notes.append(f"The log is long, so the fit took one reading in {every}, and the inputs' means between them.")
    sources = values[latest, p:].reshape(len(outputs), every, -1).mean(axis=1)
    return Record(read.source, outputs, sources, period * every, unit, every, tuple(notes))


def _period(log: Log, outline: Outline) -> tuple[float, str, list[str]]:
    """The time between the log's rows in the case's unit, that unit, and what had to be assumed."""
    sample_time, stated = outline.stated.sample_time, outline.plant.units.get("time", "")
    if log.period is None:
        return sample_time or 1.0, stated, [] if sample_time else ["Times are counted in rows of the log."]
    logged, wanted = seconds_in(log.unit), seconds_in(stated)
    if logged and wanted:
        return log.period * logged / wanted, stated, []
    unit = stated or next((name for name in ("s", "min", "h", "d") if seconds_in(name) == logged), log.unit)
    if logged and sample_time and sample_time < (1 - SAME_PERIOD) * log.period:
        problem = f"is {sample_time:g}, and the log has a row every {log.period:.4g} {log.unit}"
        raise InputError("plant.sample_time", f"{problem}; give its unit, as in plant.units: {{time: min}}")
    assumed = logged and (sample_time or stated)
    return log.period, unit, [f"The case's times are taken to be in the log's unit, {log.unit}."] if assumed else []
