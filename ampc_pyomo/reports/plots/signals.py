"""States, inputs and limited quantities over time, for one run or several."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.limits import Range
from ampc_pyomo.reports.plots import marks, style
from ampc_pyomo.simulation.result import Result

MAX_PANELS = 12
# A limit further than this many times the signal's span is named in a corner, as it would flatten the curve.
# Between runs the differences matter, so there it must be nearer.
_NEAR, _NEAR_IN_COMPARISON = 3.0, 0.75


@dataclass(frozen=True, eq=False)
class Signal:
    """One quantity's course in each run. ``held`` marks what stays constant over a step."""

    name: str
    courses: list[Array]
    limits: Range
    soft: bool
    held: bool

    @property
    def extremes(self) -> tuple[float, float]:
        values = np.concatenate(self.courses)
        return float(values.min()), float(values.max())

    @property
    def margin(self) -> float:
        """The least distance to a limit; negative where one was broken."""
        (low, high), (least, most) = self.limits, self.extremes
        return min(np.inf if low is None else least - low, np.inf if high is None else high - most)


def signals(results: Sequence[Result]) -> dict[str, list[Signal]]:
    """What there is to plot, in the groups ``states`` (outputs too), ``inputs``, ``loads`` and ``limits``."""
    plant, limits = results[0].case.plant, results[0].case.limits

    def named(name: str) -> Signal:
        courses, pair = [run.signal(name) for run in results], limits.bounds.get(name, (None, None))
        return Signal(name, courses, pair, name in limits.soft, name in plant.inputs or name in plant.loads)

    sums = []
    for name, row in limits.mixed.items():
        held = any(variable in plant.inputs for variable in row.coefficients)
        courses = [
            np.sum([c * run.signal(v)[: run.steps + (not held)] for v, c in row.coefficients.items()], axis=0)
            for run in results
        ]
        sums.append(Signal(name, courses, (row.low, row.high), name in limits.soft, held))
    for name, pair in limits.moves.items():
        rest = plant.u_operating[plant.inputs.index(name)]
        courses = [np.diff(run.signal(name), prepend=rest) for run in results]
        sums.append(Signal(f"move of {name}", courses, pair, False, True))
    states = [name for name in plant.signals if name not in plant.inputs]
    groups = {"states": states, "inputs": plant.inputs, "loads": plant.loads}
    return {kind: [named(name) for name in names] for kind, names in groups.items()} | {"limits": sums}


@style.styled()
def plot_signals(results: Sequence[Result], group: Sequence[Signal]) -> Figure:
    """A panel for each signal; of very many, those that have a setpoint or come nearest to a limit."""
    tracked = {name for setpoint in results[0].setpoints for name in setpoint}
    ranked = sorted(group, key=lambda s: (s.margin >= 0, s.name not in tracked, _room(s)))
    shown = [signal for signal in group if signal in ranked[:MAX_PANELS]]
    figure, axes = style.panels(len(shown), height=2.5 if len(shown) <= 3 else 2.0)
    for signal, panel in zip(shown, axes, strict=True):
        _draw(panel, signal, results)
        if signal.name in tracked:
            _draw_setpoint(panel, signal.name, max(results, key=lambda run: run.steps))
        if not marks.draw_changing_limits(panel, signal.name, results[0]):
            _draw_limits(panel, signal, _NEAR if len(results) == 1 else _NEAR_IN_COMPARISON)
    figure.supxlabel(style.time_axis(results[0].case.plant)[1], fontsize="medium", color="#4a5866")
    style.add_legend(figure, axes)
    return figure


@style.styled()
def plot_overview(result: Result, group: Sequence[Signal]) -> Figure:
    """Very many signals of one run as a heat map of their distance from the operating point."""
    plant = result.case.plant
    (step, time_label), rows = style.time_axis(plant), []
    for signal in group:
        rest = plant.signal(signal.name, "name") @ plant.operating_point
        deviation = signal.courses[0][: result.steps] - rest
        below, above = (
            abs(side - rest) if side is not None and side != rest else np.abs(deviation).max() or 1.0
            for side in signal.limits
        )
        rows.append(100 * deviation / np.where(deviation > 0, above, below))
    figure, (panel,) = style.panels(1, height=1.0 + 0.135 * len(group))
    extent = (0, result.steps * step, len(group) - 0.5, -0.5)
    image = panel.imshow(rows, aspect="auto", cmap="RdBu_r", vmin=-100, vmax=100, extent=extent, interpolation="none")
    panel.set_yticks(range(len(group)), [style.label(plant, signal.name) for signal in group], fontsize=7.5)
    panel.set_xlabel(time_label)
    panel.grid(False)
    meaning = "% of the way from the operating point to the limit"
    figure.colorbar(image, ax=panel, label=meaning, aspect=40, pad=0.02)
    return figure


def _room(signal: Signal) -> float:
    least, most = signal.extremes
    return signal.margin / (most - least) if most > least else np.inf


def _draw(panel: Axes, signal: Signal, results: Sequence[Result]) -> None:
    plant = results[0].case.plant
    step = style.time_axis(plant)[0]
    for run, course in zip(results, signal.courses, strict=True):
        look = style.METHOD_STYLE[run.method] if len(results) > 1 else {"color": style.BLUE}
        values = np.append(course, course[-1]) if signal.held else course
        drawstyle = "steps-post" if signal.held else "default"
        panel.plot(
            step * np.arange(len(values)),
            values,
            drawstyle=drawstyle,
            label=run.method if len(results) > 1 else "true",
            **look,
        )
    if len(results) == 1:
        marks.draw_knowledge(panel, signal.name, results[0])
    marks.draw_events(panel, signal.name, results)
    panel.set_title(style.label(plant, signal.name))
    panel.margins(x=0)
    panel.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=step % 1 == 0))


def _draw_setpoint(panel: Axes, name: str, run: Result) -> None:
    values = [setpoint.get(name, np.nan) for setpoint in (*run.setpoints, run.setpoints[-1])]
    times = style.time_axis(run.case.plant)[0] * np.arange(len(values))
    panel.plot(times, values, "--", drawstyle="steps-post", color=style.INK, lw=1, label="setpoint")


def _draw_limits(panel: Axes, signal: Signal, spans: float) -> None:
    bottom, top = panel.dataLim.intervaly
    reach = spans * (top - bottom)
    colour, name = (style.SOFT, "soft limit") if signal.soft else (style.LIMIT, "limit")
    near = [side is not None and bottom - reach <= side <= top + reach for side in signal.limits]
    drawn = [side for side, shown in zip(signal.limits, near, strict=True) if shown and side is not None]
    bottom, top = min([bottom, *drawn]), max([top, *drawn])
    pad = 0.08 * (top - bottom) or 0.05 * abs(top) or 1.0
    panel.set_ylim(bottom - pad, top + pad)
    far = []
    for side, shown, edge, sign in zip(signal.limits, near, panel.get_ylim(), "≥≤", strict=True):
        if side is not None and shown:
            panel.axhline(side, color=colour, lw=1, label=name, zorder=1.8)
            panel.axhspan(side, edge, color=colour, alpha=0.08, lw=0)
        elif side is not None:
            far.append(f"{sign} {side:g}")
    if far:
        panel.set_title(f"{name} {' and '.join(far)}", loc="right", color=colour, fontsize=8, fontweight="normal")
