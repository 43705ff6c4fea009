"""Solving the multiplier blocks for a tube shape."""

from functools import cached_property

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.multipliers import affine_multiplier_block, multiplier_block
from ampc_pyomo.errors import SolverError
from ampc_pyomo.plant.family import Family, affine
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.session import Session
from ampc_pyomo.tolerances import ZERO


class Multipliers:
    """Non-negative matrices that express rows in terms of the rows of V, with least row sums."""

    def __init__(self, shape: Array, profile: Profile) -> None:
        self._shape, self._profile = shape, profile
        self._affine: Session | None = None

    def of_rows(self, targets: Array) -> Array:
        """H ≥ 0 with H V = targets, for any stack of rows."""
        flat = targets.reshape(-1, 1, self._shape.shape[1])
        H = self._sweep(self._plain, flat)
        self._check(H @ self._shape, flat[:, 0])
        return H.reshape(*targets.shape[:-1], len(self._shape))

    def of_successors(self, rows: Array, family: Family, K: Array) -> Array:
        """Hʲ with Hʲ V = rows · Φʲ, indexed by (share, vertex, row, face).

        A family with vertices has one share. A box has one per parameter, with its upper end and its lower end.
        """
        Φ = family.A + family.B @ K
        if family.vertices is not None:
            return self.of_rows(rows @ affine(Φ, family.vertices))[None]
        targets = (rows @ Φ).swapaxes(0, 1)
        if self._affine is None:
            block = affine_multiplier_block(self._shape, targets[0])
            self._affine = Session(block, block.multiplier, self._profile)
        H = self._sweep(self._affine, targets).reshape(len(rows), -1, 2, len(self._shape))
        images = H @ self._shape
        self._check(images.mean(axis=2).sum(axis=1), targets[:, 0])
        self._check((images[:, :, 0] - images[:, :, 1]) / 2, targets[:, 1:])
        return H.transpose(1, 2, 0, 3)

    @cached_property
    def _plain(self) -> Session:
        block = multiplier_block(self._shape, self._shape[:1])
        return Session(block, block.multiplier, self._profile)

    def _sweep(self, session: Session, targets: Array) -> Array:
        """Targets are solved at unit size, so that a small one is met as closely as a large one."""
        sizes = np.abs(targets).max(axis=(1, 2), initial=0.0)
        H = session.sweep(session.block.target, targets / np.where(sizes > 0, sizes, 1.0)[:, None, None])
        if H is None:
            raise SolverError(f"{self._profile.name} found no multipliers; choose another for the role lp")
        return np.where(H > 1e-13, H, 0.0) * sizes[:, None]

    def _check(self, images: Array, targets: Array) -> None:
        if np.abs(images - targets).max(initial=0.0) > 10 * ZERO * max(1.0, np.abs(targets).max(initial=0.0)):
            raise SolverError(f"{self._profile.name}'s multipliers are inexact; choose another for the role lp")
