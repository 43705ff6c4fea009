"""From a log file or a DataFrame to the plant's states and inputs, sample by sample."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Protocol

import numpy as np
import pandas as pd

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.identification.logs.columns import (
    COUNTERS,
    TIME,
    candidates,
    folded,
    match_columns,
    refuse_stacked,
    split_unit,
    time_columns,
)
from ampc_pyomo.identification.logs.numbers import read_numbers, without_markers
from ampc_pyomo.identification.logs.table import Table, file_table, frame_table
from ampc_pyomo.identification.logs.timeline import SAME_PERIOD, Log, in_order, thinned, ticked, usual_step
from ampc_pyomo.identification.logs.timestamps import are_stamps, read_stamps, seconds_in

# Times without a unit that lie in these ranges are dates: a spreadsheet's days, or Unix time.
_EPOCHS = {"d": (3e4, 7e4), "s": (6e8, 4e9), "ms": (6e11, 4e12), "us": (6e14, 4e15), "ns": (6e17, 4e18)}
# So many rows show whether a log has one tag a row.
_GLANCE = 10_000


class Logged(Protocol):
    """What the reader needs of a plant. ``states`` are the signals that answer the inputs."""

    @property
    def states(self) -> Sequence[str]: ...

    @property
    def inputs(self) -> Sequence[str]: ...

    @property
    def units(self) -> Mapping[str, str]: ...

    @property
    def sample_time(self) -> float | None: ...


def read_log(
    log: str | Path | pd.DataFrame,
    plant: Logged,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> Log:
    """Read the plant's states and inputs. ``columns`` gives the heading for a name, or for ``"time"``."""
    names, mapping = [*plant.states, *plant.inputs], {name: str(column) for name, column in (columns or {}).items()}
    for name in mapping.keys() - {*names, TIME}:
        raise InputError("--map", f"{name!r} is no state or input; {suggest(name, [*names, TIME])}")
    if isinstance(log, pd.DataFrame):
        table = frame_table(log)
    elif isinstance(log, str | Path):
        table = file_table(log, [mapping.get(name, name) for name in names], encoding)
    else:
        raise InputError("log", f"is a {type(log).__name__}; give a path or a pandas DataFrame")
    _check_headings(table, names, mapping)
    signals = match_columns(names, table.headings, mapping, table.source)
    given = None if TIME in names else mapping.get(TIME)
    clock = time_columns(table.headings, table.sample, signals, given, table.source)
    numbers, cells = _cells(table, signals + clock)
    texts, stamps = cells[: len(names)], [" ".join(parts) for parts in zip(*cells[len(names) :], strict=True)]
    wall_clock = are_stamps(stamps)
    numeric = [*texts, stamps] if stamps and not wall_clock else texts
    parsed = read_numbers(numeric, decimal, lambda row: f"{table.source}, {table.noun} {numbers[row]}")
    values = np.column_stack([without_markers(column) for column in parsed.T[: len(names)]])

    read = Log(table.source, table.noun, values, numbers, np.arange(len(values)), table.notes)
    read = _note_numbered(read, table, dict(zip(names, signals, strict=True)), mapping)
    for name, column, text, value in zip(names, signals, texts, values.T, strict=True):
        read = _note_missing(read, table.headings[column], text, np.isnan(value))
        read = _note_unit(read, name, table.units[column], plant.units.get(name, ""))
    if not clock:
        return _without_time(read)
    times, notes = read_stamps(stamps) if wall_clock else (parsed[:, -1], [])
    heading = table.headings[clock[-1]]
    _check_readable(read, heading, stamps, ~np.isfinite(times), 'give ISO times, or use --map "time=COLUMN"')
    read, times = in_order(replace(read, notes=(*read.notes, *notes)), times, wall_clock)
    if not wall_clock and folded(split_unit(heading)[0]) in COUNTERS and given is None:
        return ticked(read, times, 1.0)
    unit = "s" if wall_clock else _time_unit(heading, table.units[clock[-1]], times)
    return _on_samples(read, times, unit, plant)


def _check_headings(table: Table, names: Sequence[str], mapping: Mapping[str, str]) -> None:
    """Refuse a table whose form, and not a name's spelling, is why a column cannot be found."""
    missing = [wanted for name in names if not candidates(wanted := mapping.get(name, name), table.headings)]
    if not missing:
        return
    refuse_stacked(missing, table.headings, [cells for _, cells in islice(table.rows, _GLANCE)], table.source)
    if not table.headed:
        width = len(table.headings)
        flags = " ".join(f'--map "{name}={i}"' for i, name in enumerate(names[:2], max(width - len(names), 0) + 1))
        raise InputError(
            table.source,
            f"has no headings; add a line of them, or give each column by its number from 1 to {width}, as in {flags}",
        )


