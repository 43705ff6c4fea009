"""A sheet of an .xlsx workbook as the text of a CSV file, with one line for each row."""

import csv
import datetime
import io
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
_MAX_ROWS, _MAX_COLUMNS = 1_048_576, 2000
_HEAD = 100  # rows, among which the headings are sought


def workbook_text(path: str | Path, names: Sequence[str]) -> str:
    """The first of the sheets in which most of ``names`` stand. Formulas give their stored values, and none is run."""
    from openpyxl import load_workbook

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MAX_BYTES:
                raise InputError(str(path), f"unpacks to over {_MAX_BYTES // 10**6} MB; give a part of it, as CSV")
        with warnings.catch_warnings(action="ignore"), closing(load_workbook(path, True, data_only=True)) as book:
            for sheet in book.worksheets:
                sheet.reset_dimensions()  # some writers state them wrongly
            chosen = max(book.worksheets, key=lambda sheet: _fit(sheet, names))
            rows = [_cells(row) for row in islice(chosen.values, _MAX_ROWS)]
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
    return text.getvalue()


def _fit(sheet: Any, names: Sequence[str]) -> tuple[int, bool]:
    rows = [row for row in map(_cells, islice(sheet.values, _HEAD)) if row]
    return max((sum(bool(candidates(name, row)) for name in names) for row in rows), default=0), len(rows) > 2


def _cells(row: Sequence[Any]) -> list[str]:
    cells = list(map(_text, row[:_MAX_COLUMNS]))
    return cells if any(cells) else []


def _text(value: Any) -> str:
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(value.total_seconds(), 60)
        return f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    if isinstance(value, bool):
        return str(int(value))
    return "" if value is None else " ".join(str(value).split())
