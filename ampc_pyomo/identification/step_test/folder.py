"""A step test's fit in words, tables and plots, and the files that it leaves in its folder."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ampc_pyomo.cases.case import save_case
from ampc_pyomo.identification.rounding import rounded_outward, rounded_up
from ampc_pyomo.identification.step_test.record import source_names
from ampc_pyomo.identification.step_test.result import StepTestFit
from ampc_pyomo.reports.page import Picture, Report, Table, number, write_report
from ampc_pyomo.reports.plots import style
from ampc_pyomo.reports.plots.responses import step_responses
from ampc_pyomo.reports.tables import write_json

FITTED, _SUMMARY = "fitted.yaml", "identification.json"
FILES = (FITTED, _SUMMARY, "report.html", "fit.png", "step_responses.png")
_DRAWN = 12  # outputs, and as many sources


def judge(found: StepTestFit) -> Report:
    """The verdict, headline figures and tables."""
    record, plant = found.record, found.outline.plant
    total = sum(channel.source in source_names(found.outline) for channel in plant.channels)
    figures = {"Samples": f"{len(record.sources):,}, every {record.period:.3g} {record.unit}".strip()}
    figures["Channels determined"] = f"{total - len(found.undetermined)} of {total}"
    verdict = "The ranges are statistical: they hold with high confidence if the plant has the fitted form."
    values = [
        [name, number(found.estimate[name], 3), " to ".join(number(end, 12) for end in rounded_outward(*ends))]
        for name, ends in found.ranges.items()
    ]
    errors = [
        [style.label(plant, output), *(number(rounded_up(value)) for value in (*vars(fit.errors).values(), miss))]
        for (output, fit), miss in zip(found.outputs.items(), found.held_out_error.values(), strict=True)
    ]
    tables = [Table("Transfer functions", ["Value", "Estimate", "Range"], values)] if values else []
    tables.append(Table("What the fit leaves", ["Output", "Noise", "Drift", "Its rate", "Held-out miss"], errors))
    return Report(
        found.outline.name,
        f"Fitted to {Path(record.path).name}",
        verdict if found.case else "The log gives no case.",
        found.case is not None,
        figures,
        [*found.advice, *found.cautions],
        tables,
    )


def write_fit(found: StepTestFit, folder: Path) -> Path:
    """Write the fitted case, the figures as JSON, the plots and ``report.html``, whose path is returned."""
    keys = "estimate ranges undetermined advice held_out_error cautions"
    write_json(folder / _SUMMARY, {"case": found.outline.name, **{key: getattr(found, key) for key in keys.split()}})
    caption = "The ranges come from the whole log. The shaded part tests a second fit, which never saw it."
    pictures = [Picture("fit", "The fit", style.png(_plot(found)), caption)]
    if found.case is None:
        for name in (FITTED, "step_responses.png"):  # an earlier run's would pass for this one's
            (folder / name).unlink(missing_ok=True)
    else:
        save_case(found.case, folder / FITTED)
        pictures.append(step_responses(found.case.plant))
    report = judge(found)
    return write_report(replace(report, sections=[*report.sections, *pictures]), folder)


@style.styled()
def _plot(found: StepTestFit) -> Figure:
    record, plant = found.record, found.outline.plant
    outputs, sources = list(found.outputs.items())[:_DRAWN], source_names(found.outline)[:_DRAWN]
    times = record.period * np.arange(len(record.sources))
    figure, axes = style.panels(len(outputs) + len(sources), columns=2)
    for (output, fit), logged, panel in zip(outputs, record.outputs.T, axes, strict=False):
        panel.axvspan(times[fit.split], times[-1], color=style.SOFT, alpha=0.1, lw=0, label="held out")
        panel.plot(times, logged, ".", color=style.GREY, ms=3, label="logged")
        panel.plot(times, fit.course, color=style.BLUE, lw=1.2, label="fit to all")
        panel.plot(times, fit.trial, "--", color=style.SOFT, lw=1.2, label="fit without the held-out part")
        panel.set_title(style.label(plant, output))
    for name, logged, panel in zip(sources, record.sources.T, axes[len(outputs) :], strict=False):
        panel.step(times, logged, where="post", color=style.GREY)
        panel.set_title(style.label(plant, name))
    figure.supxlabel(f"time ({record.unit})" if record.unit else "time", fontsize="medium", color="#4a5866")
    style.add_legend(figure, axes)
    return figure
