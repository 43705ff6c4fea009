"""What a run or a comparison comes to, in words and tables, for the terminal and the report alike."""

from collections import Counter
from typing import TYPE_CHECKING

from ampc_pyomo.reports.page import Report, Table, duration, number
from ampc_pyomo.simulation.result import Result

if TYPE_CHECKING:
    from ampc_pyomo.simulation.comparison import Comparison

_MOST_MISSES = 12
_FLOOR = (
    "The floor is the least cost of any inputs that keep the hard limits, chosen with the true parameters "
    "and all disturbances and setpoints known in advance. J̄p is the total cost of steps 0 to T, over T. "
    "Set size is the last parameter set's volume over the first's."
)


def judge_run(result: Result, with_error: bool = True) -> Report:
    """A run's verdict and headline figures. Without ``with_error`` it leaves out why the run stopped."""
    summary = result.summary()
    figures = {"Total cost": number(result.total_cost), "Max violation": number(result.max_violation, 3)}
    if result.case.limits.soft:
        figures["Max soft violation"] = number(result.max_soft_violation, 3)
    figures["Optimal moves"] = f"{result.statuses.count('optimal')} of {result.steps}"
    if result.case.plant.parameters:
        figures["Parameter set left"] = _percent(result.parameter_set_size)
    if result.routes:
        figures["Solved with"] = "; ".join(f"{route}: {count}" for route, count in Counter(result.routes).most_common())
    figures["Median step time"] = duration(summary["median_step_time"])
    faults = []
    if result.error is not None:
        cause = f": {summary['error']}" if with_error else ""
        faults.append(f"Stopped after {result.steps} of {summary['planned_steps']} steps{cause}.")
    if result.broken_limits:
        faults.append(f"Broke a hard limit: {_broken(result)}.")
    verdict = " ".join(faults) or f"Kept every hard limit over {result.steps} steps."
    subtitle = f"Method {result.method}, solver {result.solver}"
    if result.promise is not None and result.promise.kind == "look_ahead":
        subtitle += f". Guarantee {result.promise.text}"
    return Report(result.case.name, subtitle, verdict, not faults, figures, _cautions(result))


def judge_comparison(comparison: "Comparison") -> Report:
    """A comparison's verdict and table. It passes if some method finished within the hard limits."""
    finished = [run for method, run in comparison.results.items() if method not in comparison.reasons]
    safe = [run for run in finished if not run.broken_limits]
    verdict = "No method finished the run within the hard limits."
    if safe:
        best = min(safe, key=lambda run: run.total_cost)
        verdict = f"Of the methods that kept every hard limit, {best.method} costs least."
    cautions = [
        f"{name} broke a hard limit: {_broken(run)}." for name, run in comparison.results.items() if run.broken_limits
    ]
    rows = [
        [row["method"], row["reason"]]
        if row["reason"]
        else [
            row["method"],
            number(row["total_cost"]),
            number(row["performance_index"], 5),
            number(row["excess_over_floor"], 4),
            number(row["max_violation"], 3),
            _percent(row["parameter_set_size"]),
            duration(row["median_step_time"]),
        ]
        for row in comparison.rows()
    ]
    if comparison.floor is None:
        rows.append(["floor", comparison.reasons["floor"]])
    else:
        rows.append(["floor", number(comparison.floor), *[""] * 5])
    columns = ["Method", "Total cost", "J̄p", "Over floor", "Max violation", "Set size", "Step time"]
    return Report(
        comparison.case.name,
        "Methods compared on the same plant and the same disturbances",
        verdict,
        bool(safe),
        cautions=[*comparison.case.cautions, *cautions],
        sections=[Table("Comparison", columns, rows, _FLOOR)],
    )


def _cautions(result: Result) -> list[str]:
    cautions = list(result.case.cautions)
    if not result.parameters_kept:
        cautions.append("The true parameters were not always in the controller's parameter set.")
    if (lost := result.first_lost_state) and result.promise and result.promise.kind != "none":
        cautions.append(f"The true {lost[1]} was outside the controller's bounds at step {lost[0]}.")
    missed = result.missed_setpoints
    cautions += [f"Setpoint not reached: {one}." for one in missed[:_MOST_MISSES]]
    if len(missed) > _MOST_MISSES:
        cautions.append(f"{len(missed) - _MOST_MISSES} more setpoints were not reached; summary.json lists them.")
    for due, reason in result.refused_updates.items():
        later = next((f"It was accepted at step {k}" for k in result.updates if k > due), "It never was accepted")
        cautions.append(f"At step {due} {reason}. {later}.")
    for status, count in Counter(result.statuses).items():
        if status != "optimal":
            k = result.statuses.index(status)
            cautions.append(
                f"Status {status} at {count} of {result.steps} steps, first at step {k}: {result.reasons[k]}"
            )
    return cautions


def _broken(result: Result, most: int = 3) -> str:
    limits = sorted(result.broken_limits.items(), key=lambda entry: entry[1])
    more = f" and {len(limits) - most} more" if len(limits) > most else ""
    return ", ".join(f"{name} at step {step}" for name, step in limits[:most]) + more


def _percent(share: float) -> str:
    return "< 0.001 %" if share < 1e-5 else f"{100 * share:.3g} %"
