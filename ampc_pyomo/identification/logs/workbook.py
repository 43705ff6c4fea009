"""A sheet of an .xlsx workbook as the text of a CSV file, with one line for each row."""

import csv
import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path
from typing import Any

from ampc_pyomo.errors import InputError
from ampc_pyomo.identification.logs.columns import candidates

SUFFIXES = (".xlsx", ".xlsm")
_MAX_BYTES = 500_000_000  # unpacked; reading so much takes minutes
_MAX_ROWS, _MAX_COLUMNS = 1_048_576, 16_384  # the format's own
_MAX_CELLS = 20_000_000  # rows × columns
_MAX_SHEETS = 1000
_CHUNK = 2**20  # bytes
_HEAD = 100  # rows, among which the headings are sought


def workbook_text(path: str | Path, names: Sequence[str]) -> tuple[str, tuple[str, ...]]:
    """The first of the sheets in which most of ``names`` stand, and a note if another would do as well.

    Formulas give their stored values, and none is run.
    """
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(path) as archive:
            _check_archive(archive, str(path))
        with warnings.catch_warnings(action="ignore"), closing(load_workbook(path, True, data_only=True)) as book:
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some writers state them wrongly
            fits = [_fit(sheet, names) for sheet in book.worksheets]
            best = max(fits)
            chosen, *alike = (sheet for sheet, fit in zip(book.worksheets, fits, strict=True) if fit == best)
            rows = _rows(chosen, str(path))
    except InputError:
        raise
    except OSError as error:
        raise InputError(str(path), f"cannot be read ({error.strerror}); check the path") from None
    except Exception:  # a damaged archive or its XML can raise anything
        raise InputError(
            str(path), "is damaged, locked by a password or no workbook; save it again, or as CSV"
        ) from None
    text, width = io.StringIO(), max(map(len, rows), default=0)
    csv.writer(text, lineterminator="\n").writerows(row and row + [""] * (width - len(row)) for row in rows)
    if not alike or not best[0]:
        return text.getvalue(), ()
    note = f"Only the sheet {chosen.title!r} was read, though {alike[0].title!r} has the names too."
    return text.getvalue(), (f"{note} Put first the one that is meant, or join them.",)


def _check_archive(archive: zipfile.ZipFile, source: str) -> None:
    """Refuse what is plainly too large by counting tags, which is a hundred times faster than parsing them."""
    if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
        raise InputError(source, f"unpacks to over {_MAX_BYTES // 10**6} MB; give a part of it, as CSV")
    sheets = [name for name in archive.namelist() if re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)]
    if len(sheets) > _MAX_SHEETS:
        raise InputError(source, f"has more than the limit of {_MAX_SHEETS:,} sheets; save the log's sheet by itself")
    for name in sheets:
        rows = in_one_row = 0
        with archive.open(name) as stream:
            while chunk := stream.read(_CHUNK):
                ended = chunk.count(b"</row>")
                rows, in_one_row = rows + ended, 0 if ended else in_one_row + chunk.count(b"</c>")
                _check_size(rows, in_one_row, 0, source)


def _check_size(rows: int, columns: int, cells: int, source: str) -> None:
    for count, most, noun, cure in (
        (rows, _MAX_ROWS, "rows", "give a part of it"),
        (columns, _MAX_COLUMNS, "columns", "delete those that are not needed"),
        (cells, _MAX_CELLS, "for rows × columns", "delete the columns that are not needed"),
    ):
        if count > most:
            raise InputError(source, f"has a sheet with more than the limit of {most:,} {noun}; {cure}")


def _rows(sheet: Any, source: str) -> list[list[str]]:
    rows, filled, width = list[list[str]](), 0, 0
    for row in map(_cells, sheet.values):
        rows.append(row)
        filled, width = filled + bool(row), max(width, len(row))
        if row or len(rows) > _MAX_ROWS:
            _check_size(len(rows), width, filled * width, source)
    return rows


def _fit(sheet: Any, names: Sequence[str]) -> tuple[int, bool]:
    rows = [row for row in map(_cells, islice(sheet.values, _HEAD)) if row]
    return max((sum(bool(candidates(name, row)) for name in names) for row in rows), default=0), len(rows) > 2


def _cells(row: Sequence[Any]) -> list[str]:
    cells = ["" if value is None else _text(value) for value in row]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, bool):
        return str(int(value))
    return " ".join(str(value).split())
