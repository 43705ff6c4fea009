"""The fit of every output to a record, in the user's units, with what the record leaves undetermined."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.cases.outline import Outline
from ampc_pyomo.errors import InputError
from ampc_pyomo.identification.step_test.central import central_model
from ampc_pyomo.identification.step_test.ranges import Errors, Ranges, channel_ranges, error_bounds, rest_range
from ampc_pyomo.identification.step_test.record import Record, source_names
from ampc_pyomo.identification.step_test.regression import Fit, Series, Shape
from ampc_pyomo.identification.step_test.search import CLEAR, enriched, explained, fit_output
from ampc_pyomo.plant.transfer.channel import Channel
from ampc_pyomo.plant.transfer.response import Dynamics

_FITTED = 2 / 3  # of the record, for the fit that is tried on the rest
_SLOWER = 3.0  # no channel is taken to be slower than so many times the slowest that the record shows clearly
_LOOSE = 0.5  # a gain is undetermined if its range reaches this share of it to either side
_NEGLIGIBLE = 0.1  # unless the channel can do no more than this share of what its output's strongest does
_SETTLING = 4.0  # time constants
_MAX_CHANNELS = 200


@dataclass(frozen=True, eq=False)
class FittedChannel:
    """An entry's values and their ranges, by key."""

    estimate: Mapping[str, float]
    ranges: Ranges
    integrating: bool
    determined: bool


@dataclass(frozen=True, eq=False)
class FittedOutput:
    """One row of the matrix.

    Args:
        channels: By source.
        level: The range in which the output rests under the sources' means.
        slope: If it integrates, the range of its change in a unit of time there.
        course: What the fit gives at each sample. ``trial`` is the same for a fit to the samples before ``split``.
        settling: The time in which the clearly shown channels settle.
    """

    channels: Mapping[str, FittedChannel]
    errors: Errors
    level: Array
    slope: Array | None
    course: Array
    trial: Array
    split: int
    settling: float


def fit_matrix(outline: Outline, record: Record, moved: list[str]) -> dict[str, FittedOutput]:
    """Each output's fit, with channels from those of the sources ``moved`` that the outline allows."""
    plant, names = outline.plant, source_names(outline)
    channels = [channel for channel in plant.channels if channel.source in moved]
    if len(channels) > _MAX_CHANNELS:
        cure = "fit a part of the plant at a time, or list only the entries that are not zero"
        raise InputError("plant", f"has {len(channels)} channels to fit, and the most is {_MAX_CHANNELS}; {cure}")
    spans = np.ptp(record.sources, axis=0)
    sources = (record.sources - record.sources.mean(axis=0)) / np.where(spans > 0, spans, 1.0)
    at_once, fits = np.arange(len(names)) >= len(plant.inputs), {}
    for output, values in zip(plant.outputs, record.outputs.T, strict=True):
        if not np.nanstd(values) > 0:
            raise InputError(record.path, f"shows no change of {output}; check its sensor, or leave it out of the case")
        series = Series((values - np.nanmean(values)) / np.nanstd(values), sources, at_once, None)
        forms = {names.index(c.source): _form(c, outline, record.period) for c in channels if c.output == output}
        fits[output] = _fit(series, forms)
    shown = [shape for fit in fits.values() for shape in _shown(fit)]
    longest = min(len(sources), _SLOWER * max([1.0, *map(_response_time, shown)]) if shown else len(sources) / 4)
    count = sum(len(fit.shapes) + len(fit.keys) for fit in fits.values())
    return {
        output: _in_users_units(fit, count, longest, record, logged, names)
        for (output, fit), logged in zip(fits.items(), record.outputs.T, strict=True)
    }


def _form(channel: Channel, outline: Outline, period: float) -> Shape | None:
    """A stated entry's keys and central values, in samples. One that has only a gain leaves the form open."""
    centre = outline.plant.default_parameters
    values = {key: value.at(centre) for key, value in channel.values.items() if key != "gain"}
    if not values and not channel.integrating:
        return None
    return Shape({key: value / _time(key, period) for key, value in values.items()}, channel.integrating)


def _fit(series: Series, forms: Mapping[int, Shape | None]) -> Fit:
    """The fit from rest, or from an unknown start where that explains the record better."""
    starts = replace(series, before=series.sources[0]), series
    fit = min((fit_output(start, forms, len(series.output)) for start in starts), key=lambda fit: fit.score)
    fit = enriched(fit, [j for j, form in forms.items() if form is None])
    return min((fit.on(start).refined() for start in starts), key=lambda fit: fit.score)


def _in_users_units(
    fit: Fit, count: int, longest: float, record: Record, logged: Array, names: list[str]
) -> FittedOutput:
    mean, size, spans = np.nanmean(logged), np.nanstd(logged), np.ptp(record.sources, axis=0)
    ranges, channels = channel_ranges(fit, count, longest), {}
    values, course = central_model(fit, ranges)
    reach = {j: longest if shape.integrating else 1.0 for j, shape in fit.shapes.items()}
    strongest = max((abs(one["gain"]) * reach[j] for j, one in values.items()), default=0.0)
    for j, shape in fit.shapes.items():
        low, high = ranges[j]["gain"]
        narrow = (high - low) / 2 < _LOOSE * abs(values[j]["gain"]) and low * high > 0
        units = {"gain": size / spans[j] / (record.period if shape.integrating else 1.0)}
        units |= {key: _time(key, record.period) for key in shape.values}
        channels[names[j]] = FittedChannel(
            {key: float(unit * values[j][key]) for key, unit in units.items()},
            {key: (float(unit * ranges[j][key][0]), float(unit * ranges[j][key][1])) for key, unit in units.items()},
            shape.integrating,
            bool(narrow or max(-low, high) * reach[j] < _NEGLIGIBLE * strongest),
        )
    split = int(np.flatnonzero(fit.series.seen)[int(_FITTED * fit.series.seen.sum())])
    rest, ramps = size * rest_range(fit), any(shape.integrating for shape in fit.shapes.values())
    return FittedOutput(
        channels,
        error_bounds(size * (fit.series.output - course)),
        np.full(2, mean) if ramps else (mean + rest).clip(np.nanmin(logged), np.nanmax(logged)),
        rest / record.period if ramps else None,
        mean + size * course,
        mean + size * _trial(fit, split, count, longest),
        split,
        record.period * max((_response_time(shape, _SETTLING) for shape in _shown(fit)), default=0.0),
    )


def _trial(fit: Fit, split: int, count: int, longest: float) -> Array:
    """The output at every sample, from a fit of the same forms to the samples before ``split``."""
    early = replace(fit.series, output=np.where(fit.series.ages < split, fit.series.output, np.nan))
    moved = {j: shape for j, shape in fit.shapes.items() if np.ptp(early.sources[:split, j]) > 0}
    trial = fit_output(early, moved, fit.longest)
    return central_model(trial, channel_ranges(trial, count, longest))[1]


def _shown(fit: Fit) -> list[Shape]:
    return [shape for j, shape in fit.shapes.items() if explained(fit, j) > CLEAR]


def _response_time(shape: Shape, lags: float = 1.0) -> float:
    dynamics = Dynamics.of(dict(shape.values), shape.integrating)
    return float(dynamics.dead_time + lags * max(dynamics.a1, dynamics.decay_time, abs(dynamics.lead)))


def _time(key: str, period: float) -> float:
    """What takes a value from samples to the case's unit."""
    return 1.0 if key == "damping" else period
