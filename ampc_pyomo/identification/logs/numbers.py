"""From cells of text to numbers, with NaN where a cell holds none."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import InputError

# What historians and converters write for "no value". Each counts so only far from the column's other values.
_MARKERS = (999, 999.25, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999, 32767, 32768, 65535)
_HUGE = 1e30
_SPELLING = str.maketrans({"−": "-", "–": "-", **dict.fromkeys(" \t\n\u00a0\u202f\u2009\u200b'’\"=", "")})
_FULL_WIDTH = {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}
_OTHER_MINUS = re.compile(r"^(?:\(([\d.,]+)\)|([\d.,]+)-)$", re.MULTILINE)  # (1.5) and 1.5-
_OTHER = {".": ",", ",": "."}
_GROUPED = {mark: rf"[-+]?[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+(?:[{mark}]\d*)?" for mark, other in _OTHER.items()}
# A number that can only be read with this decimal mark.
_PROOF = {
    mark: re.compile(rf"^(?!{_GROUPED[other]}$)[-+]?[\d{other}]*[{mark}]\d+(?:[eE][-+]?\d+)?$", re.MULTILINE)
    for mark, other in _OTHER.items()
}
_COMMA = re.compile(rf"^(?=.*,){_GROUPED['.']}$", re.MULTILINE)


def read_numbers(columns: Sequence[Sequence[str]], decimal: str | None, place: Callable[[int], str]) -> Array:
    """One column of numbers for each of text. ``place`` names a row for an error."""
    if decimal not in (None, *_OTHER):
        raise InputError("decimal", f"is {decimal!r}; give a point or a comma")
    texts = list(map(_plain, columns))
    proofs = [{mark: m for mark in _PROOF if mark in text and (m := _PROOF[mark].search(text))} for text in texts]
    everywhere = {mark for proof in proofs for mark in proof}
    numbers = []
    for text, proof in zip(texts, proofs, strict=True):
        marks = {decimal} if decimal else set(proof) or everywhere
        if len(marks) != 1 and (doubt := max(proof.values(), key=re.Match.start, default=_COMMA.search(text))):
            raise InputError(
                place(text.count("\n", 0, doubt.start())),
                f"{doubt[0]!r} leaves the decimal mark in doubt; give --decimal , or --decimal .",
            )
        numbers.append(_column(text, "," if marks == {","} else "."))
    return np.column_stack(numbers)


def without_markers(column: Array) -> Array:
    """The column with NaN for markers such as −9999."""
    column = np.where(np.abs(column) < _HUGE, column, np.nan)
    suspect = np.isin(np.abs(column), _MARKERS)
    others = column[~suspect & ~np.isnan(column)]
    if len(others):
        suspect &= np.abs(column - np.median(others)) > 2 * np.ptp(others)
    return np.where(suspect & (len(others) > 0 or column < 0), np.nan, column)


def _plain(cells: Sequence[str]) -> str:
    """The cells one to a line, without spaces and with a leading minus."""
    text = "\0".join(cells).translate(_FULL_WIDTH).translate(_SPELLING).replace("\0", "\n")
    return _OTHER_MINUS.sub(r"-\1\2", text) if "(" in text or "-\n" in text + "\n" else text


def _column(text: str, mark: str) -> Array:
    cells, other = text.split("\n"), _OTHER[mark]
    if other in text:
        grouped = re.compile(_GROUPED[mark])
        cells = [
            cell.replace(other, "") if grouped.fullmatch(cell) else "" if other in cell else cell for cell in cells
        ]
    return np.array([_number(cell.replace(",", ".")) for cell in cells])


def _number(cell: str) -> float:
    try:
        return float(cell)
    except ValueError:
        return {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}.get(cell.casefold(), np.nan)
