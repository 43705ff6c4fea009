"""Polytopes given by inequalities."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import nnls

from ampc_pyomo.arrays import Array, all_true
from ampc_pyomo.tolerances import FEASIBILITY, ZERO


@dataclass(frozen=True, eq=False)
class Polytope:
    """The set {x : normals · x ≤ offsets}, in the units of x.

    Args:
        normals: Shape (faces, dimension). A row need not have unit length.
        offsets: Shape (faces,).

    >>> Polytope.box([-1, -1], [1, 2]).contains([0, 1.5])
    True
    """

    normals: Array
    offsets: Array

    @classmethod
    def box(cls, lower: ArrayLike, upper: ArrayLike) -> "Polytope":
        """The box, with its upper faces first and its lower faces after them.

        Args:
            lower: The least value of each coordinate, shape (dimension,).
            upper: The greatest, likewise.
        """
        high, low = np.asarray(upper, dtype=float), np.asarray(lower, dtype=float)
        return cls(fixed_normals(len(high), diagonals=False), np.concatenate([high, -low]))

    @property
    def dimension(self) -> int:
        """The number of coordinates of a point."""
        return self.normals.shape[1]

    def contains(self, point: ArrayLike, tolerance: float = ZERO) -> bool:
        """Whether a point lies in the set.

        Args:
            point: Shape (dimension,).
            tolerance: By how much it may break a row, in the units of ``offsets``.
        """
        return bool((self.normals @ np.asarray(point, dtype=float) <= self.offsets + tolerance).all())

    def ceilings(self, directions: Array, points: Array, radius: float) -> Array:
        """Proven upper bounds on c · x for each direction c, given that every |xᵢ| ≤ radius in the polytope.

        For any y ≥ 0, c · x ≤ y · offsets + radius ‖c − yᵀ normals‖₁. Here y is fitted on the faces through c's
        supposed maximiser in ``points``. If that is none, the bound is loose but still holds.

        Args:
            directions: Shape (count, dimension).
            points: A supposed maximiser for each, likewise.
            radius: A bound on the size of every coordinate, throughout the polytope.

        Returns:
            The bounds, shape (count,).
        """
        bounds = np.zeros(len(directions))
        for k, (direction, slack) in enumerate(zip(directions, self.offsets - points @ self.normals.T, strict=True)):
            near = np.flatnonzero(slack <= max(slack.min(), 0.0) + FEASIBILITY)
            y = nnls(self.normals[near].T, direction, maxiter=100 * len(near))[0]
            bounds[k] = y @ self.offsets[near] + radius * np.abs(direction - y @ self.normals[near]).sum()
        return bounds

    def project(self, point: Array) -> Array:
        """The nearest point of a non-empty polytope, by Lawson and Hanson's least-distance method.

        Args:
            point: Shape (dimension,). It is returned itself if it lies inside.
        """
        excess = self.normals.dot(point) - self.offsets
        if all_true(excess <= 0):
            return point
        system = np.vstack([-self.normals.T, excess / excess.max()])
        target = np.zeros(self.dimension + 1)
        target[-1] = 1.0
        active = nnls(system, target, maxiter=100 * len(excess))[0] > 0
        # Their closed form for the point loses digits where faces meet at a sharp angle; this does not.
        return point - np.linalg.lstsq(self.normals[active], excess[active])[0]


def fixed_normals(dimension: int, diagonals: bool) -> Array:
    """Unit normals along +axes, then −axes, then the diagonals of each pair of axes (in the plane: an octagon)."""
    axes = np.eye(dimension)
    rows = [*axes, *(0.0 - axes)]
    if diagonals:
        signs = [(1, 1), (1, -1), (-1, 1), (-1, -1)]
        rows += [(s * a + t * b) / np.sqrt(2) for a, b in combinations(axes, 2) for s, t in signs]
    return np.array(rows).reshape(len(rows), dimension)
