"""The set in which the uncertain parameters lie."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ampc_pyomo.arrays import Array, as_array, by_name
from ampc_pyomo.errors import InputError
from ampc_pyomo.geometry.polytope import Polytope, fixed_normals
from ampc_pyomo.geometry.vertices import convex_hull, enumerate_vertices, volume
from ampc_pyomo.tolerances import MAX_PARAMETERS, MAX_VERTICES, ZERO

FIELD = "plant.parameter_set"


@dataclass(frozen=True, eq=False)
class ParameterSet:
    """The parameters θ = center + scale · t, for t in a polytope within the unit box.

    Build one with :meth:`ball`, :meth:`box` or :meth:`hull`. The polytope's first rows are the faces
    of a box around it.

    Args:
        center: The middle of each parameter's stated range, in the user's units.
        scale: Half of each one's stated range.
        polytope: Where t lies.
        radius: The user's own description of a ball.
        points: That of a hull, one vertex per row.
        names: The parameters' names, in order.

    >>> ParameterSet.box([[2, 4], [-1, 1]]).contains([3.5, 0])
    True
    """

    center: Array
    scale: Array
    polytope: Polytope
    radius: float | None = None
    points: Array | None = None
    names: tuple[str, ...] = ()

    @classmethod
    def ball(cls, radius: float, dimension: int, center: ArrayLike | None = None) -> "ParameterSet":
        """‖θ − center‖ ≤ radius. Controllers guard against a polytope around it: in the plane, an octagon.

        Args:
            radius: In the parameters' own units.
            dimension: How many parameters there are.
            center: One value per parameter; by default zeros.

        Raises:
            InputError: The radius is negative.

        >>> ParameterSet.ball(1, 2).contains([0.8, 0.8])
        False
        """
        radius = float(as_array(radius, f"{FIELD}.radius", ()))
        if radius < 0:
            raise InputError(f"{FIELD}.radius", "is negative; give zero or more")
        _check_dimension(dimension)
        middle = as_array(np.zeros(dimension) if center is None else center, f"{FIELD}.center", (dimension,))
        normals = fixed_normals(dimension, diagonals=dimension <= 3)  # beyond that the vertices are too many
        return cls(middle, np.full(dimension, radius), Polytope(normals, np.ones(len(normals))), radius)

    @classmethod
    def box(cls, bounds: Mapping[str, Sequence[float]] | ArrayLike) -> "ParameterSet":
        """Each parameter in a range of its own.

        Args:
            bounds: One ``[low, high]`` per parameter, in order or by name, in its own units.

        Raises:
            InputError: A range is reversed or not finite.

        >>> ParameterSet.box({"gain": [2, 4]})
        ParameterSet(gain in [2, 4])
        """
        named = isinstance(bounds, Mapping)
        ranges: dict[Any, Any] = dict(bounds) if named else dict(enumerate(bounds))  # type: ignore[arg-type]
        _check_dimension(len(ranges))
        pairs = [as_array(pair, f"{FIELD}.bounds.{key}", (2,), "(low, high)") for key, pair in ranges.items()]
        for key, (low, high) in zip(ranges, pairs, strict=True):
            if low > high:
                raise InputError(f"{FIELD}.bounds.{key}", f"low {low:g} is above high {high:g}; swap them")
        lower, upper = np.reshape(pairs, (len(pairs), 2)).T
        unit = Polytope.box(-np.ones(len(pairs)), np.ones(len(pairs)))
        return cls((lower + upper) / 2, (upper - lower) / 2, unit, names=tuple(ranges) if named else ())

    @classmethod
    def hull(cls, vertices: ArrayLike) -> "ParameterSet":
        """The convex hull of some points.

        Args:
            vertices: Points × parameters, in the parameters' own units.

        Raises:
            InputError: The points are too many, or lie in a slanted plane.

        >>> ParameterSet.hull([[0, 0], [1, 0], [0, 1]]).contains([0.6, 0.6])
        False
        """
        points = as_array(vertices, f"{FIELD}.vertices")
        if points.ndim != 2 or not 0 < len(points) <= MAX_VERTICES:
            raise InputError(f"{FIELD}.vertices", f"give from 1 to {MAX_VERTICES} rows, one per vertex")
        box = cls.box(np.column_stack([points.min(axis=0), points.max(axis=0)]))
        varies = box.scale > 0
        facets = convex_hull(box.to_unit(points)[:, varies], f"{FIELD}.vertices")
        oblique = np.abs(facets.normals).max(axis=1, initial=0.0) < 1 - 1e-14
        normals = np.zeros((oblique.sum(), len(varies)))
        normals[:, varies] = facets.normals[oblique]
        polytope = Polytope(
            np.vstack([box.polytope.normals, normals]),
            np.concatenate([box.polytope.offsets, facets.offsets[oblique]]),
        )
        return replace(box, polytope=polytope, points=points)

    def narrowed(self, polytope: Polytope) -> "ParameterSet":
        """A subset.

        Args:
            polytope: Where the unit coordinates t lie. Its first rows are the faces of a box.
        """
        return ParameterSet(self.center, self.scale, polytope, names=self.names)

    def to_unit(self, theta: Array) -> Array:
        """The coordinates t of θ. A parameter that is known exactly gets 0.

        Args:
            theta: One value per parameter in the user's units, or a row of them per point.
        """
        return (theta - self.center) / np.where(self.scale > 0, self.scale, np.inf)

    def from_unit(self, point: Array) -> Array:
        """The parameters θ in the user's units.

        Args:
            point: The coordinates t, or a row of them per point.
        """
        return self.center + self.scale * point

    def contains(self, theta: Mapping[str, float] | ArrayLike) -> bool:
        """Whether θ lies in the set, up to rounding.

        Args:
            theta: One value per parameter, in order or by name, in the user's units.
        """
        point = by_name(theta, self.names or [f"#{i + 1}" for i in range(self.dimension)], "theta")
        known = self.scale == 0
        if not np.allclose(point[known], self.center[known], rtol=ZERO, atol=0):
            return False
        rounding = 8 * np.spacing(np.abs(self.center[~known])) / self.scale[~known]
        tolerance, unit = ZERO + rounding.sum(), self.to_unit(point)
        if self.radius is not None:
            return bool(np.linalg.norm(unit) <= 1 + tolerance)
        return self.polytope.contains(unit, tolerance)

    @property
    def dimension(self) -> int:
        return len(self.center)

    @property
    def is_box(self) -> bool:
        return len(self.polytope.offsets) == 2 * self.dimension

    @property
    def bounds(self) -> Array:
        """One row (low, high) per parameter."""
        upper, lower = self.polytope.offsets[: 2 * self.dimension].reshape(2, self.dimension)
        return np.column_stack([self.from_unit(-lower), self.from_unit(upper)])

    @cached_property
    def vertices(self) -> Array:
        """The polytope's vertices, one per row. A box of n parameters has 2ⁿ."""
        return self.from_unit(enumerate_vertices(self.polytope))

    @property
    def size(self) -> float:
        """The polytope's volume (its bounding box's, beyond three parameters) over the first bounding box's."""
        if self.is_box or self.dimension > 3:
            return float(np.prod(self.polytope.offsets[: 2 * self.dimension].reshape(2, -1).sum(axis=0) / 2))
        return volume(enumerate_vertices(self.polytope)) / 2**self.dimension

    def __repr__(self) -> str:
        names = self.names or [f"θ{i + 1}" for i in range(self.dimension)]
        ranges = (f"{name} in [{a:.6g}, {b:.6g}]" for name, (a, b) in zip(names, self.bounds, strict=True))
        return f"ParameterSet({', '.join(ranges)})"


def _check_dimension(dimension: int) -> None:
    if dimension > MAX_PARAMETERS:
        raise InputError(FIELD, f"has {dimension} parameters; the most is {MAX_PARAMETERS}")
