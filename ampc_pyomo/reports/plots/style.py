"""The look that all figures share."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import get_font_names

from ampc_pyomo.control.settings import METHODS
from ampc_pyomo.plant.description import AnyPlant

INK, GREY, BLUE, LIMIT, SOFT = "#1c2733", "#8793a0", "#1668b0", "#c5362b", "#c98a00"
# Okabe and Ito's colours, with dashes so that runs which coincide stay visible.
_LOOKS = [
    (BLUE, "-"),
    ("#009e73", "-"),
    ("#e69f00", "-"),
    ("#56b4e9", "--"),
    ("#cc79a7", "-."),
    ("#555555", ":"),
]
METHOD_STYLE: dict[str, dict[str, Any]] = {
    method: {"color": colour, "linestyle": dashes} for method, (colour, dashes) in zip(METHODS, _LOOKS, strict=True)
}
WIDTH = 10.0
_LONGEST_LABEL = 40
_MORE_SCRIPTS = ("Noto Sans CJK JP", "Microsoft YaHei", "Hiragino Sans", "Malgun Gothic", "Arial Unicode MS")
_SETTINGS: dict[Any, Any] = {
    "text.parse_math": False,  # users' names are text, dollar signs and all
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "font.size": 9.5,
    "text.color": INK,
    "axes.labelcolor": "#4a5866",
    "axes.edgecolor": "#b8c1cb",
    "xtick.color": "#b8c1cb",
    "ytick.color": "#b8c1cb",
    "xtick.labelcolor": "#4a5866",
    "ytick.labelcolor": "#4a5866",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "#edf0f3",
    "axes.titlelocation": "left",
    "axes.titlesize": 10.5,
    "axes.titleweight": "bold",
    "lines.linewidth": 1.7,
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "agg.path.chunksize": 10_000,
}


@contextmanager
def styled() -> Iterator[None]:
    """The settings under which a figure is built and drawn. Use it as a decorator too."""
    fonts = ["DejaVu Sans", *sorted(set(_MORE_SCRIPTS) & set(get_font_names()))]
    with matplotlib.rc_context(_SETTINGS | {"font.family": fonts}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


@styled()
def png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=150)
    return stream.getvalue()


def panels(count: int, height: float = 2.3, columns: int | None = None) -> tuple[Figure, list[Axes]]:
    """A page-wide figure with a grid of ``count`` axes."""
    columns = columns or (count if count <= 3 else 2 if count == 4 else 3)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(WIDTH, rows * height + 0.7))
    return figure, [figure.add_subplot(rows, columns, i + 1) for i in range(count)]


def add_legend(figure: Figure, axes: Sequence[Axes]) -> None:
    """One legend above the panels. Users' names go into titles, never here."""
    entries: dict[str, Any] = {}
    for panel in axes:
        handles, labels = panel.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if entries:
        columns = len(entries) if len(entries) <= 7 else math.ceil(len(entries) / 2)
        figure.legend(list(entries.values()), list(entries), loc="outside upper right", ncols=columns)


def label(plant: AnyPlant, name: str) -> str:
    """A name with its unit, on one line that fits a panel."""
    text = "".join(c if c.isprintable() else " " for c in name)
    if len(text) > _LONGEST_LABEL:
        text = f"{text[: _LONGEST_LABEL // 2]}…{text[-_LONGEST_LABEL // 3 :]}"
    return f"{text} ({plant.units[name]})" if plant.units.get(name) else text


def time_axis(plant: AnyPlant) -> tuple[float, str]:
    """The length of a step on the horizontal axis, and that axis's label."""
    return (float(plant.sample_time), label(plant, "time")) if plant.sample_time else (1.0, "step")
