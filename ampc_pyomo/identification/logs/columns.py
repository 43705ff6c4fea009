"""Which column of a log holds which of the plant's names, and which holds the time."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from functools import lru_cache

from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.identification.logs.timestamps import seconds_in

TIME = "time"
COUNTERS = ("step", "sample", "k", "index", "row")
_CLOCKS = ("timestamp", "datetime", "time", "zeit", "uhrzeit", "zeitstempel", "temps", "heure", "hora", "tiempo")
_DATES = ("date", "datum", "fecha", "day")
_TAGS = ("tag", "tagname", "name", "variable", "signal", "point", "item", "sensor", "channel")
_UNIT = re.compile(r"(.*\S)\s*(?:\(([^()]*)\)|\[([^\[\]]*)\])")


def split_unit(heading: str) -> tuple[str, str]:
    """``"Level [cm]"`` as ``("Level", "cm")``."""
    match = _UNIT.fullmatch(heading.strip())
    return (match[1], (match[2] or match[3] or "").strip()) if match else (heading.strip(), "")


@lru_cache(maxsize=4096)
def folded(text: str) -> str:
    """Text without case, spaces, underscores, and the quotes and comment marks that writers put round it."""
    return re.sub(r"[\s_\u200b]+", "", unicodedata.normalize("NFKC", text).casefold()).strip("#'\"")


def numbered(index: int) -> str:
    """What a column without a heading is called."""
    return f"column {index + 1}"


def candidates(name: str, headings: Sequence[str]) -> list[int]:
    """The columns that fit a name best: as typed, else without a unit, else whatever the case, else by number."""
    for form in (str.strip, folded):
        for texts in (headings, [split_unit(heading)[0] for heading in headings]):
            if found := [i for i, text in enumerate(texts) if form(text) == form(name)]:
                return found
    return [i for i in range(len(headings)) if folded(name) in (folded(numbered(i)), str(i + 1))]


def refuse_stacked(missing: Sequence[str], headings: Sequence[str], rows: Sequence[Sequence[str]], where: str) -> None:
    """Refuse a log that has one tag a row, given the names that fit no heading and the first rows."""
    words, wanted = [folded(heading) for heading in headings], set(map(folded, missing))
    for i, cells in enumerate(zip(*rows, strict=False)):
        tags = {folded(split_unit(cell)[0]) for cell in cells if re.search(r"[^\W\d]", cell)}
        if tags & wanted or (len(tags) > 1 and words[i] in _TAGS and "value" in words):
            raise InputError(
                where,
                f"has one tag per row, in {headings[i].strip()!r}: pivot it to one column per tag and one row per "
                "sample, with a spreadsheet's pivot table or pandas' DataFrame.pivot",
            )


def match_columns(names: Sequence[str], headings: Sequence[str], mapping: Mapping[str, str], where: str) -> list[int]:
    """The column of each name."""
    columns = [_only(name, mapping.get(name, name), headings, where) for name in names]
    for i, column in enumerate(columns):
        if (first := columns.index(column)) < i:
            both = f"both {names[first]!r} and {names[i]!r}"
            raise InputError(where, f"the column {headings[column]!r} fits {both}; give each its own with --map")
    return columns


def time_columns(
    headings: Sequence[str], sample: Sequence[str], taken: Sequence[int], given: str | None, where: str
) -> list[int]:
    """The column of the time, after that of the date if it has its own. ``sample`` is a row of data."""
    free = {i: folded(split_unit(heading)[0]) for i, heading in enumerate(headings) if i not in taken}
    cells = dict(enumerate(sample))
    clocks = [i for word in _CLOCKS for i, name in free.items() if name == word]
    clocks += [i for i in free if re.search(r"\d:\d\d", cells.get(i, ""))]
    clocks += [i for i, name in free.items() if re.match("time|elapsed|epoch|unix|seconds|minutes|hours", name)]
    for i in (i for i, name in free.items() if name == "t"):  # a capital T is a temperature, unless its unit is time
        letter, unit = split_unit(headings[i])
        if letter.islower() or seconds_in(unit):
            clocks.append(i)
    if given is not None:
        clocks = [_only(TIME, given, headings, where)]
    dates = [i for i, name in free.items() if name in _DATES]
    if clocks and dates and dates[0] != clocks[0] and re.match(r"\s*\d+:", cells.get(clocks[0], "")):
        return [dates[0], clocks[0]]
    return (clocks or dates or [i for word in COUNTERS for i, name in free.items() if name == word])[:1]


def _only(name: str, wanted: str, headings: Sequence[str], where: str) -> int:
    found = candidates(wanted, headings)
    if len(found) > 1:
        numbers = " and ".join(f"{i + 1} ({headings[i]!r})" for i in found[:3])
        raise InputError(
            where, f'columns {numbers} fit {wanted!r}; choose by number, with --map "{name}={found[0] + 1}"'
        )
    if not found:
        present = [heading.strip() for heading in headings[:40] if heading.strip()]
        cure = f'Name its column with --map "{name}=COLUMN"'
        raise InputError(where, f"has no column {wanted!r} ({suggest(wanted, present)}). {cure}")
    return found[0]
