"""A campaign's runs, by how each was drawn."""

import numpy as np
from matplotlib.figure import Figure

from ampc_pyomo.reports.plots import style
from ampc_pyomo.verification.findings import Run, Verification
from ampc_pyomo.verification.upsets import KINDS

_LOG_SPAN = 100  # costs that span more than this factor get a logarithmic axis
_LINEAR_MARGIN = 0.1  # per cent: margins beyond this lie on a logarithmic axis


@style.styled()
def plot_margins(found: Verification) -> Figure:
    figure = _strips([(run, 100 * run.margin) for run in found.runs if run.margin is not None])
    (panel,) = figure.axes
    panel.axvline(0, color=style.LIMIT, lw=1, label="limit")
    panel.set_xscale("symlog", linthresh=_LINEAR_MARGIN)
    least, most = panel.dataLim.intervalx
    panel.set_xlim(min(2 * least, -_LINEAR_MARGIN / 4), max(2 * most, _LINEAR_MARGIN))
    panel.xaxis.set_major_formatter("{x:g}")
    panel.set_xlabel("least distance to a hard limit on states (% of their typical size)")
    style.add_legend(figure, [panel])
    return figure


@style.styled()
def plot_costs(found: Verification) -> Figure:
    costs = [(run, run.cost) for run in found.runs if run.cost is not None]
    figure = _strips(costs)
    (panel,) = figure.axes
    if 0 < _LOG_SPAN * min(cost for _, cost in costs) < max(cost for _, cost in costs):
        panel.set_xscale("log")
        panel.xaxis.set_major_formatter("{x:g}")
        panel.tick_params(which="minor", labelbottom=False)
    panel.set_xlabel("total cost")
    style.add_legend(figure, [panel])
    return figure


def _strips(values: list[tuple[Run, float]]) -> Figure:
    """A dot for each run, in a strip for each kind of start and disturbance."""
    strips = {("case", "case"): "the case's own run"}
    for start, where in (("inside", "inside"), ("edge", "on the edge")):
        strips |= {(start, kind): f"start {where}, {kind}" for kind in KINDS}
    figure, (panel,) = style.panels(1, height=2.6)
    x = np.array([value for _, value in values])
    y = np.array([list(strips).index((run.start, run.disturbance)) for run, _ in values])
    y = y + np.where(y, np.random.default_rng(0).uniform(-0.28, 0.28, len(y)), 0.0)
    failed = np.array([bool(run.faults) for run, _ in values])
    vertex = np.array([run.parameters == "vertex" for run, _ in values])
    for chosen, marker, colour, label in (
        (~failed & ~vertex, "o", style.GREY, "passed"),
        (~failed & vertex, "D", style.BLUE, "passed, θ* at a vertex"),
        (failed, "X", style.LIMIT, "failed"),
    ):
        if chosen.any():
            size = 7 if marker == "X" else 4
            panel.plot(x[chosen], y[chosen], marker, color=colour, ms=size, mew=0, alpha=0.75, label=label)
    panel.set_yticks(range(len(strips)), list(strips.values()))
    panel.set_ylim(len(strips) - 0.5, -0.5)
    panel.grid(False, axis="y")
    return figure
