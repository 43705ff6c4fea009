"""One output of a step test as a regression: linear in the gains, and nonlinear in the dynamics and the noise model.

The errors are a slow load plus white noise, which one pole and one zero whiten (Box & Jenkins's model). Ranges that
took them for white would be far too narrow.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.optimize import least_squares
from scipy.signal import lfilter

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.transfer.response import Dynamics

LOGARITHMIC = ("time_constant", "second_time_constant", "damping")
_SHORTEST = 0.05  # samples: a shorter time constant is as good as none
_DAMPING = (0.05, 20.0)
_RANK = 1e-9
_EVALUATIONS = 40
_FLOOR = 1e-5  # of the output's spread: the least noise that is assumed, so that exact data give ranges too


@dataclass(frozen=True, eq=False)
class Series:
    """An output on a regular grid with NaN where it is missing, and its sources, each scaled to a span of 1.

    ``before`` has the sources' values before the log, or is None where the plant was not at rest there. A measured
    load is read with its sample's output, and an input after it: ``at_once`` says which is which.
    """

    output: Array
    sources: Array
    at_once: Array
    before: Array | None

    @cached_property
    def seen(self) -> Array:
        return ~np.isnan(self.output)

    @cached_property
    def ages(self) -> Array:
        return np.arange(len(self.output), dtype=float)

    @cached_property
    def _spectra(self) -> Array:
        first = self.sources[:1] if self.before is None else self.before[None]
        return fft.rfft(np.diff(self.sources, axis=0, prepend=first).T, 2 * fft.next_fast_len(len(self.output), True))

    def response(self, source: int, steps: Array) -> Array:
        """What a source's changes give through these step responses, which run along the last axis."""
        size, steps = 2 * (self._spectra.shape[1] - 1), steps * (self.at_once[source] | (self.ages > 0))
        return fft.irfft(fft.rfft(steps, size) * self._spectra[source], size)[..., : len(self.output)]


@dataclass(frozen=True)
class Shape:
    """A channel's dynamics, in samples, by the keys of an entry."""

    values: Mapping[str, float]
    integrating: bool = False

    @property
    def jumps(self) -> bool:
        """Whether the response jumps, so that a log shows only in which sample its dead time ends."""
        lags = len(self.values.keys() & set(LOGARITHMIC)) + self.integrating
        return "dead_time" in self.values and lags <= ("lead" in self.values)

    def steps(self, ages: Array) -> Array:
        return Dynamics.of(dict(self.values), self.integrating).step(ages)


