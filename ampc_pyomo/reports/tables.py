"""Writing CSV and JSON that other programs read safely."""

import csv
import io
import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ampc_pyomo.errors import InputError
from ampc_pyomo.files.atomic import try_writing, write_text

FORMAT_VERSION = 1
# A spreadsheet runs a cell that starts with one of these.
_FORMULA = ("=", "+", "-", "@")


def check_folder(folder: Path) -> None:
    """Refuse a folder that cannot be written before the work that would be lost, and without creating it."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        try_writing(nearest)
    except OSError as error:
        raise InputError(str(folder), f"cannot be written ({error.strerror}); choose another folder") from None


def write_csv(path: str | Path, columns: Mapping[str, Any]) -> None:
    """Write named columns atomically."""
    write_text(path, csv_lines(columns))


def csv_lines(columns: Mapping[str, Any], heading: bool = True) -> str:
    """Named columns as CSV. Text that a spreadsheet would run gets an apostrophe; NaN is empty."""
    writer = csv.writer(text := io.StringIO())
    if heading:
        writer.writerow(map(_cell, columns))
    writer.writerows(map(_cell, row) for row in zip(*columns.values(), strict=True))
    return text.getvalue()


def write_json(path: str | Path, data: Mapping[str, Any]) -> None:
    """Write strict JSON atomically, with a ``format_version``. What is not finite becomes null."""
    content = _strict({"format_version": FORMAT_VERSION, **data})
    write_text(path, json.dumps(content, indent=2, ensure_ascii=False, allow_nan=False) + "\n")


def _cell(value: Any) -> Any:
    if isinstance(value, str):
        return f"'{value}" if value.lstrip().startswith(_FORMULA) or value.startswith(("\t", "\r")) else value
    return "" if isinstance(value, float) and math.isnan(value) else value


def _strict(value: Any) -> Any:
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: _strict(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(inner) for inner in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
