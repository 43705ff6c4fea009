"""What a verification comes to, in words and tables, for the terminal and the report alike."""

from ampc_pyomo.reports.page import Report, Table, number
from ampc_pyomo.verification.findings import FAULTS, Verification


def judge_verification(found: Verification) -> Report:
    """The verdict and headline figures, without tables."""
    summary, broken = found.summary(), [check for check in found.checks if not check.passed]
    figures = {"Checks passed": f"{len(found.checks) - len(broken)} of {len(found.checks)}"}
    figures["Runs passed"] = f"{len(found.runs) - len(found.failures)} of {len(found.runs)}"
    figures |= {name: str(summary[fault]) for fault, name in FAULTS.items()}
    figures["Fallback moves"] = f"{summary['fallbacks']} of {summary['steps']}"
    if summary["least_margin"] is not None:
        figures["Least margin"] = f"{number(100 * summary['least_margin'], 3)} %"
    if cost := summary["cost"]:
        figures |= {f"Cost, {share.replace('%', ' %')}": number(cost[share], 4) for share in ("5%", "median", "95%")}

    cautions = [f"{check.name}: {check.detail}." for check in broken]
    if found.method == "nominal":
        cautions.append("The method nominal has no certificate: nothing is proven beyond these runs.")
    if fell_back := next((run for run in found.runs if run.fallbacks), None):
        cautions.append(f"The first fallback, in run {fell_back.number}, was at {fell_back.fallback_reason}.")
    if doubts := summary["edges_in_doubt"]:
        cautions.append(f"{found.solver} failed in the search for {doubts} starts, which may lie short of the edge.")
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
    verdict = " ".join(faults) or f"{proof} {len(found.runs)} runs kept the limits, feasibility and θ*."
    subtitle = f"Verification of method {found.method}, solver {found.solver}, seed {found.seed}"
    return Report(found.case, subtitle, verdict, found.passed, figures, cautions)


def check_table(found: Verification) -> Table:
    rows = [[check.name, f"{'holds' if check.passed else 'FAILS'} · {check.detail}"] for check in found.checks]
    return Table("Checks", [], rows, "Checked with NumPy and SciPy alone, in units where each range is about 1.")
