"""The part of a learned parameter set that the tube takes into account."""

from contextlib import suppress

import numpy as np
from scipy.sparse.csgraph import connected_components

from ampc_pyomo.arrays import Array
from ampc_pyomo.design.drifting_ranges import DriftingRanges
from ampc_pyomo.design.vector_tube import nested_weights
from ampc_pyomo.errors import DesignError, NotApplicableError
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.geometry.vertices import enumerate_vertices
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.tolerances import THICKNESS

# Problem P grows with the vertices. Beyond these counts, a box treated parameter by parameter stands in.
_MOST_CORNERS, _MOST_VERTICES = 16, 64
_MOST_NEEDED = 256  # for methods that cannot do without vertices
_ROUNDING = 1e-14  # what a hull's unit normal has in place of a zero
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

        Drifting parameters get a set for each prediction step. So that problem P keeps its size, a set gets as many
        vertices as it can come to, where those are few.
        """
        shares, count = (len(self._drift), 2) if self.vertices is None else (1, len(self.vertices))
        if not learns:
            return np.tile(np.eye(count), (1, shares, 1, 1))
        weights = _padded(np.eye(count), capacity := max(count, self._most_vertices()))
        if (ranges := self._ranges()) is not None:
            mixes = _padded(np.eye(len(ranges.steady)), capacity // ranges.corners)
            weights = ranges.weights(mixes, ranges.ends[None])[0]
        return np.tile(weights, (steps + 1 if self._drift.any() else 1, shares, 1, 1))

    def follow(self, weights: Array, offsets: Array, inside: Array) -> Array:
        """The weights one step later. With drift, step l's set lies in the old set of step l + 1; the last stays."""
        if len(weights) == 1:
            return self._mixes(offsets, weights[0], inside)[None]
        widening = np.abs(self._stated.normals) @ self._drift
        ahead = np.minimum(offsets + np.arange(len(weights) - 1)[:, None] * widening, self._stated.offsets)
        sets = self._all_at_once(ahead, weights, inside)
        if sets is None:
            sets = [self._mixes(ahead[l], weights[l + 1], inside) for l in range(len(ahead))]
        capacity = max(mixes.shape[1] for mixes in sets)
        return np.array([_padded(mixes, capacity) for mixes in (*sets, weights[-1])])

    def _involved(self) -> np.ndarray:
        """Which parameters each face bounds."""
        return np.abs(self._stated.normals[: self.faces]) > _ROUNDING

    def _most_vertices(self) -> int:
        """How many vertices these faces can have; 0 where that is unknown, or too many to keep room for.

        Parameters that share no face are independent, and each group of up to three is counted by Euler's formula.
        """
        involved, most = self._involved(), 1
        if self.vertices is None or not involved.size:
            return 0
        count, group = connected_components(involved.T @ involved)
        for members in group == np.arange(count)[:, None]:
            faces = int(involved[:, members].any(axis=1).sum())
            most *= {1: 2, 2: faces, 3: 2 * faces - 4}.get(members.sum(), 0)
        return most if most <= _MOST_VERTICES or len(group) <= 3 else 0

    def _ranges(self) -> DriftingRanges | None:
        drifts, involved = self._drift > 0, self._involved()
        if (
            self.vertices is None
            or not drifts.any()
            or (involved[involved[:, drifts].any(axis=1)].sum(axis=1) > 1).any()
        ):
            return None
        return DriftingRanges.of(self.vertices, drifts)

    def _all_at_once(self, ahead: Array, weights: Array, inside: Array) -> list[Array] | None:
        """The sets ahead as products, provided that the old ones are: a product of mixes is a mix of products."""
        if (ranges := self._ranges()) is None or weights.shape[2] % ranges.corners:
            return None
        count, drifts = len(self._drift), ranges.drifts
        mixes, old = ranges.factors(weights[1:, 0])
        ends = np.stack([-ahead[:, count : 2 * count], ahead[:, :count]], axis=1)[:, :, drifts]
        nested = np.clip(ends, old[:, :1], old[:, 1:])
        gaps = ends - nested, (ranges.weights(mixes, old) - weights[1:, 0])[:-1]
        if max(np.abs(gap).max(initial=0.0) for gap in gaps) > THICKNESS / 10:
            return None
        if not drifts.all():
            whole, own = self.polytope(ahead[0]), self._involved()[:, ~drifts].any(axis=1)
            steady = Polytope(whole.normals[np.ix_(own, ~drifts)], whole.offsets[own])
            mixes = self._nested(steady, ranges.steady, mixes, inside[~drifts], _MOST_NEEDED // ranges.corners)
        return list(ranges.weights(mixes, nested)[:, None])

    def _mixes(self, offsets: Array, previous: Array, inside: Array) -> Array:
        if self.vertices is None:
            ends = offsets[: self.faces].reshape(2, -1).T * [1, -1]
            return np.stack([1 + ends, 1 - ends], axis=2) / 2
        return self._nested(self.polytope(offsets), self.vertices, previous[0], inside, _MOST_NEEDED)[None]

    def _nested(self, polytope: Polytope, stated: Array, previous: Array, inside: Array, most: int) -> Array:
        with suppress(DesignError):  # without vertices the larger, previous set stays
            points = enumerate_vertices(polytope, self._engine, inside)
            if len(points) <= most:
                capacity = len(previous) if len(points) <= len(previous) else len(points) * 5 // 4
                return _padded(nested_weights(points, stated, previous), capacity)
        return previous


def _padded(rows: Array, count: int) -> Array:
    """Repeat the last row, so that problem P keeps its size."""
    have = rows.shape[-2]
    return rows if count <= have else rows[..., np.minimum(np.arange(count), have - 1), :]
