"""Turning a user's file into text: the one place that decodes."""

import codecs
import os
import re
import unicodedata
import warnings
from pathlib import Path

from ampc_pyomo.errors import InputError

# UTF-32 comes first: its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# Which of every four bytes are zero in mostly Latin text without a mark.
_ZEROS: dict[tuple[int, ...], str] = {
    (1, 2, 3): "utf-32-le",
    (0, 1, 2): "utf-32-be",
    (1, 3): "utf-16-le",
    (0, 2): "utf-16-be",
}
# Western text has no long runs of high bytes, and none of the pairs with which UTF-8 spells its accents.
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|[\xc2\xc3][\x80-\xbf]")
_CONTROL = re.compile("[\x00-\x08\x0e-\x1f]")
# Fixed-width exports pad their text with NULs. A larger share of them than this is a wide encoding, misread.
_MOST_PADDING = 0.25


def read_text(
    path: str | Path, max_bytes: int, encoding: str | None = None, option: str = "", strays: bool = False
) -> str:
    """A file's text, with ``\\n`` line ends, composed accents and no byte-order mark.

    A byte-order mark decides the encoding, then ``encoding``. Otherwise UTF-8, UTF-16 and UTF-32 are
    recognised, and other Western text is read as Windows-1252 with a ``UnicodeWarning``. ``option`` is
    how the user can name an encoding, where there is a way; messages then offer it. With ``strays``, the odd
    NUL or escape becomes U+FFFD, which spoils its own cell of a table and not the whole file.
    """
    data = _read_bytes(path, max_bytes)
    marked = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    cure = "save the file as UTF-8" + (f", or name its encoding with {option}" if option and not marked else "")
    text = _decode(data, marked or encoding or _wide_encoding(data), str(path), cure)
    text = text.replace("\ufeff", "").replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    text = text.rstrip("\x00\x1a")  # padding, and the end-of-file mark of DOS tools
    if strays and text.count("\x00") < _MOST_PADDING * len(text):
        text = text.replace("\x00", "\ufffd").replace("\x1b", "\ufffd")
    if control := _CONTROL.search(text):
        line = text.count("\n", 0, control.start()) + 1
        raise InputError(f"{path}, line {line}", f"is not plain text (it holds U+{ord(control[0]):04X}); {cure}")
    return unicodedata.normalize("NFC", text)


def _read_bytes(path: str | Path, max_bytes: int) -> bytes:
    try:
        with open(path, "rb") as stream:
            size = os.fstat(stream.fileno()).st_size  # zero for a pipe
            data = stream.read(max_bytes + 1) if size <= max_bytes else b""
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(str(path), f"cannot be read ({cause}); check the path") from None
    if max(size, len(data)) > max_bytes:
        raise InputError(str(path), f"is larger than the limit of {max_bytes:,} bytes; give a smaller file")
    return data


def _wide_encoding(data: bytes) -> str | None:
    lanes = [data[start:4096:4] for start in range(4)]
    return _ZEROS.get(tuple(i for i, lane in enumerate(lanes) if 2 * lane.count(0) > len(lane)))


def _decode(data: bytes, encoding: str | None, where: str, cure: str) -> str:
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if encoding is not None:
            raise InputError(f"{where}, line {line}", f"is not {encoding}; {cure}") from None
    except (LookupError, ValueError):
        raise InputError("encoding", f"{encoding!r} is unknown; give one such as utf-8 or cp1252") from None
    text = data.decode("cp1252", errors="replace")
    if _CONTROL.search(text):
        return text  # which is then refused as no text at all
    if "\ufffd" in text or _NOT_WESTERN.search(data):
        raise InputError(f"{where}, line {line}", f"has a mixed or unknown encoding; {cure}")
    note = f"is not UTF-8, so the file was read as Windows-1252; if names look wrong, {cure}"
    warnings.warn(f"{where}, line {line}: {note}", UnicodeWarning, stacklevel=3)
    return text