@dataclass(frozen=True, eq=False)
class Fit:
    """The best gains for these ``shapes``, by source. The errors follow e(t) = pole · e(t−1) + ε(t) − zero · ε(t−1),
    with zero = share · pole. ``longest`` bounds the times."""

    series: Series
    shapes: Mapping[int, Shape]
    longest: float
    pole: float = 0.9
    share: float = 0.3
    _known: dict[tuple[object, ...], Array] = field(default_factory=dict, repr=False)

    def on(self, series: Series) -> "Fit":
        """The same dynamics on other data."""
        return Fit(series, self.shapes, self.longest, self.pole, self.share)

    def having(self, source: int, shape: Shape) -> "Fit":
        return replace(self, shapes={**self.shapes, source: shape})

    @cached_property
    def columns(self) -> Array:
        """The regressors as rows: one for each gain, then the offset, and then the start's."""
        series, parts = self.series, [self._regressors(source, shape) for source, shape in self.shapes.items()]
        ramp = [series.ages / len(series.ages)] * any(shape.integrating for shape in self.shapes.values())
        starts = [part[1] for part in parts] if series.before is None else []
        return np.array([*(part[0] for part in parts), np.ones(len(series.ages)), *ramp, *starts])

    def whitened(self, values: Array) -> Array:
        """Signals along the last axis, at the samples that have a reading, through the errors' inverse model."""
        seen = values[..., self.series.seen]
        white = lfilter([1, -self.pole], [1, -self.share * self.pole], seen)
        # What the filter's unknown first state leaves is partly taken out, which gives the exact likelihood's errors.
        zero = self.share * self.pole
        start = zero ** np.arange(seen.shape[-1])
        spread = (self.pole - zero) ** 2 / max(1 - self.pole**2, _RANK) * (start @ start)
        return white - (1 - (1 + spread) ** -0.5) / (start @ start) * (white @ start)[..., None] * start

    @cached_property
    def coefficients(self) -> Array:
        return self._solved[0]

    @property
    def gains(self) -> dict[int, float]:
        return dict(zip(self.shapes, self.coefficients.tolist(), strict=False))

    @cached_property
    def innovations(self) -> Array:
        return self._solved[1]

    @property
    def squares(self) -> float:
        return float(self.innovations @ self.innovations) + len(self.innovations) * _FLOOR**2

    @property
    def count(self) -> int:
        """Of the numbers that are fitted."""
        return len(self.columns) + len(self.keys) + 2

    @property
    def score(self) -> float:
        """Schwarz's criterion; less is better."""
        n = len(self.innovations)
        return float(n * np.log(self.squares / n) + 2 * n * np.log(self._volume) + self.count * np.log(n))

    @property
    def keys(self) -> list[tuple[int, str]]:
        """The values on which the model depends smoothly."""
        shapes = self.shapes.items()
        return [(j, key) for j, shape in shapes for key in shape.values if key != "dead_time" or not shape.jumps]

    @property
    def point(self) -> Array:
        """The dynamics as the search sees them, with times and damping by their logarithms."""
        values = [(key, self.shapes[source].values[key]) for source, key in self.keys]
        return np.array([np.log(max(value, _RANK)) if key in LOGARITHMIC else value for key, value in values])

    @property
    def bounds(self) -> Array:
        """Of ``point``, as two rows."""
        lag, delay = np.log([_SHORTEST, self.longest]), min(self.longest, len(self.series.ages) / 3)
        ends = {"damping": np.log(_DAMPING), "lead": (-self.longest, self.longest), "dead_time": (0.0, delay)}
        return np.reshape([ends.get(key, lag) for _, key in self.keys], (-1, 2)).T

    def at(self, point: Array) -> "Fit":
        values = {source: dict(shape.values) for source, shape in self.shapes.items()}
        for (source, key), value in zip(self.keys, point.tolist(), strict=True):
            values[source][key] = float(np.exp(value)) if key in LOGARITHMIC else value
        return replace(self, shapes={j: Shape(values[j], shape.integrating) for j, shape in self.shapes.items()})

    def refined(self, only: int | None = None) -> "Fit":
        """At the nearest maximum of the likelihood, over all the dynamics or over ``only`` one source's."""
        free, whole = np.array([only in (None, source) for source, _ in self.keys], dtype=bool), self.point

        def moved(point: Array) -> Fit:
            whole[free] = point[:-2]
            return replace(self.at(whole), pole=float(1 - np.exp(point[-2])), share=float(point[-1]))

        def errors(point: Array) -> Array:
            fit = moved(point)
            return fit.innovations * fit._volume

        low, high = np.column_stack([self.bounds[:, free], [[-np.log(len(self.series.ages)), 0.0], [0.0, 1.0]]])
        start = np.append(whole[free], [np.log(1 - self.pole), self.share]).clip(low + 1e-6, high - 1e-6)
        found = least_squares(errors, start, bounds=(low, high), ftol=1e-5, xtol=1e-7, gtol=None, max_nfev=_EVALUATIONS)
        return replace(moved(found.x), _known={})

    @cached_property
    def slopes(self) -> Array:
        """The model's derivatives along ``point``, as rows."""
        point, (low, high), rows = self.point, self.bounds, []
        for k in range(len(point)):
            ends = [np.where(np.arange(len(point)) == k, point + step, point).clip(low, high) for step in (-1e-3, 1e-3)]
            below, above = (self.coefficients @ self.at(end).columns for end in ends)
            rows.append((above - below) / (ends[1][k] - ends[0][k]))
        return np.reshape(rows, (len(point), len(self.series.ages)))

    @cached_property
    def sensitivities(self) -> Array:
        """The standard error of each coefficient, and then of each entry of ``point``, for innovations of size 1."""
        white = self.whitened(np.vstack([self.columns, self.slopes]))
        rests = [beside(row, np.delete(white, k, axis=0)) for k, row in enumerate(white)]
        return 1 / np.linalg.norm(rests, axis=1).clip(min=1e-12)

    @cached_property
    def _solved(self) -> tuple[Array, Array]:
        white = self.whitened(np.vstack([self.columns, self.series.output]))
        lengths = np.linalg.norm(white[:-1], axis=1).clip(min=_RANK)
        coefficients = np.linalg.lstsq(white[:-1].T / lengths, white[-1], rcond=_RANK)[0] / lengths
        return coefficients, white[-1] - coefficients @ white[:-1]

    @property
    def _volume(self) -> float:
        """The factor on the errors by which the likelihood allows for the load's unknown start, and for the offset."""
        n, zero = int(self.series.seen.sum()), self.share * self.pole
        spread = (self.pole - zero) ** 2 / max(1 - self.pole**2, _RANK) * (zero ** (2 * np.arange(n))).sum()
        offset = self.whitened(np.ones(len(self.series.ages)))
        return float(((1 + spread) * (offset @ offset) / n) ** (0.5 / n))

    def _regressors(self, source: int, shape: Shape) -> Array:
        """The response to the source, and to a step at the log's start. A search changes one channel at a time."""
        key = (source, shape.integrating, *shape.values.items())
        if key not in self._known:
            if len(self._known) > 8 * len(self.shapes):
                self._known.clear()
            steps = shape.steps(self.series.ages)
            self._known[key] = np.array([self.series.response(source, steps), steps])
        return self._known[key]


def beside(rows: Array, others: Array) -> Array:
    """What is left of some signals once the ``others``, as rows, have explained what they can."""
    lengths = np.linalg.norm(others, axis=1, keepdims=True)
    _, sizes, basis = np.linalg.svd(others / lengths.clip(min=_RANK), full_matrices=False)
    basis = basis[sizes > 1e3 * _RANK]
    return rows - (rows @ basis.T) @ basis
