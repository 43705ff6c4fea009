"""Runs a case on a nonlinear plant with three controllers, and shows them side by side."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ampc_pyomo import Case, EstimatorSettings, Result, simulate

LOOKS = {
    "adaptive": {"color": "#1668b0", "zorder": 3},
    "no learning": {"color": "#e69f00"},
    "nominal": {"color": "#555555", "linestyle": ":", "zorder": 4},
}


def run_controllers(case: Case, steps: int | None = None) -> dict[str, Result]:
    """The adaptive controller, the same without learning, and ordinary NMPC on the central model."""
    variants = {
        "adaptive": case.settings,
        "no learning": replace(case.settings, estimator=EstimatorSettings(kind="none")),
        "nominal": replace(case.settings, method="nominal"),
    }
    return {label: simulate(replace(case, settings=settings), steps=steps) for label, settings in variants.items()}


def report(results: Mapping[str, Result], signals: Sequence[str], path: Path) -> None:
    """Print each controller's cost, and plot some signals and what was learned."""
    print(results["adaptive"].case.name)
    for label, run in results.items():
        broken = f"breaks {', '.join(run.broken_limits)} by up to {run.max_violation:.3g}"
        verdict = broken if run.broken_limits else "keeps its limits"
        relaxed = f"; {count} moves relaxed" if (count := run.statuses.count("relaxed")) else ""
        stopped = f"; stopped after {run.steps} steps: {run.error}" if run.error else ""
        print(f"  {label:12} cost {run.total_cost:9.4g}, {verdict}{relaxed}{stopped}")
    for name, (low, high) in zip(
        results["adaptive"].case.plant.parameters, results["adaptive"].parameter_bounds[-1], strict=True
    ):
        print(f"  learned: {name} in [{low:.4g}, {high:.4g}]")
    path.parent.mkdir(parents=True, exist_ok=True)
    _figure(results, signals).savefig(path, dpi=90)
    print(f"  plot: {path}")


def _figure(results: Mapping[str, Result], signals: Sequence[str]) -> Figure:
    learner = results["adaptive"]
    plant, limits = learner.case.plant, learner.case.limits
    names = [*signals, *plant.parameters]
    rows = (len(names) + 1) // 2
    figure = Figure(figsize=(10, 0.6 + 2 * rows), layout="constrained")
    panels = {name: figure.add_subplot(rows, 2, place + 1) for place, name in enumerate(names)}
    times = plant.sample_time * np.arange(max(run.steps for run in results.values()) + 1)
    for name in signals:
        panel, drawstyle = panels[name], "steps-post" if name in plant.inputs else "default"
        for label, run in results.items():
            course = run.signal(name)
            panel.plot(times[: len(course)], course, drawstyle=drawstyle, label=label, **LOOKS[label])
        targets = [setpoint.get(name, np.nan) for setpoint in learner.setpoints]
        if not np.isnan(targets).all():
            panel.step(times[: learner.steps], targets, "k--", where="post", lw=0.8, label="setpoint")
        bottom, top = panel.get_ylim()
        for side in limits.bounds.get(name, ()):
            if side is not None and 1.5 * bottom - 0.5 * top <= side <= 1.5 * top - 0.5 * bottom:
                panel.axhline(side, color="#c5362b", lw=1, label="limit")
    for index, name in enumerate(plant.parameters):
        panel, now = panels[name], times[: learner.steps]
        panel.fill_between(now, *learner.parameter_bounds[:, index].T, alpha=0.2, lw=0, label="learned range")
        panel.plot(now, learner.estimates[:, index], **LOOKS["adaptive"])
        panel.plot(now, learner.true_parameters[:, index], color="#009e73", lw=1, zorder=4, label="true value")
    legend = {}
    for name, panel in panels.items():
        panel.set_title(f"{name} ({plant.units[name]})" if name in plant.units else name, loc="left", size=10)
        panel.margins(x=0)
        legend |= dict(zip(*reversed(panel.get_legend_handles_labels()), strict=True))
    figure.legend(legend.values(), legend.keys(), loc="outside upper center", ncols=len(legend), frameon=False)
    figure.supxlabel(f"time ({plant.units['time']})", size=10)
    return figure
