"""An identification in words and tables, and the files that it leaves in its folder."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from ampc_pyomo.cases.case import Case, save_case
from ampc_pyomo.cases.outline import Outline
from ampc_pyomo.errors import InputError
from ampc_pyomo.identification.plots import MAX_STATES_DRAWN, plot_fit, plot_ranges
from ampc_pyomo.identification.result import Identification
from ampc_pyomo.identification.rounding import rounded_outward, rounded_up
from ampc_pyomo.reports.page import Picture, Report, Table, number, write_report
from ampc_pyomo.reports.plots.style import label, png
from ampc_pyomo.reports.tables import check_folder, write_json

TIGHTENED, _SUMMARY = "tightened.yaml", "identification.json"
_FILES = (TIGHTENED, _SUMMARY, "report.html", "fit.png", "ranges.png")
# Above this factor the ranges owe their narrowness to a bound that the log all but breaks.
_STRAINED = 0.9
_DISTURBANCE = (
    "Below the smallest bound, no parameter values explain that state's steps, after noise and model error. "
    "The plant's true bound is at least as large."
)


def judge(found: Identification) -> Report:
    """The verdict, headline figures and tables."""
    plant, log, factor = found.case.plant, found.fit.log, found.disturbance_factor
    figures = {"Steps used": f"{found.steps:,} of {len(log.values) - 1:,}"}
    if factor is not None:
        figures["Disturbance needed"] = f"{rounded_up(factor):g} × stated"
    if plant.parameters:
        figures["Directions excited"] = f"{_free(found) - len(found.unexcited)} of {_free(found)}"
    cautions = [f"The log does not excite {_direction(direction)}." for direction in found.unexcited]
    if found.ranges and factor is not None and factor > _STRAINED:
        cautions.append("The log comes close to the stated disturbance. If that is too small, so are the ranges.")
    verdict = "The log agrees with the stated bounds."
    if found.ranges:
        verdict += " If the plant keeps to them, the ranges hold its parameters."
    return Report(
        found.case.name,
        f"Identified from {Path(log.source).name}",
        found.contradiction or verdict,
        found.contradiction is None,
        figures,
        [*found.cautions, *cautions],
        list(_tables(found)),
    )


def check_outputs(folder: Path, case: Case | Outline, log: str | Path, files: Sequence[str] = _FILES) -> None:
    """Refuse a folder that cannot be written, or in which an output would take the place of an input."""
    check_folder(folder)
    for given in [Path(log)] if case.source is None else [Path(log), case.source.path]:
        if any(path.exists() and given.exists() and path.samefile(given) for path in map(folder.joinpath, files)):
            raise InputError(str(given), "would be overwritten by the results; choose another folder with --out")


def write_identification(found: Identification, folder: str | Path) -> Path:
    """Write the tightened case, the figures as JSON, the plots and ``report.html``, whose path is returned."""
    folder = Path(folder)
    check_outputs(folder, found.case, found.fit.log.source)
    if found.tightened is None:
        (folder / TIGHTENED).unlink(missing_ok=True)  # an earlier run's would pass for this one's
    else:
        save_case(found.tightened, folder / TIGHTENED)
    keys = "steps estimate ranges unexcited smallest_disturbance disturbance_factor contradiction cautions"
    write_json(folder / _SUMMARY, {"case": found.case.name, **{key: getattr(found, key) for key in keys.split()}})
    report, caption = judge(found), "The bound includes what noise, model error and drift can add."
    if len(found.case.plant.states) > MAX_STATES_DRAWN:
        caption += f" These {MAX_STATES_DRAWN} states come nearest to theirs."
    pictures = [Picture("fit", "The fit", png(plot_fit(found)), caption)]
    if found.ranges:
        pictures.append(Picture("ranges", "The ranges", png(plot_ranges(found))))
    else:
        (folder / "ranges.png").unlink(missing_ok=True)
    return write_report(replace(report, sections=[*report.sections, *pictures]), folder)


def _tables(found: Identification) -> Iterator[Table]:
    plant, rows = found.case.plant, []
    for name, (low, high) in zip(plant.parameters, plant.parameter_set.bounds, strict=True):
        ends, left = "none", "–"
        if found.ranges:
            ends = " to ".join(number(end, 12) for end in np.clip(rounded_outward(*found.ranges[name]), low, high))
            left = f"{100 * np.ptp(found.ranges[name]) / (high - low):.3g} %" if high > low else "–"
        rows.append([label(plant, name), f"{number(low)} to {number(high)}", ends, left, number(found.estimate[name])])
    if rows:
        yield Table("Parameters", ["Parameter", "Stated range", "Guaranteed range", "Width left", "Estimate"], rows)
    spread = np.sqrt((found.fit.errors**2).mean(axis=0))
    rows = [
        [label(plant, name), number(stated), number(rounded_up(smallest)), number(rms, 3)]
        for (name, smallest), stated, rms in zip(
            found.smallest_disturbance.items(), plant.disturbance, spread, strict=True
        )
    ]
    yield Table("Disturbance", ["State", "Stated bound", "Smallest bound", "RMS error"], rows, _DISTURBANCE)


def _free(found: Identification) -> int:
    return int(np.count_nonzero(found.case.plant.parameter_set.scale))


def _direction(direction: dict[str, float]) -> str:
    if len(direction) == 1:
        return next(iter(direction))
    return "a joint change of " + ", ".join(f"{name} by {change:+.3g}" for name, change in direction.items())
