"""Methods side by side: their costs, feasible regions and tubes."""

import numpy as np
from matplotlib.figure import Figure

from ampc_pyomo.reports.plots import style
from ampc_pyomo.simulation.comparison import Comparison


@style.styled()
def plot_costs(comparison: Comparison) -> Figure:
    """A bar for each finished run: its excess over the floor, or without a floor its total cost."""
    runs = [run for method, run in comparison.results.items() if method not in comparison.reasons]
    figure, (panel,) = style.panels(1, height=0.3 + 0.33 * len(runs))
    costs = [run.total_cost - (comparison.floor or 0.0) for run in runs]
    colours = [style.METHOD_STYLE[run.method]["color"] for run in runs]
    panel.barh([run.method for run in runs], costs, color=colours, height=0.62)
    for row, (run, cost) in enumerate(zip(runs, costs, strict=True)):  # on the right, clear of the methods' names
        text = f"{cost:.5g}" + " (breaks a limit)" * bool(run.broken_limits)
        panel.annotate(text, (max(cost, 0.0), row), (4, 0), textcoords="offset points", va="center")
    panel.set_xlabel(
        "total cost" if comparison.floor is None else f"total cost minus the floor of {comparison.floor:.6g}"
    )
    panel.use_sticky_edges = min(costs) >= 0
    panel.margins(x=0.25)
    panel.invert_yaxis()
    panel.grid(False, axis="y")
    return figure


@style.styled()
def plot_regions(comparison: Comparison) -> Figure:
    """For each method, the feasible region, the tube predicted at the start, and the path then taken."""
    plant, limits = comparison.case.plant, comparison.case.limits
    across, up = (style.label(plant, name) for name in plant.states)
    figure, axes = style.panels(len(comparison.regions), height=3.1)
    for (method, region), panel in zip(comparison.regions.items(), axes, strict=True):
        if len(region.outline):
            panel.fill(*region.outline.T, fc="#e4eaf0", ec=style.GREY, lw=1, label="feasible region")
        for section in region.tube:
            panel.fill(*section.T, fc=(style.BLUE, 0.08), ec=(style.BLUE, 0.6), lw=0.7, label="predicted tube")
        path = comparison.results[method].states
        panel.plot(*path.T, ".-", color=style.INK, lw=1, ms=4, label="closed loop")
        panel.plot(*path[0], "o", color=style.SOFT, mec="white", ms=7, label="start")
        for name, line in zip(plant.states, (panel.axvline, panel.axhline), strict=True):
            for side in limits.bounds.get(name, ()):
                if side is not None:
                    line(side, color=style.SOFT if name in limits.soft else style.LIMIT, lw=1, label="limit")
        # Leave a margin only beyond a limit, so that where the window cuts the region it shows no edge.
        ends = np.array([limits.bounds.get(name, (None, None)) for name in plant.states], dtype=float).T
        width = np.ptp(region.window, axis=0)
        limited = np.abs(ends - region.window) < 0.01 * width
        low, high = region.window + np.where(limited, 0.05, -0.005) * width * [[-1], [1]]
        panel.set(title=method, xlabel=across, ylabel=up, xlim=(low[0], high[0]), ylim=(low[1], high[1]))
    style.add_legend(figure, axes)
    return figure
