"""Solving the support block for one direction after another."""

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import store
from ampc_pyomo.blocks.support import support_block
from ampc_pyomo.errors import SolverError
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.session import Session


class Supports:
    """Maximises linear functions over bounded polytopes, reusing a few blocks of doubling sizes."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._sessions: dict[tuple[int, int], Session] = {}

    def points(self, polytope: Polytope, directions: Array) -> Array | None:
        """A maximiser for each direction, or None if the polytope is empty."""
        rows, dimension = polytope.normals.shape
        capacity = max(16, 1 << (rows - 1).bit_length())
        normals, offsets = np.zeros((capacity, dimension)), np.ones(capacity)
        normals[:rows], offsets[:rows] = polytope.normals, polytope.offsets
        session = self._sessions.get((capacity, dimension))
        if session is None:
            block = support_block(Polytope(normals, offsets), np.zeros((1, dimension)))
            session = self._sessions[capacity, dimension] = Session(block, block.point, self._profile)
        store(session.block.normal, normals)
        store(session.block.offset, offsets)
        lengths = np.abs(directions).max(axis=1, keepdims=True)
        return session.sweep(session.block.direction, directions / np.where(lengths > 0, lengths, 1.0))

    def values(self, polytope: Polytope, directions: Array) -> Array:
        """The maximum along each direction (the last axis) over a polytope that is not empty."""
        flat = directions.reshape(-1, polytope.dimension)
        points = self.points(polytope, flat)
        if points is None:
            raise SolverError(f"{self._profile.name} took a set for empty; choose another for the role lp")
        return (flat * points).sum(axis=1).reshape(directions.shape[:-1])
