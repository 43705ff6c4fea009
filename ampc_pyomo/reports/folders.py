"""The files that a run or a comparison leaves in its folder. The numbers are written before the plots."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from ampc_pyomo.plant.transfer.plant import TransferPlant
from ampc_pyomo.reports.page import Picture, Table, number, write_report
from ampc_pyomo.reports.plots.learning import plot_parameter_sets, plot_parameters
from ampc_pyomo.reports.plots.methods import plot_costs, plot_regions
from ampc_pyomo.reports.plots.responses import step_responses
from ampc_pyomo.reports.plots.signals import MAX_PANELS, plot_overview, plot_signals, signals
from ampc_pyomo.reports.plots.style import label, png
from ampc_pyomo.reports.summaries import judge_comparison, judge_run
from ampc_pyomo.reports.tables import write_csv, write_json
from ampc_pyomo.reports.trajectory import Trajectory
from ampc_pyomo.simulation.comparison import Comparison
from ampc_pyomo.simulation.result import Result

_HEADINGS = {"states": "States", "inputs": "Inputs", "loads": "Loads", "limits": "Mixed limits and moves"}
_REGIONS = (
    "The region is where each method can start, before it has learned anything. It may go on beyond the plot's edge."
)


def write_run(
    result: Result, folder: str | Path, design: Mapping[str, str] | None = None, written: Trajectory | None = None
) -> Path:
    """Write ``trajectory.csv``, ``summary.json``, the plots and ``report.html``, whose path is returned.

    ``design`` is the controller's ``describe()``, for the report, and ``written`` the rows if they are on disk. A run
    that was told to stop gets no plots, which take seconds.
    """
    if written is None:
        write_csv(Path(folder, "trajectory.csv"), result.columns())
    else:
        written.finish()
    write_json(Path(folder, "summary.json"), result.summary())
    sections: list[Table | Picture] = []
    if result.steps and not isinstance(result.error, KeyboardInterrupt):
        sections += [*_courses([result]), *_learning(result), *_margins(result)]
    if design:
        sections.append(Table("Design", [], list(design.items())))
    return write_report(replace(judge_run(result), sections=sections), folder)


def write_comparison(comparison: Comparison, folder: str | Path) -> Path:
    """Write ``comparison.csv`` and ``.json``, each trajectory, the plots and ``report.html``."""
    rows, reasons = comparison.rows(), comparison.reasons
    write_csv(Path(folder, "comparison.csv"), {key: [row[key] for row in rows] for key in rows[0]})
    floor = {"floor": comparison.floor, "floor_reason": reasons.get("floor", "")}
    write_json(Path(folder, "comparison.json"), {"case": comparison.case.name, **floor, "methods": rows})
    for method, result in comparison.results.items():
        write_csv(Path(folder, f"trajectory_{method}.csv"), result.columns())
    report = judge_comparison(comparison)
    if any(isinstance(result.error, KeyboardInterrupt) for result in comparison.results.values()):
        return write_report(report, folder)
    sections = list(report.sections)
    if comparison.results.keys() - reasons.keys():
        sections.append(Picture("costs", "Cost", png(plot_costs(comparison))))
    if runs := [result for result in comparison.results.values() if result.steps]:
        sections += _courses(runs)
    if comparison.regions:
        sections.append(Picture("regions", "Feasible regions and tubes", png(plot_regions(comparison)), _REGIONS))
    return write_report(replace(report, sections=sections), folder)


def _courses(results: Sequence[Result]) -> Iterator[Picture]:
    for kind, group in signals(results).items():
        caption = ""
        if len(group) > MAX_PANELS:
            caption = f"Of {len(group)}, the {MAX_PANELS} that have a setpoint or come nearest to a limit."
            if len(results) == 1 and kind in ("states", "inputs"):
                note = "Where there is no limit, the colour is a share of that row's largest deviation."
                yield Picture(f"all_{kind}", f"All {kind}", png(plot_overview(results[0], group)), note)
        if group:
            heading = "Outputs" if kind == "states" and not results[0].case.plant.states else _HEADINGS[kind]
            yield Picture(kind, heading, png(plot_signals(results, group)), caption)


def _learning(result: Result) -> Iterator[Table | Picture]:
    plant = result.case.plant
    if not plant.parameters:
        return
    yield Picture("parameters", "Parameters", png(plot_parameters(result)))
    if len(plant.parameters) == 2:
        yield Picture("parameter_set", "The parameter set", png(plot_parameter_sets(result)))
    if isinstance(plant, TransferPlant):
        yield step_responses(plant, result.parameter_bounds[-1], result.true_parameters[-1])
    ends = plant.parameter_set.bounds, result.parameter_bounds[-1]
    rows = [
        [
            label(plant, name),
            *(f"{number(bounds[i, 0], 5)} to {number(bounds[i, 1], 5)}" for bounds in ends),
            *(number(values[-1, i], 5) for values in (result.estimates, result.true_parameters)),
        ]
        for i, name in enumerate(plant.parameters)
    ]
    yield Table("What was learned", ["Parameter", "Stated range", "Final range", "Estimate", "True"], rows)


def _margins(result: Result) -> Iterator[Table]:
    rows = [
        [
            label(result.case.plant, signal.name) + (", soft" if signal.soft else ""),
            *(number(value, 5) for value in (signal.limits[0], *signal.extremes, signal.limits[1])),
            number(signal.margin, 3),
        ]
        for group in signals([result]).values()
        for signal in group
        if signal.limits != (None, None)
    ]
    if rows:
        yield Table("Limits", ["Name", "Low limit", "Least", "Most", "High limit", "Margin"], rows)
