"""What a step test says about a plant."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from ampc_pyomo.arrays import Array
from ampc_pyomo.cases.case import Case
from ampc_pyomo.cases.outline import Outline
from ampc_pyomo.errors import InputError
from ampc_pyomo.identification.step_test.fitted_case import fitted_case
from ampc_pyomo.identification.step_test.matrix import FittedOutput, fit_matrix
from ampc_pyomo.identification.step_test.record import Record, read_record, source_names
from ampc_pyomo.identification.step_test.regression import beside

_TOGETHER = 0.01  # a source has no moves of its own if others explain all but this share of them


@dataclass(frozen=True, eq=False)
class StepTestFit:
    """Transfer functions that were fitted to a log, in the case's units.

    Args:
        case: A case with the fitted ranges, noise and loads; or None, and then ``cautions`` says why.
        estimate: Each fitted value, by its name ``output.input.key``.
        ranges: Their confidence ranges.
        undetermined: The channels, as ``output.input``, that the log does not determine.
        advice: Which inputs to step, and for how long.
        held_out_error: By output, the worst miss on the log's last third, of a fit to the rest.
        cautions: What was left out or assumed.
        outline, record, outputs: What the report is drawn from.
    """

    case: Case | None
    estimate: Mapping[str, float]
    ranges: Mapping[str, tuple[float, float]]
    undetermined: tuple[str, ...]
    advice: tuple[str, ...]
    held_out_error: Mapping[str, float]
    cautions: tuple[str, ...]
    outline: Outline = field(repr=False)
    record: Record = field(repr=False)
    outputs: Mapping[str, FittedOutput] = field(repr=False)


def fit_step_test(
    outline: Outline,
    log: str | Path | pd.DataFrame,
    columns: Mapping[str, str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> StepTestFit:
    record, names = read_record(outline, log, columns, encoding, decimal), source_names(outline)
    still, together = _unexcited(record.sources, names)
    if set(outline.plant.inputs) <= set(still):
        raise InputError(
            record.path, f"shows no move of {', '.join(still)}; step each, and log until the plant settles"
        )
    fits = fit_matrix(outline, record, [name for name in names if name not in (*still, *together)])
    channels = {(output, source): channel for output, fit in fits.items() for source, channel in fit.channels.items()}
    if together:  # the others' gains have taken in their effects
        channels, case = {}, None
        remarks = [f"No case is written: {', '.join(together)} moved only in step with other inputs."]
    else:
        case, remarks = fitted_case(outline, record, fits)
    unknown = [
        (channel.output, channel.source)
        for channel in outline.plant.channels
        if channel.source in names and not getattr(channels.get((channel.output, channel.source)), "determined", False)
    ]
    misses = {
        output: float(np.nanmax(np.abs(logged - fit.trial)[fit.split :]))
        for (output, fit), logged in zip(fits.items(), record.outputs.T, strict=True)
    }
    remarks += [
        f"A fit to the first two thirds misses {output} by up to {miss:.3g} later on, which its drift and noise do not "
        "cover. The test is barely long enough, or the plant is not linear over its range."
        for output, miss in misses.items()
        if miss > fits[output].errors.load + fits[output].errors.noise
    ]
    return StepTestFit(
        case,
        {".".join((*place, key)): value for place, one in channels.items() for key, value in one.estimate.items()},
        {".".join((*place, key)): ends for place, one in channels.items() for key, ends in one.ranges.items()},
        tuple(map(".".join, unknown)),
        tuple(_advice(name, unknown, outline, record, fits) for name in dict.fromkeys(name for _, name in unknown)),
        misses,
        (*record.notes, *(f"{name} never moved, so the case leaves it out." for name in still), *remarks),
        outline,
        record,
        fits,
    )


def _unexcited(sources: Array, names: list[str]) -> tuple[list[str], list[str]]:
    """The sources that never move, and those that move only as earlier ones do."""
    still, together, own = [], [], np.zeros((1, len(sources) - 1))
    for name, moves in zip(names, np.diff(sources, axis=0).T, strict=True):
        if not moves.any():
            still.append(name)
        elif np.linalg.norm(beside(moves, own)) < _TOGETHER * np.linalg.norm(moves):
            together.append(name)
        else:
            own = np.vstack([own, moves / np.linalg.norm(moves)])
    return still, together


def _advice(
    source: str, unknown: list[tuple[str, str]], outline: Outline, record: Record, fits: Mapping[str, FittedOutput]
) -> str:
    outputs = " and ".join(output for output, name in unknown if name == source)
    # Where nothing has been seen to settle, the whole log was too short.
    settling = max(fit.settling for fit in fits.values()) or record.period * len(record.sources)
    hold = f"{float(f'{max(settling, 10 * record.period):.2g}'):g} {record.unit}".strip()
    span = np.ptp(record.sources[:, source_names(outline).index(source)])
    size = f" by {span:.2g} or more" if span else ""
    step = f"Step {source} alone" if source in outline.plant.inputs else f"With the inputs held, have {source} change"
    test = f"{step}{size}, up and down, and hold each for {hold}"
    return f"The log does not determine how {source} acts on {outputs}. {test}."
