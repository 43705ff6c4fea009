"""Where a text file's table starts, what separates its cells, and whether it has headings."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ampc_pyomo.identification.logs.columns import folded, split_unit

# The table must start within this many lines.
MAX_TITLE = 10_000
# So many lines are searched for the names under every delimiter. Further down, the numbers show the way.
_NEAR = 201
# The rarer in a cell, the earlier: a line with semicolons and commas has decimal commas.
_DELIMITERS = "\t;|, "
_FOOTER = 20
_WORD = re.compile(r"\W*[^\W\d]")
_VALUE = re.compile(r"\s*[-+−(]?[.,]?\d(?:[-+\d\s.,:/)]|[eET][-+]?\d)*(?:Z|[AP]M)?\s*")  # a number or a time


@dataclass(frozen=True)
class Layout:
    """``start`` indexes the line of the headings, or the first row of data if the table is not ``headed``."""

    delimiter: str
    start: int
    headed: bool = True


def find_layout(lines: Sequence[str], names: Sequence[str]) -> Layout:
    """The line in which all of ``names`` stand; else the one above the numbers, which may be missing."""
    wanted = set(map(folded, names))

    def rank(layout: Layout) -> tuple[int, bool, int]:
        cells = _cells(lines[layout.start], layout.delimiter)
        found = wanted & {folded(form) for cell in cells for form in (cell, split_unit(cell)[0])}
        words = [cell for cell in cells if _WORD.match(cell)]
        return len(found), layout.delimiter != " ", len(words)  # any title splits into words at its spaces

    named = max((Layout(mark, i) for i in range(min(len(lines), _NEAR)) for mark in ",;\t| "), key=rank)
    above = _above_numbers(lines)
    if above is None:
        return named
    found = rank(named)[0]
    among_numbers = named.start > above.start and all(map(_VALUE.fullmatch, names))
    if found == len(wanted) and not among_numbers:
        return named
    # Some names in a line of the table's width above the numbers mark the headings; in a row, they are tags.
    width = len(_cells(lines[above.start], above.delimiter))
    fits = named.start <= above.start and len(_cells(lines[named.start], named.delimiter)) == width
    return named if fits and found > rank(above)[0] else above


def _above_numbers(lines: Sequence[str]) -> Layout | None:
    """The layout that the last rows of numbers show, if there are any."""
    samples = [
        (mark, _cells(line, mark))
        for line in lines[-_FOOTER:]
        for mark in [next((mark for mark in _DELIMITERS if len(_cells(line, mark)) > 1), ",")]
    ]
    samples = sorted((sample for sample in samples if _values(sample[1])), key=lambda sample: _values(sample[1]))
    if not samples:
        return None
    delimiter, typical = samples[len(samples) // 2]

    def cells(line: int) -> list[str]:
        return _cells(lines[line], delimiter) if line >= 0 else []

    def is_full(line: int) -> bool:
        return len(cells(line)) == len(typical) and _values(cells(line)) >= _values(typical)

    def is_row(line: int) -> bool:
        """A row with missing values still starts like the others."""
        found = cells(line)
        return len(found) == len(typical) and _values(found) > 0 and _values(found[:1]) == _values(typical[:1])

    def is_heading(line: int) -> bool:
        found = cells(line)
        return abs(len(found) - len(typical)) <= 1 and 2 * sum(bool(cell.strip()) for cell in found) > len(found) > 1

    first = next(filter(is_full, range(min(len(lines), MAX_TITLE + 2))), None)
    if first is None:
        return None
    while is_row(first - 1):
        first -= 1
    above = next((line for line in range(first - 1, -1, -1) if "".join(cells(line)).strip()), -1)
    if not is_heading(above):
        # Decimal commas between commas make rows wider than their headings; that is refused later, by name.
        has_words = sum(bool(_WORD.match(cell)) for cell in cells(above)) > 1 and delimiter != " "
        return Layout(delimiter, above) if has_words else Layout(delimiter, first, headed=False)
    return Layout(delimiter, above - 1 if is_heading(above - 1) and _are_units(cells(above)) else above)


def _are_units(cells: Sequence[str]) -> bool:
    """Units are short; of two lines above the numbers, the second holds them unless it has longer words."""
    return all(len(cell.strip(" ()[]")) <= 4 or re.search(r"[/%°\[(]", cell) for cell in cells)


def _values(cells: Sequence[str]) -> int:
    return sum(bool(_VALUE.fullmatch(cell)) for cell in cells)


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        text = line.strip().lstrip("#% ") if delimiter == " " else line
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []
