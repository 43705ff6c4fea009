"""The files that a verification leaves in its folder. The numbers are written before the plots."""

import re
from dataclasses import replace
from pathlib import Path

from ampc_pyomo.cases.case import Case
from ampc_pyomo.files.atomic import write_text
from ampc_pyomo.reports.page import Picture, Table, write_report
from ampc_pyomo.reports.plots.style import png
from ampc_pyomo.reports.tables import write_csv, write_json
from ampc_pyomo.verification.findings import Verification
from ampc_pyomo.verification.plots import plot_costs, plot_margins
from ampc_pyomo.verification.replay import write_shared_case
from ampc_pyomo.verification.summary import check_table, judge_verification

_MOST_LISTED = 10
_MARGINS = "One dot per run, by its start and its disturbance and noise. Only limits that the promise covers count."
_COSTS = "The runs that finished. Their starts differ, and that makes much of the spread."


def write_verification(found: Verification, case: Case, saved_controller: bytes, folder: Path) -> None:
    """Write ``summary.json``, ``runs.csv``, ``controller.json``, ``failures/``, the plots and ``report.html``."""
    write_json(folder / "summary.json", found.summary())
    write_csv(folder / "runs.csv", found.columns())
    write_text(folder / "controller.json", saved_controller.decode())
    for path in folder.glob("failures/*"):
        if re.fullmatch(r"run_\d+\.(yaml|py)", path.name):  # an earlier campaign's, which its journal still holds
            path.unlink()
    for run in found.failures:
        write_text(folder / run.file, run.replay)
    if found.failures:
        write_shared_case(case, folder / "failures")

    sections: list[Table | Picture] = []
    if found.failures:
        rows = [[run.file, "; ".join(run.faults.values())] for run in found.failures[:_MOST_LISTED]]
        some = f"The first {len(rows)} of {len(found.failures)}. " if len(rows) < len(found.failures) else ""
        sections.append(Table("Failing runs", [], rows, f"{some}Replay one with: ampc run FILE"))
    if any(run.margin is not None for run in found.runs):
        sections.append(Picture("margins", "Distance to the limits", png(plot_margins(found)), _MARGINS))
    if any(run.cost is not None for run in found.runs):
        sections.append(Picture("costs", "Cost", png(plot_costs(found)), _COSTS))
    write_report(replace(judge_verification(found), sections=[*sections, check_table(found)]), folder)
