"""What is drawn over a signal's true course: readings, estimates with their bounds, and events."""

from collections.abc import Iterator, Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes

from ampc_pyomo.reports.plots import style
from ampc_pyomo.simulation.result import Result
from ampc_pyomo.simulation.table import is_estimated

_ESTIMATE, _MANUAL = "#1b8a5a", "#8a5fc0"
_WIDEST = 1.5  # bounds may stretch a panel by this many times the span of its curves, and are cut off beyond


def draw_knowledge(panel: Axes, name: str, run: Result) -> None:
    """The readings, the estimate and its bounds, and the moves that were not optimal."""
    plant = run.case.plant
    times, known = style.time_axis(plant)[0] * np.arange(run.steps), [*plant.variables, *plant.loads]
    if name in plant.sensors and run.scenario.noise.any():
        readings = run.readings[:, plant.sensors.index(name)]
        panel.plot(times, readings, ".", color=style.GREY, markersize=3, label="measured", zorder=1.5)
    if name in known and is_estimated(run, i := known.index(name)):
        assert run.state_estimates is not None and run.state_bounds is not None
        panel.plot(times, run.state_estimates[:, i], color=_ESTIMATE, lw=1, label="estimate", zorder=1.9)
        bottom, top = panel.dataLim.intervaly
        room = max(_WIDEST * (top - bottom), float(np.median(np.ptp(run.state_bounds[:, i], axis=1))))
        low, high = np.clip(run.state_bounds[:, i], bottom - room, top + room).T
        panel.fill_between(times, low, high, color=_ESTIMATE, alpha=0.16, lw=0, label="bounds")
    for status, marker in (("fallback", "o"), ("relaxed", "x")):
        if name in plant.inputs and (marked := np.array(run.statuses) == status).any():
            panel.plot(times[marked], run.signal(name)[marked], marker, color=style.SOFT, ms=5, label=status)


def draw_events(panel: Axes, name: str, runs: Sequence[Result]) -> None:
    """Shade where this signal's sensor gave nothing or it was in manual, and mark each update."""
    run = max(runs, key=lambda run: run.steps)
    step, scenario = style.time_axis(run.case.plant)[0], run.scenario
    for schedule, colour, label in ((scenario.missing, style.GREY, "no reading"), (scenario.manual, _MANUAL, "manual")):
        for first, end in _stretches([name in entry for entry in schedule[: run.steps]]):
            panel.axvspan(step * first, step * end, color=colour, alpha=0.2, lw=0, label=label)
    for k in run.updates:
        panel.axvline(step * k, color=style.INK, lw=0.8, ls=":", label="update")


def draw_changing_limits(panel: Axes, name: str, run: Result) -> bool:
    """Draw a signal's limits step by step if updates changed them, and say whether they did."""
    limits = {0: run.case.limits, **run.updates}
    pairs = [in_force.bounds.get(name, (None, None)) for in_force in limits.values()]
    if len(set(pairs)) == 1:
        return False
    times = style.time_axis(run.case.plant)[0] * np.array([*limits, run.steps])
    for side in np.array([*pairs, pairs[-1]], dtype=float).T:
        panel.stairs(side[:-1], times, baseline=None, color=style.LIMIT, lw=1, label="limit")
    return True


def _stretches(flags: Sequence[bool]) -> Iterator[tuple[int, int]]:
    first = 0
    for flag, members in groupby(flags):
        end = first + len(list(members))
        if flag:
            yield first, end
        first = end
