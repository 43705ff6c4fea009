"""The part of a learned parameter set that the tube takes into account."""

from contextlib import suppress

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.design.vector_tube import nested_weights
from ampc_pyomo.errors import DesignError, NotApplicableError
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.geometry.vertices import enumerate_vertices
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.tolerances import THICKNESS

# Problem P grows with the vertices. Beyond these counts, a box treated parameter by parameter stands in.
_MOST_CORNERS, _MOST_VERTICES = 16, 64
_MOST_NEEDED = 256  # for methods that cannot do without vertices
_SMALL_PLANT = 12  # up to so many states, two parameters get oblique faces, which double the vertices


class ParameterCover:
    """Follows the learned set's first ``faces`` offsets; the others only serve the estimator.

    Args:
        stated: The stated set, with all of the estimator's normals.
        needs_vertices: Whether the method must see every vertex.
    """

    def __init__(self, plant: ScaledPlant, stated: Polytope, engine: str, needs_vertices: bool) -> None:
        self._stated, self._engine, self._drift = stated, engine, plant.drift
        prior, count = plant.prior, plant.prior.dimension
        self.faces, self.vertices = len(prior.polytope.offsets), None
        most = _MOST_NEEDED if needs_vertices else _MOST_CORNERS if prior.is_box else _MOST_VERTICES
        if not prior.is_box or 2**count <= most:
            self.vertices = enumerate_vertices(prior.polytope, engine)
        if self.vertices is None or len(self.vertices) > most:
            if needs_vertices:
                raise NotApplicableError(
                    "controller.method",
                    f"this method needs a parameter set of at most {most} vertices; use adaptive",
                )
            self.faces = 2 * count
            self.vertices = enumerate_vertices(self.polytope(stated.offsets)) if 2**count <= _MOST_CORNERS else None
        elif count == 2 and len(plant.states) <= _SMALL_PLANT and not plant.drift.any():
            self.faces = len(stated.offsets)

    def polytope(self, offsets: Array) -> Polytope:
        return Polytope(self._stated.normals[: self.faces], offsets[: self.faces])

    def first_weights(self, steps: int, learns: bool) -> Array:
        """The stated vertices as mixes of themselves, by (set, share, vertex, stated vertex).

        Drifting parameters get a set for each prediction step. So that problem P keeps its size, a set of two or
        three parameters gets as many vertices as it can come to.
        """
        shares, count = (len(self._drift), 2) if self.vertices is None else (1, len(self.vertices))
        dimension, capacity = len(self._drift), count
        if learns and dimension in (2, 3) and self.faces > 2 * dimension:
            capacity = max(count, self.faces if dimension == 2 else 2 * self.faces - 4)  # by Euler's formula
        return np.tile(
            _padded(np.eye(count), capacity), (steps + 1 if learns and self._drift.any() else 1, shares, 1, 1)
        )

    def follow(self, weights: Array, offsets: Array, inside: Array) -> Array:
        """The weights one step later. With drift, step l's set lies in the old set of step l + 1; the last stays."""
        if len(weights) == 1:
            return self._mixes(offsets, weights[0], inside)[None]
        widening = np.abs(self._stated.normals) @ self._drift
        ahead = np.minimum(offsets + np.arange(len(weights) - 1)[:, None] * widening, self._stated.offsets)
        following, done = self._along_edges(ahead, weights)
        if done.all():
            return following
        sets = [following[l] if done[l] else self._mixes(ahead[l], weights[l + 1], inside) for l in range(len(ahead))]
        capacity = max(mixes.shape[1] for mixes in sets)
        return np.array([[_padded(share, capacity) for share in mixes] for mixes in (*sets, weights[-1])])

    def _along_edges(self, ahead: Array, weights: Array) -> tuple[Array, np.ndarray]:
        """All steps' weights at once, and for which they hold: where a box shrinks along one axis alone, each new
        corner is the one mix of the two ends of an old edge.
        """
        count, done = len(self._drift), np.zeros(len(ahead), dtype=bool)
        if self.vertices is None or self.faces != 2 * count or not weights.shape[2] == len(self.vertices) == 2**count:
            return weights, done
        upper = self.vertices > self.vertices.mean(axis=0)
        previous = weights[1:, 0]
        corners = previous @ self.vertices
        points = np.where(upper, ahead[:, None, :count], -ahead[:, None, count : 2 * count])
        axis, each = np.abs(points - corners).max(axis=1).argmax(axis=1), np.arange(len(ahead))[:, None]
        across = (upper[:, None] ^ np.eye(count, dtype=bool)[:, None, None] == upper).all(axis=3).argmax(axis=2)[axis]
        here = corners[each[:, 0], :, axis]
        edges = here[each, across] - here
        share = np.clip((points[each[:, 0], :, axis] - here) / np.where(edges, edges, np.inf), 0.0, 1.0)
        mixes = previous + share[:, :, None] * (previous[each, across] - previous)
        done = np.abs(mixes @ self.vertices - points).max(axis=(1, 2)) <= THICKNESS / 10
        return np.concatenate([mixes[:, None], weights[-1:]]), done

    def _mixes(self, offsets: Array, previous: Array, inside: Array) -> Array:
        if self.vertices is None:
            ends = offsets[: self.faces].reshape(2, -1).T * [1, -1]
            return np.stack([1 + ends, 1 - ends], axis=2) / 2
        with suppress(DesignError):  # without vertices the larger, previous set stays
            points = enumerate_vertices(self.polytope(offsets), self._engine, inside)
            if len(points) <= _MOST_NEEDED:
                capacity = previous.shape[1] if len(points) <= previous.shape[1] else len(points) * 5 // 4
                return _padded(nested_weights(points, self.vertices, previous[0]), capacity)[None]
        return previous


def _padded(rows: Array, count: int) -> Array:
    """Repeat the last row, so that problem P keeps its size."""
    return rows[np.minimum(np.arange(max(count, len(rows))), len(rows) - 1)]
