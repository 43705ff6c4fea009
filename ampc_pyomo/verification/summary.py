"""What a verification comes to, in words and tables, for the terminal and the report alike."""

from ampc_pyomo.reports.page import Report, Table, number
from ampc_pyomo.verification.findings import FAULTS, Verification


def judge_verification(found: Verification) -> Report:
    """The verdict and headline figures, without tables."""
    summary, broken = found.summary(), [check for check in found.checks if not check.passed]
    figures = {"Checks passed": f"{len(found.checks) - len(broken)} of {len(found.checks)}"}
    made = len(found.runs) - summary["not_started"]
    figures["Runs passed"] = f"{made - len(found.failures)} of {made}"
    figures |= {name: str(summary[fault]) for fault, name in FAULTS.items()}
    figures["Fallback moves"] = f"{summary['fallbacks']} of {summary['steps']}"
    if summary["relaxed"] or found.promise.kind == "look_ahead":
        figures["Relaxed moves"] = f"{summary['relaxed']} ({number(100 * summary['relaxed_share'], 3)} %)"
        figures["Steps covered"] = f"{summary['covered']} of {summary['steps']}"
    figures["Runs with live events"] = str(summary["eventful_runs"])
    if summary["least_margin"] is not None:
        figures["Least margin"] = f"{number(100 * summary['least_margin'], 3)} %"
    if cost := summary["cost"]:
        figures |= {f"Cost, {share.replace('%', ' %')}": number(cost[share], 4) for share in ("5%", "median", "95%")}

    cautions = [f"{check.name}: {check.detail}." for check in broken]
    if found.method == "nominal":
        cautions.append("The method nominal has no certificate: nothing is proven beyond these runs.")
    if uncovered := [run for run in found.runs if run.uncovered_violations]:
        worst = max(uncovered, key=lambda run: run.max_violation)
        cautions.append(
            f"Outside the promise, limits were broken at {summary['uncovered_violations']} steps of {len(uncovered)} "
            f"runs, by up to {number(worst.max_violation, 3)} in run {worst.number}."
        )
    if summary["ran_away"]:
        cautions.append(f"In {summary['ran_away']} runs the plant ran away under moves marked relaxed.")
    if summary["not_started"]:
        cautions.append(f"{summary['not_started']} runs were not made: their θ* and noise left no feasible start.")
    if fell_back := next((run for run in found.runs if run.fallbacks), None):
        cautions.append(f"The first fallback, in run {fell_back.number}, was at {fell_back.fallback_reason}.")
    if doubts := summary["edges_in_doubt"]:
        cautions.append(f"A solver failed in the search for {doubts} starts, which may lie short of the edge.")
    if tied := [run for run in found.failures if not run.replays_alone]:
        cautions.append(
            f"A controller designed anew does not repeat {len(tied)} of the failing runs, such as run "
            f"{tied[0].number}. Replay those with simulate(load_case(FILE), Controller.load('controller.json'))."
        )

    faults = [f"Failed checks: {', '.join(check.name for check in broken)}."] if broken else []
    if found.failures:
        first = found.failures[0]
        faults.append(
            f"{len(found.failures)} of {len(found.runs)} runs failed. "
            f"The first is run {first.number}, at {next(iter(first.faults.values()))}."
        )
    proof = "Every certificate holds, and all" if found.certified else "All"
    kept = "the limits that the promise covers," if summary["relaxed"] or uncovered else "the limits, feasibility,"
    verdict = " ".join(faults) or f"{proof} {made} runs kept {kept} the state's bounds and θ*."
    verdict += f" The promise is {found.promise.text[0].lower()}{found.promise.text[1:].rstrip('.')}."
    subtitle = f"Verification of method {found.method}, solver {found.solver}, seed {found.seed}"
    return Report(found.case, subtitle, verdict, found.passed, figures, cautions)


def check_table(found: Verification) -> Table:
    rows = [[check.name, f"{'holds' if check.passed else 'FAILS'} · {check.detail}"] for check in found.checks]
    return Table("Checks", [], rows, "Checked with NumPy and SciPy alone, in units where each range is about 1.")
