"""Solving the support block for one direction after another."""

import numpy as np

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.blocks.algebra import store
from ampc_pyomo.blocks.support import support_block
from ampc_pyomo.errors import SolverError
from ampc_pyomo.geometry.pivoting import by_pivoting
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.repeated_lp import RepeatedLp
from ampc_pyomo.tolerances import FEASIBILITY, ZERO

_FEW = 20  # so few directions seldom share a maximiser
_TOGETHER = 4000  # matrix entries up to which the LPs of all directions are quicker as one
_PIVOTED = 12  # dimensions up to which inverting every basis at each pivot is quicker than a solver
_WELL_POSED = 1e6  # the condition number up to which a vertex's faces give a trustworthy dual solution


class Supports:
    """Maximises linear functions over bounded polytopes, reusing a few blocks of doubling sizes."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._programs: dict[tuple[int, int], RepeatedLp] = {}
        self._bases: Indices = np.zeros((0, 0), dtype=np.intp)  # the faces through each of the last maximisers

    def points(self, polytope: Polytope, directions: Array) -> Array | None:
        """A maximiser for each direction, or None if the polytope is empty."""
        if not len(directions):
            return directions
        lengths = np.abs(directions).max(axis=1, keepdims=True)
        directions = directions / np.where(lengths > 0, lengths, 1.0)
        if len(directions) * polytope.normals.size > _TOGETHER:
            return self._one_by_one(polytope, directions)
        points, found = _at_bases(polytope, directions, self._bases)
        if not found.all():
            lp = self._lp(polytope)
            if (others := lp.solve_each(lp.block.direction, directions[~found])) is None:
                return None
            points[~found] = others
            self._bases = np.argsort(polytope.offsets - points @ polytope.normals.T)[:, : polytope.dimension]
        return points

    def extremes(self, polytope: Polytope, directions: Array, radius: float) -> tuple[Array, Array] | None:
        """A maximiser for each direction and a proven bound on its maximum, where every |xᵢ| ≤ radius in the polytope.

        None if it is empty. HiGHS, which is slow to set up, gets only the LPs that a few pivots leave open.
        """
        points, bounds, found = np.zeros(directions.shape), np.zeros(len(directions)), np.zeros(len(directions), bool)
        if polytope.dimension <= _PIVOTED and self._profile.solver == "highs":
            lengths = np.abs(directions).max(axis=1)
            lengths[lengths == 0] = 1.0
            points, bounds, found = by_pivoting(polytope, directions / lengths[:, None], radius)
            bounds *= lengths
        if np.count_nonzero(found) < len(found):
            if (others := self.points(polytope, directions[~found])) is None:
                return None
            points[~found], bounds[~found] = others, polytope.ceilings(directions[~found], others, radius)
        return points, bounds

    def values(self, polytope: Polytope, directions: Array) -> Array:
        """The maximum along each direction (the last axis) over a polytope that is not empty."""
        flat = directions.reshape(-1, polytope.dimension)
        points = self.points(polytope, flat)
        if points is None:
            raise SolverError(f"{self._profile.name} took a set for empty; choose another for the role lp")
        return (flat * points).sum(axis=1).reshape(directions.shape[:-1])

    def _lp(self, polytope: Polytope) -> RepeatedLp:
        rows, dimension = polytope.normals.shape
        capacity = max(16, 1 << (rows - 1).bit_length())
        normals, offsets = np.zeros((capacity, dimension)), np.ones(capacity)
        normals[:rows], offsets[:rows] = polytope.normals, polytope.offsets
        lp = self._programs.get((capacity, dimension))
        if lp is None:
            block = support_block(Polytope(normals, offsets), np.zeros((1, dimension)))
            lp = self._programs[capacity, dimension] = RepeatedLp(block, block.point, self._profile)
        store(lp.block.normal, normals)
        store(lp.block.offset, offsets)
        return lp

    def _one_by_one(self, polytope: Polytope, directions: Array) -> Array | None:
        lp, points, waiting = self._lp(polytope), np.zeros(directions.shape), np.ones(len(directions), dtype=bool)
        store(lp.block.direction, directions[0])
        for k in range(len(directions)):
            if waiting[k]:
                point = lp.solve(lp.block.direction, directions[k]) if k else lp.solve()
                if point is None:
                    return None
                points[k], waiting[k] = point, False
                if len(directions) > _FEW:
                    shared = waiting & _maximised_at(point, polytope, directions)
                    points[shared], waiting[shared] = point, False
        return points


def _at_bases(polytope: Polytope, directions: Array, bases: Indices) -> tuple[Array, np.ndarray]:
    """The vertex of each basis, and whether it is proven to be its direction's only maximiser.

    It is if it lies in the polytope, and the direction is a positive mix of its faces. Ties are left to the solver,
    so that no answer depends on what was asked before.
    """
    points, found = np.zeros(directions.shape), np.zeros(len(directions), dtype=bool)
    if bases.shape != directions.shape or bases.max(initial=0) >= len(polytope.offsets):
        return points, found
    faces = polytope.normals[bases]
    sound = np.abs(np.linalg.det(faces)) > np.linalg.norm(faces, axis=2).prod(axis=1) / _WELL_POSED
    inverses = np.linalg.inv(faces[sound])
    points[sound] = (inverses @ polytope.offsets[bases[sound], None])[:, :, 0]
    found[sound] = (directions[sound, None] @ inverses)[:, 0].min(axis=1) > FEASIBILITY
    return points, found & ((points @ polytope.normals.T - polytope.offsets).max(axis=1) <= ZERO / 10)


def _maximised_at(vertex: Array, polytope: Polytope, directions: Array) -> np.ndarray:
    """Which directions are non-negative mixes of a vertex's faces: by duality, their LPs have this solution too."""
    faces = polytope.normals[polytope.offsets - polytope.normals @ vertex < ZERO / 10]
    if len(faces) != len(vertex) or np.linalg.cond(faces) > _WELL_POSED:
        return np.zeros(len(directions), dtype=bool)
    return np.linalg.solve(faces.T, directions.T).min(axis=0) >= 0
