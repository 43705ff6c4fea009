"""The fit to a log, and the ranges that it leaves."""

import numpy as np
from matplotlib.figure import Figure

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.identification.result import Identification
from ampc_pyomo.reports.plots import style

MAX_STATES_DRAWN = 6
# A long log is drawn as the extremes of this many stretches, which is more than a panel has pixels.
_STRETCHES = 1000


@style.styled()
def plot_fit(found: Identification) -> Figure:
    """Each state beside its one-step error and the bound on it; of many, those that strain the bound most."""
    plant, fit = found.case.plant, found.fit
    drawn = np.sort(np.argsort(-(np.abs(fit.errors) / fit.bounds).max(axis=0))[:MAX_STATES_DRAWN])
    step, time_label = style.time_axis(plant)
    ticks = fit.log.ticks[fit.rows]
    spell = np.cumsum(np.diff(ticks, prepend=ticks[0]) > max(1, np.ptp(ticks) / _STRETCHES))
    figure, axes = style.panels(2 * len(drawn), height=2.0, columns=2)
    for i, course, miss in zip(drawn, axes[::2], axes[1::2], strict=True):
        measured, errors, bounds = fit.log.values[fit.rows, i], fit.errors[:, i], fit.bounds[:, i]
        kept = np.union1d(_extremes(measured), _extremes(errors))
        breaks = np.flatnonzero(np.diff(spell[kept])) + 1
        times, logged, predicted, band = (
            np.insert(values[kept].astype(float), breaks, np.nan)
            for values in (step * ticks, measured, measured - errors, bounds)
        )
        course.plot(times, logged, color=style.GREY, lw=2.4, label="logged")
        course.plot(times, predicted, color=style.BLUE, lw=0.9, label="predicted one step ahead")
        course.set_title(style.label(plant, plant.states[i]))
        miss.fill_between(times, -band, band, color=style.BLUE, alpha=0.15, lw=0, label="stated bound")
        beyond = (np.abs(errors[kept]) > bounds[kept]) & (found.contradiction is not None)
        for rows, colour, name in ((kept[~beyond], style.INK, "error"), (kept[beyond], style.LIMIT, "beyond it")):
            if len(rows):
                miss.plot(step * ticks[rows], errors[rows], ".", color=colour, ms=3, label=name)
        miss.set_title(f"Error of {style.label(plant, plant.states[i])}")
    figure.supxlabel(time_label, fontsize="medium", color="#4a5866")
    style.add_legend(figure, axes)
    return figure


@style.styled()
def plot_ranges(found: Identification) -> Figure:
    """Each guaranteed range within the stated one."""
    plant = found.case.plant
    unit, rows = plant.parameter_set.to_unit, np.arange(len(plant.parameters))
    figure, (panel,) = style.panels(1, height=0.4 + 0.3 * len(rows))
    low, high = unit(np.array(list(found.ranges.values())).T)
    panel.barh(rows, 2, left=-1, height=0.6, color=style.GREY, alpha=0.2, label="stated")
    panel.barh(rows, high - low, left=low, height=0.6, color=style.BLUE, label="guaranteed")
    panel.plot(unit(np.array(list(found.estimate.values()))), rows, "o", color=style.SOFT, ms=5, label="estimate")
    panel.set_yticks(rows, [style.label(plant, name) for name in plant.parameters])
    panel.set_xticks([-1, 0, 1], ["stated low", "middle", "stated high"])
    panel.set(xlim=(-1.03, 1.03), ylim=(len(rows) - 0.5, -0.5))
    style.add_legend(figure, [panel])
    return figure


def _extremes(values: Array) -> Indices:
    length = -(-len(values) // _STRETCHES)
    stretches = np.pad(values, (0, -len(values) % length), mode="edge").reshape(-1, length)
    starts = length * np.arange(len(stretches))
    return np.union1d(starts + stretches.argmin(axis=1), starts + stretches.argmax(axis=1))
