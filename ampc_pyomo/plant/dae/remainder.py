"""A sampled bound on what a linear model leaves out.

For each state it fits |remainder| ≤ constant + slopes · |deviation| by a linear program that minimises the
bound's mean over the region. A local search then climbs from the samples nearest the bound, and each point
that it finds above the bound joins the program. This is evidence, not proof.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import SolverError

# The fitted bound is multiplied by this, for the peaks that the search has not reached.
SAFETY_FACTOR = 1.1
# A state's search ends when this many rounds in a row find nothing more than _QUIET times its bound.
_QUIET_ROUNDS = 5
_QUIET = 1.02
# After this many rounds each refit raises all coefficients. With many states a free fit would keep trading
# one gap between the samples for another.
_FREE_ROUNDS = 8
_ROUNDS = 100
_BATCH = 512
# The constant is at least this share of the largest remainder. It covers small terms near the axes of the
# region, where the slopes give almost nothing and a search is slow to arrive.
_LEAST_CONSTANT = 0.005


@dataclass(frozen=True, eq=False)
class SampledBound:
    """The bound with its safety factor, one row per state, and the points that it rests on."""

    constant: Array
    slopes: Array
    points: Array


def bound_remainder(
    remainder: Callable[[Array], Array], origin: Array, low: Array, high: Array, sloped: int, floor: Array
) -> SampledBound:
    """Bound ``remainder(points)`` on a box, with slopes along the first ``sloped`` axes, from ``origin``.

    ``floor`` is the accuracy of each remainder, and so the least constant.
    """
    random, width = np.random.default_rng(0), (high - low)[:sloped]
    below, above = origin - low, high - origin

    def placed(units: Array) -> Array:
        return np.clip(origin + units * np.where(units < 0, below, above), low, high)

    def measured(units: Array) -> tuple[Array, Array]:
        points = placed(units)
        terms = np.column_stack([np.ones(len(units)), np.abs(points - origin)[:, :sloped] / width])
        return terms, np.abs(remainder(points)) / floor

    mean = np.append(1.0, (below**2 + above**2)[:sloped] / (2 * width**2))
    units = _spread(random, len(origin), sloped)
    terms, errors = measured(units)
    least = np.zeros((len(floor), len(mean)))
    least[:, 0] = np.maximum(_LEAST_CONSTANT * errors.max(axis=0), 1.0)
    fit = np.array([_fitted(terms, error, mean, row) for error, row in zip(errors.T, least, strict=True)])
    quiet = np.zeros(len(floor))
    for turn in range(_ROUNDS):
        searched = quiet < _QUIET_ROUNDS
        parents = _parents(random, units, errors[:, searched] / (terms @ fit[searched].T))
        children = _mutated(random, parents, sloped)
        new_terms, new_errors = measured(children)
        units, terms = np.vstack([units, children]), np.vstack([terms, new_terms])
        errors = np.vstack([errors, new_errors])
        broken = (new_errors / (new_terms @ fit.T)).max(axis=0) > _QUIET
        for state in np.flatnonzero(broken):
            kept = least[state] if turn < _FREE_ROUNDS else fit[state] * _QUIET
            fit[state] = _fitted(terms, errors[:, state], mean, kept)
        quiet = np.where(broken, 0, quiet + 1)
        if quiet.min() >= _QUIET_ROUNDS:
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


def _parents(random: np.random.Generator, units: Array, ratios: Array) -> Array:
    """For each state, points among those nearest its bound."""
    count = max(_BATCH // ratios.shape[1], 2 * units.shape[1])
    ranks = (8 * units.shape[1] * random.random(count) ** 3).astype(int)
    return units[np.argsort(-ratios, axis=0, kind="stable")[ranks].ravel()]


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


def _fitted(terms: Array, errors: Array, mean: Array, lowest: Array) -> Array:
    """The c ≥ lowest that minimises mean · c with terms · c ≥ errors, adding rows as they are broken."""
    peak = max(errors.max(), 1.0)
    least = lowest / peak
    fit, rows = least, np.zeros(len(errors), dtype=bool)
    for _ in errors:
        ratios = np.where(rows, 0.0, errors / peak / (terms @ fit))
        if ratios.max() <= 1:
            break
        worst = np.argsort(-ratios)[: 4 * len(mean)]
        rows[worst[ratios[worst] > 1]] = True
        bounds = [(side, None) for side in least]
        solution = linprog(
            mean, -terms[rows], -errors[rows] / peak, bounds=bounds, options={"time_limit": 60, "presolve": False}
        )
        if not solution.success:
            raise SolverError(f"the bound on the linearisation error could not be fitted ({solution.message})")
        fit = np.maximum(solution.x, least)
    return fit * peak
