"""A designed tube, and the multipliers that follow a shrinking parameter set."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import nnls

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.problem.vector_tube import ModelError, VectorTube
from ampc_pyomo.design.multipliers import Multipliers
from ampc_pyomo.design.shape_search import magnitude_rows
from ampc_pyomo.plant.family import Family, affine
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.tolerances import THICKNESS

# Under drift the mixes are made anew at each step. On this grid, those that differ by rounding alone need no storing.
_GRID = 2.0**42


@dataclass(frozen=True, eq=False)
class TubeDesign:
    """The shape V with its certificates, for u = Kx + v on the stated parameter set.

    Args:
        vertices: The stated set's vertices in unit coordinates, or None where it is treated as the unit box.
        successors: Hʲ ≥ 0 with Hʲ V = V Φʲ, indexed by (share, vertex, face, face). For the unit box, share k
            holds the ends θₖ = +1 and θₖ = −1, and the shares add up to the multiplier at a corner.
        limit_multipliers: H ≥ 0 with H V = F + GK.
        magnitude_multipliers: The same for plus and minus the states and inputs that model error grows with.
    """

    K: Array
    shape: Array
    vertices: Array | None
    successors: Array
    limit_multipliers: Array
    magnitude_multipliers: Array

    @classmethod
    def complete(
        cls, plant: ScaledPlant, family: Family, K: Array, shape: Array, successors: Array, profile: Profile
    ) -> "TubeDesign":
        """Add the multipliers of the limits and magnitudes to a shape."""
        multipliers, rows = Multipliers(shape, profile), magnitude_rows(plant, K)[0]
        H = multipliers.of_rows(plant.limits.F + plant.limits.G @ K)
        return cls(K, shape, family.vertices, successors, H, multipliers.of_rows(np.stack([rows, -rows])))

    def rate(self, plant: ScaledPlant) -> float:
        """The proven contraction of V x ≤ 1 in one step, model error included."""
        gain = plant.exposure(self.shape) @ magnitude_rows(plant, self.K)[2]
        error = gain @ self.magnitude_multipliers.sum(axis=2).max(axis=0)
        return float((self.successors.sum(axis=3).max(axis=1).sum(axis=0) + error).max())

    def data(self, plant: ScaledPlant, weights: Array | None, last: int, invariant: bool) -> VectorTube:
        """The tube for parameter sets whose vertices are ``weights`` times the stated ones, or those themselves."""
        family, V = plant.family(self.vertices), self.shape
        _, feedthrough, gain = magnitude_rows(plant, self.K)

        def mixed(stated: Array) -> Array:
            if weights is None:
                return stated[None]
            flat = weights @ stated.reshape(*stated.shape[:2], -1)
            flat = np.rint(flat * _GRID) / _GRID if len(weights) > 1 else flat
            return flat.reshape(*weights.shape[:3], *stated.shape[2:])

        return VectorTube(
            shape=V,
            limit_multipliers=self.limit_multipliers,
            multipliers=mixed(self.successors),
            input_gains=mixed(self._shares(V @ family.B)),
            shifts=mixed(self._shares(family.offset @ V.T)),
            pattern=self._pattern,
            disturbance=plant.push(V),
            model_error=ModelError(
                plant.exposure(V) @ gain, self.magnitude_multipliers, np.stack([feedthrough, -feedthrough])
            ),
            last=last,
            invariant=invariant,
        )

    @cached_property
    def _pattern(self) -> np.ndarray:
        """With the diagonal, each section is one step of the fast path's recursion, whatever else is zero."""
        return self.successors.any(axis=1) | np.eye(len(self.shape), dtype=bool)

    def _shares(self, terms: Array) -> Array:
        """An affine function of θ at the stated vertices, split into shares like the multipliers."""
        if self.vertices is not None:
            return affine(terms, self.vertices)[None]
        return terms[0] / (len(terms) - 1) + np.stack([terms[1:], -terms[1:]], axis=1)


def nested_weights(points: Array, stated: Array, previous: Array) -> Array:
    """Weights on the stated vertices that give each of ``points``, mixed from the rows of ``previous``.

    Multipliers mixed so are never worse than the previous ones, which keeps a shifted plan feasible. If a point
    lies outside the previous hull, by rounding, the previous weights stay: their set is only larger.
    """
    corners = previous @ stated
    center = corners.mean(axis=0)
    width = np.abs(corners - center).max() + THICKNESS
    system = np.vstack([(corners - center).T / width, np.ones(len(corners))])
    mixes = np.array([nnls(system, np.append((p - center) / width, 1.0), maxiter=1000)[0] for p in points])
    mixes /= mixes.sum(axis=1, keepdims=True)
    return mixes @ previous if np.abs(mixes @ corners - points).max() <= THICKNESS / 10 else previous
