"""Putting a log's rows in order, and on the plant's samples."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.errors import InputError
from ampc_pyomo.identification.logs.timestamps import HOUR

# A step this far from the usual one is still one sample: whole-second stamps on a 4 s period stay within it.
_JITTER = 0.26
# Less jitter than this is the rounding of the stamps, and not worth a note.
_STEADY = 0.01
# A mean step this far from the sample time is the same period. More would bias every rate by as much.
SAME_PERIOD = 0.02


@dataclass(frozen=True, eq=False)
class Log:
    """Rows of states, then inputs, in time order and with NaN for missing values.

    ``ticks`` count samples: rows follow each other without a gap where theirs differ by one. ``numbers`` are
    the rows' places in the source. ``dated`` is false if a gap's length is unknown. ``period`` is the time
    between the source's rows, where it gives one, in ``unit``, where it names one.
    """

    source: str
    noun: str
    values: Array
    numbers: Indices
    ticks: Indices
    notes: tuple[str, ...] = ()
    dated: bool = True
    period: float | None = None
    unit: str = ""

    def place(self, row: int) -> str:
        return f"{self.noun} {self.numbers[row]}"

    def taking(self, rows: Array) -> "Log":
        return replace(self, values=self.values[rows], numbers=self.numbers[rows], ticks=self.ticks[rows])

    def noting(self, rows: Array, fact: str) -> "Log":
        """The log with a note on the rows that a mask marks, if there are any."""
        if not rows.any():
            return self
        note = f"{fact}: {rows.sum():,}, the first at {self.place(int(rows.argmax()))}."
        return replace(self, notes=(*self.notes, note))


def in_order(log: Log, times: Array, wall_clock: bool) -> tuple[Log, Array]:
    """The log and its times, oldest first and without repeated rows."""
    known = np.isfinite(times)
    log, times = log.noting(~known, "Rows left out for want of a time").taking(known), times[known]
    if (np.diff(times) < 0).sum() > (np.diff(times) > 0).sum():
        log, times = log.taking(np.arange(len(times))[::-1]), times[::-1]
    repeated = pd.DataFrame(np.column_stack([times, log.values])).duplicated().to_numpy()
    log, times = log.noting(repeated, "Repeated rows left out").taking(~repeated), times[~repeated]
    steps = np.diff(times, prepend=np.nan)
    if 4 * (steps == 0).sum() > len(times) or not (steps > 0).any():
        raise InputError(
            log.source,
            "has too few distinct times to tell its samples apart; export the time with its seconds and "
            'their fractions, or choose another column with --map "time=COLUMN"',
        )
    usual = np.median(steps[steps > 0])
    put_back = wall_clock & (steps < 0) & (np.abs(steps + HOUR - usual) <= _JITTER * usual)
    log = log.noting(put_back, "Clock changes, taken as gaps")
    times = times + (HOUR + usual) * np.cumsum(put_back)
    ordered = np.diff(np.sort(times))
    if (np.diff(times) < 0).any() and ordered.min() > (1 - _JITTER) * np.median(ordered):
        order = np.argsort(times)
        log, times = log.noting(steps < 0, "Rows put back in time order").taking(order), times[order]
    clash = np.diff(times, prepend=np.nan) == 0
    values = np.where(np.roll(clash, -1)[:, None], np.nan, log.values)
    log = replace(log, values=values).noting(clash, "Times left out for having two different rows")
    return log.taking(~clash), times[~clash]


def usual_step(times: Array) -> float:
    """The mean of the steps that are no gaps."""
    steps = np.diff(times)
    steps = steps[steps > 0]
    middle = np.quantile(steps, 0.5, method="lower")
    return float(steps[np.abs(steps - middle) <= middle / 2].mean())


def ticked(log: Log, times: Array, period: float) -> Log:
    """The log with a gap wherever a step is not one period."""
    steps = np.diff(times, prepend=times[0] - period) / period
    regular = np.abs(steps - 1) <= _JITTER
    if 2 * regular.sum() <= len(steps):
        raise InputError(log.source, "has no steady period; export it again with one row per sample")
    lengths = np.where(regular, 1, np.clip(np.round(steps), 2, 1e12)).astype(np.intp)
    log = replace(log, ticks=np.cumsum(lengths) - 1, dated=bool((steps > 0).all()))
    log = log.noting(~regular & (steps > 0), "Gaps in time").noting(steps < 0, "Restarts of the time, taken as gaps")
    if (jitter := np.abs(steps[regular] - 1).max()) > _STEADY:
        note = f"Steps differ from the usual one by up to {jitter:.0%}. The disturbance bound must cover that."
        log = replace(log, notes=(*log.notes, note))
    return log


def thinned(log: Log, every: int, states: int) -> Log:
    """Every so many rows of a faster log. An input that moved within a sample counts as missing."""
    inputs = log.values[:, states:]
    moved = np.concatenate([[True], (inputs[1:] != inputs[:-1]).any(axis=1) | (np.diff(log.ticks) != 1)])
    phases, counts = np.unique(log.ticks[moved] % every, return_counts=True)
    rows = np.flatnonzero(log.ticks % every == phases[counts.argmax()])
    spell = np.cumsum(moved)
    held = spell[rows] == spell[np.minimum(rows + every - 1, len(spell) - 1)]
    if 2 * held.sum() <= len(rows):
        raise InputError(
            log.source,
            f"has {every} rows per sample, and its inputs move between them; "
            "state the plant at the log's own sample time",
        )
    log = log.taking(rows)
    log.values[~held, states:] = np.nan
    note = f"The log has {every} rows per sample, so one in {every} was used."
    log = replace(log, ticks=log.ticks // every, notes=(*log.notes, note))
    return log.noting(~held, "Samples left out because an input was not held")
