"""From a text file or a DataFrame to headings and rows of text."""

import csv
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from pathlib import Path

import pandas as pd

from ampc_pyomo.errors import InputError
from ampc_pyomo.files.text import read_text
from ampc_pyomo.identification.logs.columns import numbered, split_unit
from ampc_pyomo.identification.logs.layout import MAX_TITLE, find_layout
from ampc_pyomo.identification.logs.workbook import SUFFIXES, workbook_text

# A year of one-minute rows of thirty tags fits twice over.
MAX_BYTES = 256_000_000
MAX_ROWS = 2_000_000
# A quoted cell that runs over more lines than this has lost its closing quote.
_LONGEST_CELL = 200
_NUMBER = re.compile(r"(?!\s*1/[^\d])\s*[-+−]?[.,]?\d")  # 1/min is a unit

Row = tuple[int, Sequence[str]]


@dataclass(frozen=True)
class Table:
    """``rows`` can be read once, and gives each row's number and cells. ``noun`` says what the numbers count."""

    source: str
    noun: str
    headings: Sequence[str]
    units: Sequence[str]
    sample: Sequence[str]
    rows: Iterator[Row]
    headed: bool = True
    notes: tuple[str, ...] = ()


def file_table(path: str | Path, names: Sequence[str], encoding: str | None) -> Table:
    """The table under the line in which ``names`` stand. Without headings, its columns go by their numbers."""
    if Path(path).suffix.lower() in (".xls", ".ods", ".parquet", ".zip", ".gz"):
        raise InputError(str(path), "is not a text file; save it as CSV or .xlsx, or pass a DataFrame from Python")
    if Path(path).suffix.lower() in SUFFIXES:
        text, notes = workbook_text(path, names)
    else:
        text, notes = read_text(path, MAX_BYTES, encoding, "--encoding", strays=True), ()
    lines = text.rstrip().split("\n", MAX_ROWS + MAX_TITLE + 1)
    if lines == [""]:
        raise InputError(str(path), "is empty; give a line of headings, then one line per sample")
    layout = find_layout(lines, names)
    start = layout.start
    _check_length(len(lines) - start - layout.headed, str(path))
    rows = _split(lines, start, layout.delimiter, str(path))
    first = next(rows)
    headings = first[1]
    if not layout.headed:
        headings, rows = [numbered(i) for i in range(len(headings))], chain([first], rows)
    units = [split_unit(heading)[1] for heading in headings]
    for number, cells in rows:
        if any(map(_NUMBER.match, cells)):
            if number > MAX_TITLE + 3:
                problem = f"has more than the limit of {MAX_TITLE:,} lines before its table"
                raise InputError(str(path), f"{problem}; delete the title")
            data = _aligned(chain([(number, cells)], rows), len(headings), len(lines), str(path))
            return Table(str(path), "line", headings, units, cells, data, layout.headed, notes)
        if number == start + 2:
            below = [cell.strip(" ()[]") for cell in cells] + [""] * len(headings)
            units = [unit or other for unit, other in zip(units, below, strict=False)]
    raise InputError(str(path), "has no rows of numbers; give a line of headings, then one line per sample")


def frame_table(frame: pd.DataFrame) -> Table:
    """A DataFrame's table. Its index comes last: it may hold the time, or show where rows were taken out."""
    _check_length(len(frame), "log")
    if frame.empty:
        raise InputError("log", "is empty; give one row per sample")
    counts = pd.api.types.is_integer_dtype(frame.index)
    index = frame.index.name or ("index" if counts else "time")
    columns = [(str(name), column) for name, column in frame.items()]
    if frame.index.name or not pd.api.types.is_string_dtype(frame.index.dtype):
        columns.append((str(index), frame.index.to_series()))
    headings, units, cells = [], [], []
    for heading, column in columns:
        elapsed = pd.api.types.is_timedelta64_dtype(column)
        headings.append(heading)
        units.append("s" if elapsed else split_unit(heading)[1])
        cells.append(map(str, column.dt.total_seconds() if elapsed else column))
    rows = enumerate(zip(*cells, strict=True), 1)
    first = next(rows)
    return Table("log", "row", headings, units, first[1], chain([first], rows))


def _check_length(rows: int, source: str) -> None:
    if rows > MAX_ROWS:
        raise InputError(source, f"has more than the limit of {MAX_ROWS:,} rows; give a part of it")


def _split(lines: Sequence[str], start: int, delimiter: str, source: str) -> Iterator[Row]:
    text = (line.strip() if delimiter == " " else line for line in islice(lines, start, None))
    if delimiter == " ":
        text = (line.lstrip("#% ") for line in text)
    reader = csv.reader((line + "\n" for line in text), delimiter=delimiter, skipinitialspace=True)
    number = start + 1
    try:
        for cells in reader:
            further = start + reader.line_num - number
            if further > _LONGEST_CELL or (further and number + further == len(lines) and cells[-1].endswith("\n")):
                raise csv.Error
            yield number, cells
            number = start + reader.line_num + 1
    except csv.Error:
        raise InputError(f"{source}, line {number}", "has a quote that is not closed; remove it") from None


def _aligned(rows: Iterator[Row], width: int, last: int, source: str) -> Iterator[Row]:
    """Rows of the headings' width. A short last line was cut off as it was written, perhaps within a number."""
    for number, cells in rows:
        if len(cells) > width and any(_NUMBER.match(cell) for cell in cells[width:]):
            raise InputError(
                f"{source}, line {number}",
                f"has {len(cells)} cells under {width} headings; give each column a heading, "
                "and with decimal commas separate the cells by semicolons",
            )
        if len(cells) >= width:
            yield number, cells
        elif number < last:
            yield number, [*cells, *[""] * (width - len(cells))]
