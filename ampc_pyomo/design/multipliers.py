"""Solving the multiplier blocks for a tube shape."""

from functools import cached_property

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.multipliers import affine_multiplier_block, multiplier_block
from ampc_pyomo.errors import SolverError
from ampc_pyomo.plant.family import Family, affine
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.repeated_lp import RepeatedLp

# A residual of H V that the limits' back-off absorbs over any horizon, and one beyond a solver's honest error
# on a target of unit size.
_NEGLIGIBLE, _GROSS = 1e-11, 1e-5


class Multipliers:
    """Non-negative matrices that express rows in terms of the rows of V, with least row sums."""

    def __init__(self, shape: Array, profile: Profile) -> None:
        self._shape, self._profile = shape, profile
        self._affine: RepeatedLp | None = None

    def of_rows(self, targets: Array) -> Array:
        """H ≥ 0 with H V = targets, for any stack of rows."""
        flat = targets.reshape(-1, 1, self._shape.shape[1])
        H = self._sweep(self._plain, flat)
        H += self._repair(flat[:, 0] - H @ self._shape, flat)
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
            self._affine = RepeatedLp(block, block.multiplier, self._profile)
        H = self._sweep(self._affine, targets).reshape(len(rows), -1, 2, len(self._shape))
        images = H @ self._shape
        slopes = targets[:, 1:] - (images[:, :, 0] - images[:, :, 1]) / 2
        H += self._repair(np.stack([slopes, -slopes], axis=2), targets)
        H[:, 0] += self._repair(targets[:, 0] - images.mean(axis=2).sum(axis=1), targets)[:, None]
        return H.transpose(1, 2, 0, 3)

    @cached_property
    def _plain(self) -> RepeatedLp:
        block = multiplier_block(self._shape, self._shape[:1])
        return RepeatedLp(block, block.multiplier, self._profile)

    def _sweep(self, lp: RepeatedLp, targets: Array) -> Array:
        """Targets are solved at unit size, so that a small one is met as closely as a large one."""
        sizes = np.abs(targets).max(axis=(1, 2), initial=0.0)
        H = np.zeros((len(targets), len(lp.block.multiplier)))
        for k in np.flatnonzero(sizes):
            if (found := lp.solve(lp.block.target, targets[k] / sizes[k])) is None:
                raise SolverError(f"{self._profile.name} found no multipliers; choose another for the role lp")
            H[k] = found
        return np.where(H > 1e-13, H, 0.0) * sizes[:, None]

    def _repair(self, residuals: Array, targets: Array) -> Array:
        """Multipliers for what the solver's tolerance left over, made from those of the axes."""
        if np.abs(residuals).max(initial=0.0) > _GROSS * np.abs(targets).max(initial=1.0):
            raise SolverError(f"{self._profile.name}'s multipliers are inexact; choose another for the role lp")
        residuals = np.where(np.abs(residuals) > _NEGLIGIBLE, residuals, 0.0)
        if not residuals.any():
            return np.zeros((*residuals.shape[:-1], len(self._shape)))
        return np.maximum(np.concatenate([residuals, -residuals], axis=-1), 0.0) @ self._of_axes

    @cached_property
    def _of_axes(self) -> Array:
        axes = np.eye(self._shape.shape[1])
        return self._sweep(self._plain, np.vstack([axes, -axes])[:, None])
