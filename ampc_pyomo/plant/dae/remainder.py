"""A sampled bound on what a linear model leaves out.

For each state it fits |remainder| ≤ constant + slopes · |deviation| by a linear program that minimises the
bound's mean over the region. A local search then climbs from the samples nearest the bound, and each point
that it finds above the bound joins the program. This is evidence, not proof.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from highspy import HighsModelStatus

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.errors import SolverError
from ampc_pyomo.geometry.quiet_highs import quiet_highs
from ampc_pyomo.plant.dae.progress import Progress

# The fitted bound is multiplied by this, for the peaks that the search has not reached.
SAFETY_FACTOR = 1.1
# A state's search ends when this many rounds in a row find nothing more than _QUIET times its bound.
_QUIET_ROUNDS = 5
_QUIET = 1.02
# After this many rounds each refit raises all coefficients. With many states a free fit would keep trading
# one gap between the samples for another.
_FREE_ROUNDS = 8
_ROUNDS = 300
_BATCH = 512
# The constant is at least this share of the largest remainder. It covers small terms near the axes of the
# region, where the slopes give almost nothing and a search is slow to arrive.
_LEAST_CONSTANT = 0.005
_NEGLIGIBLE = 0.1  # of that constant. Integration errs by less than half its tolerance; the safety factor covers that
_ROUNDING = 1e-4  # a point this little above the bound starts no solve; the last scaling covers it


@dataclass(frozen=True, eq=False)
class SampledBound:
    """The bound with its safety factor, one row per state, and the points that it rests on."""

    constant: Array
    slopes: Array
    points: Array


def bound_remainder(
    remainder: Callable[[Array, float], Array], origin: Array, low: Array, high: Array, sloped: int, floor: Array
) -> SampledBound:
    """Bound ``remainder(points, slack)`` on a box, with slopes along the first ``sloped`` axes, from ``origin``.

    ``floor`` is the accuracy of each remainder, and so the least constant. Where that constant turns out far larger,
    ``slack`` says how many floors of error would not matter.
    """
    random, width = np.random.default_rng(0), (high - low)[:sloped]
    below, above = origin - low, high - origin

    def placed(units: Array) -> Array:
        return np.clip(origin + units * np.where(units < 0, below, above), low, high)

    def measured(units: Array, slack: float) -> tuple[Array, Array]:
        points = placed(units)
        terms = np.column_stack([np.ones(len(units)), np.abs(points - origin)[:, :sloped] / width])
        return terms, np.abs(remainder(points, slack)) / floor

    mean = np.append(1.0, (below**2 + above**2)[:sloped] / (2 * width**2))
    units = _spread(random, len(origin), sloped)
    terms, errors = measured(units, _NEGLIGIBLE * _LEAST_CONSTANT * measured(units[::32], 0.0)[1].max(axis=0).min())
    least = np.zeros((len(floor), len(mean)))
    least[:, 0] = np.maximum(_LEAST_CONSTANT * errors.max(axis=0), 1.0)
    fitters, slack = [_Fitter(mean, error.max()) for error in errors.T], _NEGLIGIBLE * least[:, 0].min()
    fit = np.array([one.fitted(terms, error, row) for one, error, row in zip(fitters, errors.T, least, strict=True)])
    quiet, seen, progress = np.zeros(len(floor)), [(units, terms, errors)], Progress()
    for turn in range(_ROUNDS):
        searched = quiet < _QUIET_ROUNDS
        progress.tell(f"Bounding the linearisation error: {len(floor) - searched.sum()} of {len(floor)} states settled")
        nearest = _nearest(errors.T / (fit @ terms.T), 8 * len(origin))
        children = _mutated(random, _parents(random, units, nearest[searched]), sloped)
        if turn >= _FREE_ROUNDS:  # from now on the bound only rises, so a point well below it is of no more use
            units, terms, errors = (part[np.unique(nearest)] for part in (units, terms, errors))
        new_terms, new_errors = measured(children, slack)
        seen.append((children, new_terms, new_errors))
        units, terms, errors = map(np.vstack, zip((units, terms, errors), seen[-1], strict=True))
        broken = (new_errors / (new_terms @ fit.T)).max(axis=0) > _QUIET
        for state in np.flatnonzero(broken):
            if turn < _FREE_ROUNDS:
                fit[state] = fitters[state].fitted(terms, errors[:, state], least[state])
            else:
                fit[state] = _Fitter(mean, errors[:, state].max()).fitted(terms, errors[:, state], fit[state] * _QUIET)
        quiet = np.where(broken, 0, quiet + 1)
        if quiet.min() >= _QUIET_ROUNDS:
            units, terms, errors = map(np.vstack, zip(*seen, strict=True))
            reached = np.maximum((errors / (terms @ fit.T)).max(axis=0), 1.0)
            fit *= (SAFETY_FACTOR * reached * floor)[:, None]
            return SampledBound(fit[:, 0], fit[:, 1:] / width, placed(units))
    raise SolverError("the search for the largest linearisation error does not settle")


def _spread(random: np.random.Generator, dimension: int, sloped: int) -> Array:
    """Points of the unit box: inside, at corners, along few axes, and near the origin."""
    inside, near = random.uniform(-1, 1, (2, _BATCH, dimension))
    corners, sparse = random.choice([-1.0, 1.0], (2, _BATCH, dimension))
    sparse[:, :sloped] *= random.random((_BATCH, sloped)) < random.random((_BATCH, 1)) ** 2
    near[:, :sloped] *= random.random((_BATCH, 1)) ** 2
    near[:, sloped:] = np.sign(near[:, sloped:])
    return np.vstack([inside, corners, sparse, near, np.eye(dimension), -np.eye(dimension)])


def _nearest(ratios: Array, count: int) -> Indices:
    """For each state, the points that are nearest its bound, in order."""
    chosen = np.argpartition(-ratios, count, axis=1)[:, :count]
    return np.take_along_axis(chosen, np.argsort(-np.take_along_axis(ratios, chosen, 1), axis=1, kind="stable"), 1)


def _parents(random: np.random.Generator, units: Array, nearest: Indices) -> Array:
    count = max(_BATCH // len(nearest), 2 * units.shape[1])
    return units[nearest.T[(nearest.shape[1] * random.random(count) ** 3).astype(int)].ravel()]


def _mutated(random: np.random.Generator, parents: Array, sloped: int) -> Array:
    """Each point with a few coordinates nudged or sent to an end or to the origin; some are drawn inward."""
    count, dimension = parents.shape
    nudged = parents + random.normal(size=parents.shape) * 10 ** random.uniform(-2, 0, (count, 1))
    changed = np.where(random.random(parents.shape) < 0.5, nudged, random.integers(-1, 2, parents.shape))
    chosen = random.random(parents.shape) < random.random((count, 1)) ** 3
    chosen[np.arange(count), random.integers(dimension, size=count)] = True
    children = np.where(chosen, changed, parents)
    children[::8, :sloped] = parents[::8, :sloped] * random.uniform(0, 2, (len(parents[::8]), 1))
    return np.clip(children, -1, 1)


class _Fitter:
    """One state's linear program, which keeps its rows and its basis. ``peak`` is about the largest error."""

    def __init__(self, mean: Array, peak: float) -> None:
        self._highs, self._peak, self._size = quiet_highs(), max(peak, 1.0), len(mean)
        self._columns = np.arange(len(mean), dtype=np.int32)
        self._highs.setOptionValue("presolve", "off")
        self._highs.setOptionValue("time_limit", 60.0)
        self._highs.addVars(len(mean), 0 * mean, mean + np.inf)
        self._highs.changeColsCost(len(mean), self._columns, mean)
        self._fit = np.zeros(len(mean))

    def fitted(self, terms: Array, errors: Array, lowest: Array) -> Array:
        """The c ≥ lowest that minimises mean · c with terms · c ≥ errors, adding rows as they are broken."""
        highs, size, least, errors = self._highs, self._size, lowest / self._peak, errors / self._peak
        highs.changeColsBounds(size, self._columns, least, least + np.inf)
        fit, added = np.maximum(self._fit, least), np.zeros(len(errors), dtype=bool)
        for _ in errors:
            ratios = np.where(added, 0.0, errors / (terms @ fit))
            if not len(broken := np.flatnonzero(ratios > 1 + _ROUNDING)):
                break
            worst = broken[np.argsort(-ratios[broken], kind="stable")[:size]]
            added[worst], count = True, len(worst)
            starts, columns = size * np.arange(count, dtype=np.int32), np.tile(self._columns, count)
            highs.addRows(
                count, errors[worst], np.full(count, np.inf), count * size, starts, columns, terms[worst].ravel()
            )
            highs.run()
            if (status := highs.getModelStatus()) != HighsModelStatus.kOptimal:
                raise SolverError(f"the bound on the linearisation error could not be fitted ({status.name})")
            fit = self._fit = np.maximum(highs.getSolution().col_value, least)
        return fit * self._peak
