"""Confidence ranges for a fit, and bounds on the noise and the load that explain its errors."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import stats

from ampc_pyomo.arrays import Array
from ampc_pyomo.identification.step_test.regression import LOGARITHMIC, Fit
from ampc_pyomo.identification.step_test.search import FIRST_ORDER, grid, profile

Ranges = dict[str, tuple[float, float]]
_RISK = 0.002  # that any range of the plant misses, were the errors' model exact; it leaves room for its being fitted
_CURVED = 1.25  # widens ranges that come from the linearised model alone
_NOISE_ROOM, _LOAD_ROOM = 1.5, 2.0  # factors on what the log needed
_LARGEST = 10.0  # no gain is in doubt by more than would move the output by so many times its span
_NEARBY = 11  # nodes on each axis of the grid around the estimate


@dataclass(frozen=True)
class Errors:
    """Bounds on an output's noise, on its load's distance from zero, and on that load's change in a sample."""

    noise: float
    load: float
    rate: float


def channel_ranges(fit: Fit, count: int, longest: float) -> dict[int, Ranges]:
    """For each source, ranges of the gain and the dynamics that hold together with ``count`` others in all.

    They are Bonferroni's intervals on the linearised model. A first-order channel also takes in each node of a grid,
    out to the time ``longest``, at which the likelihood is as high: that is what counts where the log says little.
    """
    reach, keys, slopes, gains = _reach(fit, count), fit.keys, fit.slopes, fit.gains
    half_widths, point, bounds = np.sqrt(reach) * fit.sensitivities, fit.point, fit.bounds
    found, largest = {}, _LARGEST * np.ptp(fit.series.output[fit.series.seen])
    for place, (source, shape) in enumerate(fit.shapes.items()):
        simple = set(shape.values) == set(FIRST_ORDER) and not shape.integrating
        widen, own = 1.0 if simple else _CURVED, [k for k, (j, _) in enumerate(keys) if j == source]
        ranges = {"gain": gains[source] + widen * half_widths[place] * np.array([-1, 1])}
        for k in own:
            key = keys[k][1]
            ends = (point[k] + widen * half_widths[len(fit.columns) + k] * np.array([-1, 1])).clip(*bounds[:, k])
            ends = np.exp(ends) if key in LOGARITHMIC else ends
            ranges[key] = ends if key == "damping" else ends.clip(-longest, longest)
        if shape.jumps:
            ranges["dead_time"] = (shape.values["dead_time"] + np.array([-0.5, 0.5])).clip(min=0)
            if "lead" in ranges:  # an earlier jump that is higher gives the same samples
                lag = shape.values.get("time_constant") or shape.values["second_time_constant"]
                ranges["lead"] += abs(shape.values["lead"] - lag) * np.expm1(min(0.5 / lag, 1.0)) * np.array([-1, 1])
        if simple and shape.values["time_constant"] < 1:  # the linearised model says nothing within a sample
            for key in FIRST_ORDER:
                ranges[key] = ranges[key].clip(shape.values[key] - 1, shape.values[key] + 1)
        if simple:
            rest = replace(fit, shapes={j: other for j, other in fit.shapes.items() if j != source})
            ranges = _profiled(
                fit, source, np.vstack([rest.columns, np.delete(slopes, own, axis=0)]), ranges, reach, longest
            )
        for key in ranges.keys() & {"time_constant", "second_time_constant"}:
            if ranges[key][0] < 0.4 and not shape.values.keys() & {"damping", "lead"}:
                ranges[key][0] = 0.0  # what is over within a sample cannot be told from no lag at all
        if not shape.integrating:
            ranges["gain"] = ranges["gain"].clip(*(gains[source] + largest * np.array([-1, 1])))
        found[source] = {key: (float(low), float(high)) for key, (low, high) in ranges.items()}
    return found


def rest_range(fit: Fit) -> Array:
    """Where the output rests while every source is zero; or, if it integrates, its slope there."""
    series, ramps = fit.series, np.array([shape.integrating for shape in fit.shapes.values()], dtype=bool)
    counted = ramps if ramps.any() else ~ramps
    first = (series.sources[0] if series.before is None else series.before)[list(fit.shapes)]
    own = [0.0, 1 / len(series.ages)] if ramps.any() else [1.0]
    weights = np.concatenate([-first * counted, own, counted if series.before is None else []])
    white = fit.whitened(np.vstack([fit.columns, fit.slopes]))
    lengths = np.linalg.norm(white, axis=1).clip(min=1e-12)
    spread = np.linalg.lstsq(white / lengths[:, None], np.pad(weights, (0, len(fit.keys))) / lengths, rcond=1e-6)[0]
    return weights @ fit.coefficients + np.sqrt(_reach(fit, 1) * spread @ spread) * np.array([-1, 1])


def error_bounds(errors: Array) -> Errors:
    """Bounds that explain the errors of a fit, with NaN at gaps, with room to spare."""
    errors = errors - np.nanmean(errors)
    noise = _NOISE_ROOM * np.nanmax(np.abs(np.diff(errors)), initial=0.0) / 2
    load = _LOAD_ROOM * np.nanmax(np.abs(errors))
    spans = np.unique(np.geomspace(1, len(errors) - 1, 60).astype(int))
    needed = [(np.nanmax(np.abs(errors[k:] - errors[:-k]), initial=0.0) - 2 * noise / _NOISE_ROOM) / k for k in spans]
    return Errors(float(noise), float(load), float(_LOAD_ROOM * max(*needed, load / len(errors))))


def _reach(fit: Fit, count: int) -> float:
    """The rise in the squared errors at the end of a range, if it is one of ``count``."""
    freedom = max(len(fit.innovations) - fit.count, 1)
    return float(stats.t.isf(_RISK / count / 2, freedom) ** 2 * fit.squares / freedom)


def _profiled(
    fit: Fit, source: int, others: Array, linear: dict[str, Array], reach: float, longest: float
) -> dict[str, Array]:
    """The linearised ranges, and every first-order channel on a grid that explains the log as well."""
    centre = fit.shapes[source].values
    near = [
        np.append(
            (centre[key] + 2 * np.linspace(linear[key][0] - centre[key], linear[key][1] - centre[key], _NEARBY)).clip(
                0, longest
            ),
            min(centre[key], longest),
        )
        for key in FIRST_ORDER
    ]
    lags, delays = (
        np.concatenate([far, nodes.ravel()]) for far, nodes in zip(grid(fit, longest), np.meshgrid(*near), strict=True)
    )
    squares, gains, lengths = profile(fit, source, others, lags, delays)
    room = max(squares.min(), 0.0) + reach - squares
    fits = room > 0
    spread = np.sqrt(room[fits] / lengths[fits])
    nodes = {
        "gain": np.concatenate([gains[fits] - spread, gains[fits] + spread]),
        "time_constant": lags[fits],
        "dead_time": delays[fits],
    }
    if nodes["gain"].min() < 0 < nodes["gain"].max():  # then the linearised model means nothing
        return {"gain": np.array([nodes["gain"].min(), nodes["gain"].max()])} | {
            key: np.array([0.0, values.max()]) for key, values in zip(FIRST_ORDER, (lags, delays), strict=True)
        }
    return {
        key: np.array([min(values.min(), linear[key][0]), max(values.max(), linear[key][1])])
        for key, values in nodes.items()
    }
