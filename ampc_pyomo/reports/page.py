"""One self-contained HTML page: a verdict, headline figures, tables and pictures."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from ampc_pyomo.files.atomic import replacing, write_text


@dataclass(frozen=True)
class Table:
    """Rows of text. A short row's last cell spans the other columns. Without ``columns`` it lists facts."""

    heading: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""


@dataclass(frozen=True)
class Picture:
    """A PNG image, saved beside the report as ``name``.png."""

    name: str
    heading: str
    png: bytes = field(repr=False)
    caption: str = ""


@dataclass(frozen=True)
class Report:
    """What a page says. All of it is text, never markup. ``passed`` colours the verdict."""

    title: str
    subtitle: str
    verdict: str
    passed: bool
    figures: Mapping[str, str] = field(default_factory=dict)
    cautions: Sequence[str] = ()
    sections: Sequence[Table | Picture] = ()


def write_report(report: Report, folder: str | Path) -> Path:
    """Write ``report.html`` and each picture into ``folder``, and return the page's path."""
    for section in report.sections:
        if isinstance(section, Picture):
            with replacing(Path(folder, f"{section.name}.png")) as scratch:
                scratch.write_bytes(section.png)
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    environment.filters["base64"] = lambda data: base64.b64encode(data).decode()
    source = resources.files(__package__).joinpath("report.html.j2").read_text(encoding="utf-8")
    path = Path(folder, "report.html")
    write_text(path, environment.from_string(source).render(report=report))
    return path


def number(value: float | None, digits: int = 6) -> str:
    """A number for a table, or a dash."""
    return "–" if value is None else f"{value + 0.0:.{digits}g}"


def duration(seconds: float | None) -> str:
    if seconds is None:
        return "–"
    return f"{seconds:.3g} s" if seconds >= 0.9995 else f"{1000 * seconds:.3g} ms"
