"""A set of states, parameters and loads: a zonotope whose centre is affine in the parameters, within a box."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.files.forms import Form
from ampc_pyomo.geometry.zonotope import partly_boxed
from ampc_pyomo.tubes.linearised.region import REGION, Region, box_span
from ampc_pyomo.tubes.linearised.sampling import Plane, enclose

_LOOSE = 2.0  # a row whose zonotope is this many times as wide as its box starts afresh from the box
_THIN = 0.5  # a set is sampled askew too if that narrows a row to this share
_ORDER = 8  # generators that are kept for each row that has any


@dataclass(frozen=True, eq=False)
class Enclosure:
    """{centre + slopes · t + generators · ξ : t in region, |ξ| ≤ 1}, between ``low`` and ``high``."""

    centre: Array
    slopes: Array
    generators: Array
    low: Array
    high: Array
    region: Region

    @classmethod
    def box(cls, low: Array, high: Array, parameters: slice, region: Region) -> "Enclosure":
        """The box, in which the rows ``parameters`` are t itself."""
        low, high, slopes = low.copy(), high.copy(), np.zeros((len(low), len(region.low)))
        low[parameters] = high[parameters] = 0.0
        centre, generators = (low + high) / 2, np.diag(high - low)[:, high > low] / 2
        slopes[parameters], low[parameters], high[parameters] = np.eye(len(region.low)), region.low, region.high
        return cls(centre, slopes, generators, low, high, region)

    @property
    def middle(self) -> Array:
        return (self.low + self.high) / 2

    @property
    def half(self) -> Array:
        return (self.high - self.low) / 2

    def span(self, rows: Array) -> tuple[Array, Array]:
        """Bounds on the least and the largest value of each of some linear functions."""
        (least, most), (low, high) = self.region.span(rows @ self.slopes), box_span(rows, self.low, self.high)
        centre, reach = rows @ self.centre, np.abs(rows @ self.generators).sum(axis=1)
        return np.maximum(low, centre + least - reach), np.minimum(high, centre + most + reach)

    def plane(
        self, function: Callable[[Array], Array], floor: Array | float, states: int, jointly: bool = False
    ) -> Plane:
        """That of a function on this set, whose first rows are the ``states``.

        A sensor that sees several states leaves a set that is thin and oblique. On its box a function bends far more
        than on the set, so there it is also sampled on a parallelotope.
        """
        middle, half = self.middle, self.half
        plane = enclose(function, middle, half, floor, jointly)
        if (plane.is_flat and np.isfinite(plane.error).all()) or not half[:states].any():
            return plane
        rows = self._residuals(states)
        low, high = self.span(rows)
        if not (high - low < 2 * _THIN * half).any():
            return plane
        back, centre = np.linalg.inv(rows), (low + high) / 2
        askew = enclose(lambda at: function(at @ back.T), centre, (high - low) / 2, floor, jointly)
        value = askew.value + askew.slopes @ (rows @ middle - centre)
        return plane.or_better(replace(askew, value=value, slopes=askew.slopes @ rows))

    def _residuals(self, states: int) -> Array:
        """Rows that take from each state what the rows after it explain, in the sense of least squares."""
        spread = np.hstack([self.slopes * (self.region.high - self.region.low) / 2, self.generators])
        rows = np.eye(len(spread))
        for i in range(states):
            later = i + 1 + np.flatnonzero(self.half[i + 1 :])
            rows[i, later] = -np.linalg.lstsq(spread[later].T, spread[i])[0]
        low, high = self.span(rows)
        return np.where((high - low < 2 * self.half)[:, None], rows, np.eye(len(rows)))

    def joined(self, plane: Plane) -> "Enclosure":
        """With more rows at the end, for a function whose plane on this set's box is given."""
        (size, count), more = self.generators.shape, len(plane.value)
        offset = plane.value - plane.slopes @ self.middle
        rest, error = np.hstack([plane.shared, np.diag(plane.own)]), plane.error
        generators = np.zeros((size + more, count + rest.shape[1]))
        generators[:size, :count], generators[size:, :count] = self.generators, plane.slopes @ self.generators
        generators[size:, count:] = rest
        low, high = self.span(plane.slopes)
        return Enclosure(
            np.concatenate([self.centre, offset + plane.slopes @ self.centre]),
            np.concatenate([self.slopes, plane.slopes @ self.slopes]),
            generators,
            np.concatenate([self.low, offset + low - error]),
            np.concatenate([self.high, offset + high + error]),
            self.region,
        )

    def rows(self, chosen: Any) -> "Enclosure":
        return Enclosure(
            *(part[chosen] for part in (self.centre, self.slopes, self.generators, self.low, self.high)), self.region
        )  # type: ignore[call-arg,arg-type]

    def pinned(self, rows: Any, low: Array, high: Array) -> "Enclosure":
        """With these rows anywhere between new bounds, whatever the other rows are."""
        centre, slopes, generators, lows, highs = (
            part.copy() for part in (self.centre, self.slopes, self.generators, self.low, self.high)
        )
        centre[rows], slopes[rows], generators[rows], lows[rows], highs[rows] = (low + high) / 2, 0.0, 0.0, low, high
        if (high > low).any():
            generators = np.hstack([generators, np.eye(len(centre))[:, rows] * (high - low) / 2])
        return Enclosure(centre, slopes, generators, lows, highs, self.region)

    def within(self, low: Array, high: Array) -> "Enclosure":
        return replace(self, low=np.maximum(self.low, low), high=np.minimum(self.high, high))

    def tidied(self) -> "Enclosure":
        """The same set or a little more, with its tightest box and a bounded number of generators."""
        least, most = self.region.span(self.slopes)
        reach = np.abs(self.generators).sum(axis=1)
        tidy = self.within(self.centre + least - reach, self.centre + most + reach)
        if (loose := reach > _LOOSE * tidy.half).any():
            tidy = tidy.pinned(loose, tidy.low[loose], tidy.high[loose])
        kept = _ORDER * int(np.count_nonzero(reach))
        if tidy.generators.shape[1] <= 2 * kept:
            return tidy
        return replace(tidy, generators=partly_boxed(tidy.generators, kept, np.where(reach > 0, reach, 1.0)))


ENCLOSURE = Form(Enclosure, "centre", "slopes", "generators", "low", "high", region=REGION)
