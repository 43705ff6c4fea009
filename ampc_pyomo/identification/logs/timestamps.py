"""From dates and times of day to seconds."""

import re
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ampc_pyomo.arrays import Array

HOUR, DAY = 3600.0, 86400.0
_SECONDS = {
    "ns": 1e-9,
    "us µs": 1e-6,
    "ms msec millisecond milliseconds": 1e-3,
    "s sec secs second seconds": 1.0,
    "min mins minute minutes": 60.0,
    "h hr hrs hour hours": HOUR,
    "d day days": DAY,
}
_CLOCK = re.compile(
    r"T?(\d+):(\d\d?)(?::(\d\d?))?(?:[.,](\d+))?\s*(?:([ap])\.?\s?m\b\.?)?"
    r"\s*(?:Z\b|(?:UTC|GMT)?([-+])(\d\d?):?(\d\d)?\b|[A-Z]{3,4}\b)?",
    re.IGNORECASE,
)
_STAMP = re.compile(r"\d:\d|\d[-/.]\d+[-/.]\d+\s*$|\d{4}[-/]\d\d?[-/]\d|\d[- ][A-Za-z]{3}|[A-Za-z]{3} \d")
_DAY_OR_MONTH = re.compile(r"\D*\d\d?[-/.]\s?\d")
_COMPACT = re.compile(r"^(\d{8})[T _]?(\d\d)(\d\d)(\d\d)(?=\D|$)")


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, if it is one."""
    return next((length for words, length in _SECONDS.items() if unit.strip().lower() in words.split()), None)


def are_stamps(cells: Sequence[str]) -> bool:
    """Whether a time column holds dates or times of day, and not plain numbers."""
    filled = [cell.strip() for cell in cells[:: len(cells) // 50 + 1] if cell.strip()]
    return 2 * sum(bool(_STAMP.search(cell) or _COMPACT.match(cell)) for cell in filled) > len(filled)


def read_stamps(cells: Sequence[str]) -> tuple[Array, list[str]]:
    """Seconds since the first day, with NaN where a cell holds no time, and notes on what had to be decided."""
    dates, clock = zip(*map(_split, cells), strict=True)
    codes, distinct = pd.factorize(pd.Series(dates))
    seconds = np.array(clock)
    if 2 * dates.count("") > len(dates):
        seconds[np.array(dates) != ""] = np.nan
        known = ~np.isnan(seconds)
        if (seconds[known] < DAY).all():
            seconds[known] = np.unwrap(seconds[known], period=DAY)
        return seconds, []
    orders = (False, True) if any(map(_DAY_OR_MONTH.match, distinct)) else (False,)
    readings = [_midnights(distinct, day_first)[codes] + np.nan_to_num(seconds) for day_first in orders]
    best = min(range(len(orders)), key=lambda i: _oddness(readings[i]))
    if np.allclose(np.diff(readings[0]), np.diff(readings[-1]), equal_nan=True):
        return readings[best], []
    return readings[best], [
        f"Dates were read with the {'day' if best else 'month'} first, which fits their order best."
    ]


def _split(cell: str) -> tuple[str, float]:
    """A cell's date as text, and its time of day in seconds, in UTC where it gives an offset."""
    cell = _COMPACT.sub(r"\1 \2:\3:\4", cell.strip(" '\"="))
    match = _CLOCK.search(cell)
    if match is None:
        return cell.strip(), np.nan
    hours, minutes, seconds, fraction, half, sign, zone_hours, zone_minutes = match.groups()
    if fraction and seconds is None:  # a spreadsheet's mm:ss.0
        hours, minutes, seconds = "0", hours, minutes
    hour = float(hours) % 12 + 12 * (half in "pP") if half else float(hours)
    clock = HOUR * hour + 60 * int(minutes) + float(f"{seconds or 0}.{fraction or 0}")
    if sign:
        clock -= int(f"{sign}1") * (HOUR * int(zone_hours) + 60 * int(zone_minutes or 0))
    return f"{cell[: match.start()]} {cell[match.end() :]}".strip(" ,_\u00a0"), clock


def _midnights(dates: pd.Index, day_first: bool) -> Array:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # pandas remarks on each date that can be read in one order only
        days = pd.to_datetime(dates, format="mixed", dayfirst=day_first, errors="coerce", utc=True)
    days = days.where(dates.str.contains(r"\d"))  # pandas reads "now" and "May" too
    return np.array((days - days.min()).total_seconds()) if days.notna().any() else np.full(len(days), np.nan)


def _oddness(seconds: Array) -> tuple[int, int, int, float]:
    """The right order of day and month has the fewest turns and jumps. In a tie, the longer gap claims less."""
    steps = np.diff(seconds[~np.isnan(seconds)])
    if not len(steps):
        return len(seconds), 0, 0, 0.0
    turns = min((steps < 0).sum(), (steps > 0).sum())
    jumps = (np.abs(steps - np.median(steps)) > DAY / 2).sum()
    return int(np.isnan(seconds).sum()), int(turns), int(jumps), -float(np.abs(steps).sum())
