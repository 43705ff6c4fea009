"""A function on a box as a plane and a bound on the rest, from samples. This is evidence, not proof."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.stats import qmc

from ampc_pyomo.arrays import Array

_NEARLY_FLAT = 0.1  # while the bound on the rest is below this share of the plane's rise, a few samples will do
_MARGIN = 0.25  # after many samples, the rest's range is widened on each side by this share of itself
_INSIDE = 64


@dataclass(frozen=True, eq=False)
class Plane:
    """|function(q) − value − slopes · (q − middle)| ≤ error. All are NaN for a result that some sample lacked."""

    value: Array
    slopes: Array
    error: Array


def enclose(function: Callable[[Array], Array], middle: Array, half: Array, floor: Array | float) -> Plane:
    """The plane for a function of rows of points on middle ± half. ``floor`` is the accuracy of its results.

    Secants between the centres of opposite faces give the slopes. Corners and inner points then show the rest.
    """
    live = np.flatnonzero(half > 0)
    d = len(live)

    def at(units: Array) -> Array:
        points = np.repeat(middle[None], len(units), axis=0)
        points[:, live] += units * half[live]
        return function(points)

    units = _few(d)
    values = at(units)
    centre, up, down = values[0], values[1 : 1 + d], values[1 + d : 1 + 2 * d]
    rises, bends = (up - down) / 2, (up + down) / 2 - centre
    low, high = _rest(units, values - centre - units @ rises, bends)
    error = (high - low) * (0.5 + max(1.0, d / 3))
    if (error > _NEARLY_FLAT * np.abs(rises).sum(axis=0) + floor).any():
        steepest = np.unique(np.where(rises.T < 0, -1.0, 1.0), axis=0)
        more = np.vstack([steepest, -steepest, steepest / 2, -steepest / 2, _many(d)])
        units, values = np.vstack([units, more]), np.vstack([values, at(more)])
        low, high = _rest(units, values - centre - units @ rises, bends)
        error = (high - low) * (0.5 + _MARGIN)
    slopes = np.zeros((len(centre), len(middle)))
    slopes[:, live] = rises.T / half[live]
    return Plane(centre + (low + high) / 2, slopes, error + floor)


def _rest(units: Array, rest: Array, bends: Array) -> tuple[Array, Array]:
    """Its range: the worst sum of the bends along the axes, with the worst that any sample adds to its own bends."""
    mixed = rest - (units * units) @ bends
    return np.minimum(bends, 0).sum(axis=0) + mixed.min(axis=0), np.maximum(bends, 0).sum(axis=0) + mixed.max(axis=0)


@lru_cache(maxsize=64)
def _few(d: int) -> Array:
    """The centre, the faces' centres, corners in which any two axes agree and differ, and inner points."""
    bits = np.arange(d) >> np.arange(max(d - 1, 1).bit_length())[:, None] & 1
    corners = np.vstack([np.ones(d), 1.0 - 2 * bits])
    rays = np.vstack([corners, 0.55 * corners[:1], 0.2 * corners[1:2]])
    return np.vstack([np.zeros(d), np.eye(d), -np.eye(d), rays, -rays])


@lru_cache(maxsize=64)
def _many(d: int) -> Array:
    """Points spread through the box and over its faces; and its corners, or 32 of them."""
    spread = np.clip(2.5 * qmc.Halton(d, rng=0).random(_INSIDE) - 1.25, -1, 1)
    bits = (
        np.arange(2**d)[:, None] >> np.arange(d) & 1 if d <= 5 else np.random.default_rng(0).integers(2, size=(32, d))
    )
    return np.vstack([spread, 1.0 - 2 * bits])
