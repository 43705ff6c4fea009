"""A function on a box as a plane and a bound on the rest, from samples. This is evidence, not proof."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.stats import qmc

from ampc_pyomo.arrays import Array

_NEARLY_FLAT = 0.1  # while the bound on the rest is below this share of the plane's rise, a few samples will do
_MARGIN = 0.25  # after many samples, the rest's range is widened on each side by this share of itself
_ALIGNED = 1.5  # the most by which a joint bound may widen that of any one result
_INSIDE = 64


@dataclass(frozen=True, eq=False)
class Plane:
    """function(q) = value + slopes · (q − middle) + shared · ξ + own ξ', for some |ξ| ≤ 1 and |ξ'| ≤ 1.

    All are NaN for a result that some sample lacked.
    """

    value: Array
    slopes: Array
    own: Array
    shared: Array
    is_flat: bool = True

    @property
    def error(self) -> Array:
        return self.own + np.abs(self.shared).sum(axis=1)

    def or_better(self, other: "Plane") -> "Plane":
        """Each result from the plane that errs less; but shared errors are not parted."""
        better = ~(self.error <= other.error) & np.isfinite(other.error)
        if self.shared.size or other.shared.size:
            return other if np.isfinite(other.error).all() and not self.error.sum() <= other.error.sum() else self
        value, own = np.where(better, other.value, self.value), np.where(better, other.own, self.own)
        return Plane(value, np.where(better[:, None], other.slopes, self.slopes), own, self.shared)


def enclose(
    function: Callable[[Array], Array], middle: Array, half: Array, floor: Array | float, jointly: bool = False
) -> Plane:
    """The plane for a function of rows of points on middle ± half. ``floor`` is the accuracy of its results.

    Secants between the centres of opposite faces give the slopes. Corners and inner points then show the rest.
    With ``jointly`` the rest is bounded along its principal axes where that loses little: what one reaction does to
    several balances then stays one error, and their invariants get none.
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
    low, high = _range(units, rest := values - centre - units @ rises, bends)
    width = 0.5 + max(1.0, d / 3)
    if curved := ((high - low) * width > _NEARLY_FLAT * np.abs(rises).sum(axis=0) + floor).any():
        steepest = np.unique(np.where(rises.T < 0, -1.0, 1.0), axis=0)
        more = np.vstack([steepest, -steepest, steepest / 2, -steepest / 2, _many(d)])
        units, rest = np.vstack([units, more]), np.vstack([rest, at(more) - centre - more @ rises])
        (low, high), width = _range(units, rest, bends), 0.5 + _MARGIN
    slopes, spans = np.zeros((len(centre), len(middle))), high - low
    slopes[:, live] = rises.T / half[live]
    if jointly and np.isfinite(spans).all() and (spans > floor).any():
        axes = np.linalg.eigh((unit := rest / (spans + floor)).T @ unit)[1]
        turn, back = axes / (spans + floor)[:, None], axes * (spans + floor)[:, None]
        least, most = _range(units, rest @ turn, bends @ turn)
        if (np.abs(back) @ (most - least) <= _ALIGNED * spans + floor).all():
            value, shared = centre + back @ (least + most) / 2, back * (most - least) * width
            return Plane(value, slopes, floor + 0 * centre, shared, not curved)
    return Plane(centre + (low + high) / 2, slopes, spans * width + floor, slopes[:, :0], not curved)


def scattered(middle: Array, half: Array) -> Array:
    """Points throughout middle ± half."""
    live, units = np.flatnonzero(half > 0), _many(np.count_nonzero(half > 0))
    points = np.repeat(middle[None], len(units), axis=0)
    points[:, live] += units * half[live]
    return points


def _range(units: Array, rest: Array, bends: Array) -> tuple[Array, Array]:
    """That of the rest: the worst sum of the bends along the axes, and the worst that a sample adds to its own."""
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