def _note_numbered(log: Log, table: Table, columns: Mapping[str, int], mapping: Mapping[str, str]) -> Log:
    """A number in --map may be a heading or a position, so say which column it chose."""
    chosen = [
        f"{name} from column {i + 1}, headed {table.headings[i].strip()!r}"
        for name, i in columns.items()
        if table.headed and mapping.get(name, name).strip().isdigit()
    ]
    return replace(log, notes=(*log.notes, f"Read {'; '.join(chosen)}.")) if chosen else log


def _cells(table: Table, columns: Sequence[int]) -> tuple[Array, list[Sequence[str]]]:
    """The numbers of the rows that are not empty, and the chosen columns."""
    pick = itemgetter(*columns)
    rows = [(number, *pick(cells)) for number, cells in table.rows if "".join(cells).strip()]
    if len(rows) < 2:
        raise InputError(table.source, "has fewer than two rows of data; give a longer log")
    numbers, *cells = zip(*rows, strict=True)
    return np.array(numbers), list(cells)


def _check_readable(log: Log, heading: str, cells: Sequence[str], missing: Array, cure: str) -> None:
    if (~missing).sum() < max(2, len(missing) / 10):
        row = int(missing.argmax())
        problem = f"cannot read {cells[row].strip()[:40]!r}, nor most of the column {heading.strip()!r}"
        raise InputError(f"{log.source}, {log.place(row)}", f"{problem}; {cure}")


def _note_missing(log: Log, heading: str, cells: Sequence[str], missing: Array) -> Log:
    _check_readable(log, heading, cells, missing, "give a plain number in each row")
    kinds = dict.fromkeys(repr(cells[row].strip()[:20]) for row in np.flatnonzero(missing)[:1000])
    return log.noting(missing, f"Missing values of {heading.strip()} ({', '.join(list(kinds)[:4])})")


def _note_unit(log: Log, name: str, logged: str, stated: str) -> Log:
    spelt = {folded(unit).replace("deg", "").replace("°", "") for unit in (logged, stated)}
    if not logged or not stated or len(spelt) == 1:
        return log
    note = f"The log gives {name} in {logged} and the case in {stated}. Nothing was converted."
    return replace(log, notes=(*log.notes, note))


def _without_time(log: Log) -> Log:
    """Rows as consecutive samples. An empty line is a gap, unless the whole file is spaced so."""
    steps = np.diff(log.numbers, prepend=log.numbers[0])
    gaps = steps > steps[1:].min()
    note = 'No time column was found, so each row counts as the next sample. --map "time=COLUMN" names one.'
    log = replace(log, ticks=log.ticks + np.cumsum(gaps), notes=(*log.notes, note), dated=not gaps.any())
    return log.noting(gaps, "Gaps at empty lines")


def _time_unit(heading: str, stated: str, times: Array) -> str:
    for unit in (stated, heading.replace("_", " ").replace("/", " ").rpartition(" ")[2]):
        if seconds_in(unit):
            return unit
    step = usual_step(times)
    for unit, (low, high) in _EPOCHS.items():
        if low < times.min() and times.max() < high and (unit != "d" or (step < 0.05 and np.ptp(times) < 1e3)):
            return unit
    return ""


def _on_samples(log: Log, times: Array, unit: str, plant: Logged) -> Log:
    period = usual_step(times)
    log = replace(ticked(log, times, period), period=period, unit=unit)
    if plant.sample_time is None:
        return log
    stated, sample_time = plant.units.get(TIME, ""), float(plant.sample_time)
    if logged := seconds_in(unit):
        lengths = {name: period * logged / (seconds_in(name) or 1.0) for name in (stated, "s", "min", "h", "d")}
        if not seconds_in(stated):
            fits = (name for name, step in lengths.items() if name and abs(step / sample_time - 1) <= SAME_PERIOD)
            stated = next(fits, "s")
            if seconds_in(stated) != logged:
                log = replace(log, notes=(*log.notes, f"plant.units gives no unit of time; {stated} was assumed."))
        period = lengths[stated]
    every = round(sample_time / period)
    if abs(every * period / sample_time - 1) > SAME_PERIOD:
        raise InputError(
            log.source,
            f"has a row every {f'{period:.4g} {stated}'.strip()}, but plant.sample_time is {sample_time:g}; "
            "state the plant at the log's sample time, or correct the unit of time in plant.units or the heading",
        )
    return log if every == 1 else thinned(log, every, len(plant.states))
