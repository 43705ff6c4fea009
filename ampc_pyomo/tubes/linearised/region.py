"""The parameter set as it is learned: half-planes, within a box and a tilted box. No vertex is ever listed."""

from dataclasses import dataclass, replace

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import SolverError
from ampc_pyomo.files.forms import Form
from ampc_pyomo.geometry.polytope import Polytope, fixed_normals
from ampc_pyomo.solvers.supports import Supports

_THINNEST = 1e-7  # of the stated half-width; each bound is rounded outward by this
_SLIGHT = 0.02  # a cut that takes less than this share of the set's width in its direction is stored, and starts no LP
_OBLIQUE = 0.3  # below this determinant of its shape's correlations, a set is worth a tilted box


@dataclass(frozen=True, eq=False)
class Region:
    """Parameters t, scaled so that the stated set is −1 ≤ t ≤ 1.

    Args:
        low, high: A box around the set.
        axes: The orthonormal rows along which ``tilted`` gives its ranges, as a row of lows and a row of highs.
        cuts: The half-planes that are kept, as rows (normal, offset).
        witnesses: The points at which the set last touched its boxes.
    """

    low: Array
    high: Array
    axes: Array
    tilted: Array
    cuts: Array
    witnesses: Array

    @classmethod
    def stated(cls, p: int) -> "Region":
        ones = np.ones(p)
        return cls(-ones, ones, np.eye(p), np.array([-ones, ones]), np.zeros((0, p + 1)), np.zeros((0, p)))

    def span(self, rows: Array) -> tuple[Array, Array]:
        """Bounds on the least and the largest value of each row · t."""
        low, high = box_span(rows, self.low, self.high)
        least, most = box_span(rows @ self.axes.T, *self.tilted)
        return np.maximum(low, least), np.minimum(high, most)

    def widened(self, drift: Array) -> "Region":
        """The set one sample later."""
        cuts = np.column_stack([self.cuts[:, :-1], self.cuts[:, -1] + np.abs(self.cuts[:, :-1]) @ drift])
        tilted = self.tilted + np.outer([-1, 1], np.abs(self.axes) @ drift)
        return Region(
            np.maximum(self.low - drift, -1),
            np.minimum(self.high + drift, 1),
            self.axes,
            tilted,
            cuts,
            self.witnesses[:0],
        )

    def nearest(self, point: Array) -> Array:
        point = np.clip(point, self.low, self.high)
        if (self.cuts[:, :-1] @ point <= self.cuts[:, -1]).all():
            return point
        middle, half = (self.low + self.high) / 2, (self.high - self.low) / 2
        return np.clip(middle + half * self._local().project((point - middle) / half), self.low, self.high)

    def cut(self, normals: Array, offsets: Array, supports: Supports, most: int) -> "Region | None":
        """The part where normals · t ≤ offsets, or None if there is none. At most ``most`` half-planes are kept."""
        low, high = self.span(normals)
        if (low > offsets).any():
            return None
        if not (new := high > offsets).any():
            return self
        region = replace(self, cuts=np.vstack([self.cuts, np.column_stack([normals[new], offsets[new]])]))
        reach = (self.witnesses @ normals[new].T).max(axis=0) if len(self.witnesses) else high[new]
        if (reach - offsets[new] > _SLIGHT * (high - low)[new]).any():
            try:
                if (tight := region._tightened(supports)) is None:
                    return None
                region = tight
            except SolverError:  # the boxes still hold, and the next cut tries again
                region = replace(region, witnesses=self.witnesses[:0])
        return region._pruned(most)

    def _local(self) -> Polytope:
        """The set in coordinates in which its box is the unit box, whose faces come first."""
        middle, half = (self.low + self.high) / 2, (self.high - self.low) / 2
        normals, p = self.cuts[:, :-1] * half, len(half)
        lengths = np.linalg.norm(normals, axis=1)
        offsets = (self.cuts[:, -1] - self.cuts[:, :-1] @ middle) / lengths
        return Polytope(
            np.vstack([fixed_normals(p, False), normals / lengths[:, None]]), np.append(np.ones(2 * p), offsets)
        )

    def _tightened(self, supports: Supports) -> "Region | None":
        middle, half, local = (self.low + self.high) / 2, (self.high - self.low) / 2, self._local()

        def ranges(axes: Array) -> tuple[Array, Array] | None:
            directions = np.vstack([-axes, axes]) * half
            if (points := _furthest(local, directions, supports)) is None:
                return None
            reach = local.ceilings(directions, points, 1.0).reshape(2, -1) + _THINNEST
            return axes @ middle + reach * [[-1], [1]], points

        axes = np.eye(len(half))
        if (found := ranges(axes)) is None:
            return None
        tilted, points = found
        low, high = np.maximum(self.low, tilted[0]), np.minimum(self.high, tilted[1])
        # Dikin's ellipsoid at an inner point has about the set's shape.
        weighted = local.normals / (np.abs(local.offsets - local.normals @ points.mean(axis=0)) + _THINNEST)[:, None]
        if np.linalg.det((unit := weighted / np.linalg.norm(weighted, axis=0)).T @ unit) < _OBLIQUE:
            turned = np.linalg.svd(weighted / half, full_matrices=False)[2]
            if (found := ranges(turned)) is not None:
                axes, tilted, points = turned, found[0], np.vstack([points, found[1]])
        return Region(low, high, axes, tilted, self.cuts, middle + half * points)

    def _pruned(self, most: int) -> "Region":
        cuts = self.cuts[box_span(self.cuts[:, :-1], self.low, self.high)[1] > self.cuts[:, -1]]
        if len(cuts) > most:
            points = self.witnesses if len(self.witnesses) else (self.low + self.high)[None] / 2
            slack = (cuts[:, -1] - points @ cuts[:, :-1].T).min(axis=0) / (
                np.abs(cuts[:, :-1]) @ (self.high - self.low)
            )
            cuts = cuts[np.sort(np.argsort(slack, kind="stable")[:most])]
        return replace(self, cuts=cuts)


REGION = Form(Region, "low", "high", "axes", "tilted", "cuts", "witnesses")


def box_span(rows: Array, low: Array, high: Array) -> tuple[Array, Array]:
    centre, reach = rows @ (low + high), np.abs(rows) @ (high - low)
    return (centre - reach) / 2, (centre + reach) / 2


def _furthest(polytope: Polytope, directions: Array, supports: Supports) -> Array | None:
    if polytope.dimension > 1:
        return supports.points(polytope, directions)
    low, high = (sign * polytope.offsets[sign * polytope.normals[:, 0] > 0].min() for sign in (-1, 1))
    return None if low > high else np.where(directions > 0, high, low)
