"""The shrinking parameter set."""

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ampc_pyomo.reports.plots import style
from ampc_pyomo.reports.plots.signals import MAX_PANELS
from ampc_pyomo.simulation.result import Result

# Shares of the run at which the set is drawn. Over 21 steps they are Zhang & Shi's steps 0, 3, 7 and 20.
_MOMENTS = (0.0, 0.15, 0.35, 1.0)
# As shares of the stated ranges: the width below which a set gets a close-up, and the closest that one goes.
_TINY, _CLOSEST = 0.2, 1e-3


@style.styled()
def plot_parameters(result: Result) -> Figure:
    """Each parameter's guaranteed range, estimate and true value over time; of very many, at four steps."""
    plant, bounds = result.case.plant, result.parameter_bounds
    if len(plant.parameters) > MAX_PANELS:
        return _plot_ranges(result)
    step, time_label = style.time_axis(plant)
    times, held = step * np.arange(result.steps + 1), [*range(result.steps), -1]
    figure, axes = style.panels(len(plant.parameters))
    for i, (name, panel) in enumerate(zip(plant.parameters, axes, strict=True)):
        low, high = bounds[held, i].T
        panel.fill_between(times, low, high, step="post", color=style.BLUE, alpha=0.17, lw=0, label="range")
        panel.step(times, result.estimates[held, i], where="post", color=style.BLUE, label="estimate")
        panel.step(times, result.true_parameters[held, i], "--", where="post", color=style.INK, lw=1, label="true")
        panel.set_title(style.label(plant, name))
        panel.margins(x=0)
        panel.xaxis.set_major_locator(MaxNLocator("auto", steps=[1, 2, 5, 10], integer=step % 1 == 0))
    figure.supxlabel(time_label, fontsize="medium", color="#4a5866")
    style.add_legend(figure, axes)
    return figure


@style.styled()
def plot_parameter_sets(result: Result) -> Figure:
    """The set of a plant with two parameters at four steps, with a close-up if it soon becomes tiny."""
    plant, moments = result.case.plant, _moments(result)
    stated, early = plant.parameter_set.bounds, result.parameter_bounds[moments[:2][-1][0]]
    tiny = result.steps > 1 and bool((np.ptp(early, axis=1) < _TINY * np.ptp(stated, axis=1)).all())
    figure, axes = style.panels(1 + tiny, height=3.8)
    across, up = (style.label(plant, name) for name in plant.parameters)
    for panel in axes:
        for k, colour in moments:
            corners = result.parameter_sets[k].vertices.T
            panel.fill(*corners, fc=(*colour, 0.45), ec=colour, lw=1.5, label=f"step {k}")
        panel.plot(*result.estimates.T, ".-", color=style.SOFT, lw=1, ms=5, label="estimate")
        panel.plot(*result.true_parameters.T, color=style.LIMIT, lw=1)
        panel.plot(*result.true_parameters[-1], "*", color=style.LIMIT, mec="white", ms=13, label="true")
        panel.set(xlabel=across, ylabel=up, box_aspect=1)
        panel.locator_params(nbins=4)
    if tiny:
        later = result.parameter_bounds[[k for k, _ in moments[1:]]]
        low, high = later[:, :, 0].min(axis=0), later[:, :, 1].max(axis=0)
        pad = np.maximum(0.15 * (high - low), _CLOSEST * np.ptp(stated, axis=1))
        xlim, ylim = np.column_stack([low - pad, high + pad])
        axes[1].set(title="close-up", xlim=xlim, ylim=ylim)
    axes[-1].legend(loc="center left", bbox_to_anchor=(1.03, 0.5))
    return figure


def _plot_ranges(result: Result) -> Figure:
    plant = result.case.plant
    unit, rows = plant.parameter_set.to_unit, np.arange(len(plant.parameters))
    figure, (panel,) = style.panels(1, height=1.0 + 0.2 * len(rows))
    for k, colour in _moments(result):
        low, high = unit(result.parameter_bounds[k].T)
        panel.barh(rows, high - low, left=low, height=0.7, color=colour, label=f"step {k}")
    panel.plot(unit(result.estimates[-1]), rows, "o", color=style.SOFT, ms=5, label="estimate")
    panel.plot(unit(result.true_parameters[-1]), rows, "|", color=style.LIMIT, ms=10, mew=2, label="true")
    panel.set_yticks(rows, [style.label(plant, name) for name in plant.parameters])
    panel.set_xticks([-1, 0, 1], ["stated low", "middle", "stated high"])
    panel.set_ylim(len(rows) - 0.5, -0.5)
    style.add_legend(figure, [panel])
    return figure


def _moments(result: Result) -> list[tuple[int, tuple[float, float, float]]]:
    steps = sorted({round(share * (result.steps - 1)) for share in _MOMENTS})
    shades = colormaps["Blues"](np.linspace(0.25, 0.9, len(steps)))
    return [(k, (red, green, blue)) for k, (red, green, blue, _) in zip(steps, shades, strict=True)]
