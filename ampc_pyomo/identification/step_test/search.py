"""Finding each channel's dynamics: on a grid, then by least squares, and then in richer forms where the log asks."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from ampc_pyomo.arrays import Array
from ampc_pyomo.identification.step_test.regression import Fit, Series, Shape, beside
from ampc_pyomo.plant.transfer.response import Dynamics

FIRST_ORDER = ("time_constant", "dead_time")
_LAGS, _DELAYS = 14, 24  # nodes of the grid
_SWEEPS = 2
_SHIFTS = 20  # samples to either side
_EVIDENCE = 10.0  # by which a richer form must lower Schwarz's criterion: "very strong" on Kass and Raftery's scale
_MATERIAL = 0.05  # no simpler form may come within this share of its step response
_DETERMINED = 0.1  # and its gain's standard error must be below this share
CLEAR = 100.0  # the share of the squared errors, in variances, that a channel must explain to be given a richer form
_CHUNK = 500_000  # numbers in the responses of the grid at one time


def fit_output(series: Series, forms: Mapping[int, Shape | None], longest: float) -> Fit:
    """The fit with a channel from each source in ``forms``: of that form, from there, or else of the simplest."""
    stated = {source: shape for source, shape in forms.items() if shape is not None}
    fit = Fit(series, stated, longest)
    free = [source for source in forms if source not in stated or set(stated[source].values) == set(FIRST_ORDER)]
    for source in free * _SWEEPS:
        fit = _best_on_grid(fit, source)
    fit = _refined(fit)
    for source in free:  # the first searches had only a guess at the errors, and at the other channels
        if (moved := _best_on_grid(fit, source)).squares < fit.squares:
            fit = moved.refined()
    return replace(fit, shapes={source: fit.shapes[source] for source in forms})


def enriched(fit: Fit, sources: list[int]) -> Fit:
    """The fit with second order, a lead or an integrator in those of these channels where the log clearly shows one."""
    for _ in range(_SWEEPS):
        before = fit
        for source in (source for source in sources if explained(fit, source) > CLEAR):
            trials = (_refined(fit.having(source, shape), source) for shape in _richer(fit.shapes[source], fit.longest))
            hopeful = sorted(
                (trial for trial in trials if _is_likelier(trial, fit, source)), key=lambda trial: trial.score
            )
            fit = next((trial for trial in map(Fit.refined, hopeful) if _is_needed(trial, fit, source)), fit)
        if fit is before:
            break
    return fit


def explained(fit: Fit, source: int) -> float:
    """By how many variances the squared errors would rise without a channel."""
    without = replace(fit, shapes={j: shape for j, shape in fit.shapes.items() if j != source})
    return len(fit.innovations) * (without.squares / fit.squares - 1)


def grid(fit: Fit, longest: float) -> tuple[Array, Array]:
    """Time constants and dead times, in pairs, from the shortest up to ``longest``."""
    latest = min(longest, len(fit.series.ages) / 3)
    lags, delays = np.meshgrid(np.geomspace(0.3, longest, _LAGS), np.geomspace(2, 2 + latest, _DELAYS) - 2)
    return lags.ravel(), delays.ravel().clip(0, latest)


def profile(fit: Fit, source: int, others: Array, lags: Array, delays: Array) -> Array:
    """For each first-order shape of one channel, beside the regressors ``others``: the least squared errors, the gain
    that gives them, and the squared length of its regressor."""
    series, white, rows = fit.series, fit.whitened(others), []
    output = beside(fit.whitened(series.output), white)
    for part in np.array_split(np.arange(len(lags)), 1 + len(lags) * len(series.ages) // _CHUNK):
        steps = Dynamics(lags[part, None], 0.0, 0.0, delays[part, None]).step(series.ages)
        signals, outputs = beside(fit.whitened(series.response(source, steps)), white), np.tile(output, (len(part), 1))
        if series.before is None:  # each shape brings the regressor of its own start
            starts = beside(fit.whitened(steps), white)
            starts /= np.linalg.norm(starts, axis=1, keepdims=True).clip(min=1e-9)
            signals, outputs = (
                rest - (rest * starts).sum(axis=1, keepdims=True) * starts for rest in (signals, outputs)
            )
        lengths, shared = (signals * signals).sum(axis=1).clip(min=1e-18), (signals * outputs).sum(axis=1)
        rows.append([(outputs * outputs).sum(axis=1) - shared**2 / lengths, shared / lengths, lengths])
    return np.concatenate(rows, axis=1)


def _refined(fit: Fit, only: int | None = None) -> Fit:
    """The nearest best fit, where the dead time of a response that jumps is tried in the middle of each sample."""
    jumping = [source for source, shape in fit.shapes.items() if shape.jumps and only in (None, source)]
    for _ in range(_SWEEPS if jumping else 1):
        for source in jumping:
            values, least = fit.shapes[source].values, 0.0 if fit.series.at_once[source] else 0.5
            delays = np.unique((np.floor(values["dead_time"]) + 0.5 + np.arange(-_SHIFTS, _SHIFTS + 1)).clip(min=least))
            trials = [fit.having(source, Shape({**values, "dead_time": delay})) for delay in delays.tolist()]
            fit = min(trials, key=lambda trial: trial.squares)
        fit = fit.refined(only)
    return fit


def _best_on_grid(fit: Fit, source: int) -> Fit:
    others = replace(fit, shapes={j: shape for j, shape in fit.shapes.items() if j != source})
    lags, delays = grid(fit, fit.longest)
    best = profile(fit, source, others.columns, lags, delays)[0].argmin()
    return fit.having(source, Shape({"time_constant": float(lags[best]), "dead_time": float(delays[best])}))


def _richer(shape: Shape, longest: float) -> Iterator[Shape]:
    """Starting points of the forms that have one more value, or an integrator in place of a slow lag."""
    values = shape.values
    lag, delay = values.get("time_constant", 0.0), values["dead_time"]
    if shape.integrating:
        if not lag:
            yield Shape({"time_constant": delay / 2 + 0.5, "dead_time": delay / 2}, integrating=True)
    elif set(values) == set(FIRST_ORDER):
        second = min(delay / 2 + 0.1 * lag, lag)
        root = (lag * second) ** 0.5
        yield Shape({"time_constant": root, "damping": (lag + second) / (2 * root), "dead_time": delay / 2})
        yield Shape({"time_constant": lag / 2 + delay / 3 + 0.5, "damping": 0.5, "dead_time": delay / 2})
        yield Shape({"time_constant": 2 * lag + 5, "lead": 4 * lag + 10, "dead_time": delay})
        # A first-order fit takes an inverse response's dip for all of its dead time, for a part, or for the response.
        yield Shape({"time_constant": lag / 2 + 0.5, "damping": 1.1, "lead": -delay / 2, "dead_time": delay / 4})
        yield Shape({"time_constant": lag / 3 + 0.5, "damping": 1.1, "lead": -lag / 4, "dead_time": 0.7 * delay})
        yield Shape({"time_constant": 4 * lag + 0.5, "damping": 1.1, "lead": -4 * lag, "dead_time": delay})
        if lag > longest / 2:
            yield Shape({"dead_time": delay}, integrating=True)
            yield Shape({"time_constant": delay / 2 + 0.5, "dead_time": delay / 2}, integrating=True)
    elif "lead" not in values:
        yield Shape({**values, "lead": lag / 2})
        yield Shape({**values, "lead": -delay / 2 - lag / 10, "dead_time": delay / 2})
    elif "damping" not in values:
        yield Shape({**values, "time_constant": lag / 2, "damping": 1.25})


def _is_likelier(trial: Fit, fit: Fit, source: int) -> bool:
    """An integrator is simpler than the slow lag that it replaces, so it need only be no worse."""
    ramps = trial.shapes[source].integrating and not fit.shapes[source].integrating
    return trial.score < fit.score + (_EVIDENCE if ramps else -_EVIDENCE)


def _is_needed(trial: Fit, fit: Fit, source: int) -> bool:
    """Whether the log determines a richer form, and no simpler one comes near it."""
    ramps = trial.shapes[source].integrating and not fit.shapes[source].integrating
    spread = trial.sensitivities[list(trial.shapes).index(source)] * np.sqrt(trial.squares / len(trial.innovations))
    if spread > _DETERMINED * abs(trial.gains[source]):
        return False
    return ramps or _distance(trial.shapes[source], fit.shapes[source], len(fit.series.ages)) > _MATERIAL


def _distance(shape: Shape, simpler: Shape, samples: int) -> float:
    """How far a step response is from the nearest one of a simpler form, as a share of its size."""
    dynamics = Dynamics.of(dict(shape.values), shape.integrating)
    ages = np.arange(min(samples, int(dynamics.dead_time + 5 * dynamics.decay_time) + 5), dtype=float)
    wanted, keys = shape.steps(ages), list(simpler.values)

    def misses(point: Array) -> Array:
        steps = Shape(dict(zip(keys, point.tolist(), strict=True)), simpler.integrating).steps(ages)
        return wanted - steps * (steps @ wanted) / max(steps @ steps, 1e-12)

    least = np.array([-np.inf if key == "lead" else 1e-3 for key in keys])
    nearest = least_squares(
        misses, np.maximum(list(simpler.values.values()), 2 * least), bounds=(least, np.inf), max_nfev=30
    )
    return float(np.abs(nearest.fun).max() / np.abs(wanted).max())
