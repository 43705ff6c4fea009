"""Maximal robust positively invariant (RPI) and contractive polytopes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.errors import DesignError
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.solvers.supports import Supports
from ampc_pyomo.tolerances import ZERO

_MAX_ROUNDS = 200
_FAR = 100.0  # where limits are absent, sets end this many typical sizes from the operating point


@dataclass(frozen=True, eq=False)
class InvariantSet:
    """{x : rows · x ≤ 1}. ``origins`` gives the starting row that each row descends from."""

    rows: Array
    origins: Indices

    @cached_property
    def polytope(self) -> Polytope:
        return Polytope(self.rows, np.ones(len(self.rows)))


def admissible_rows(plant: ScaledPlant, K: Array, far: float = _FAR) -> Array:
    """The limits under u = Kx as rows · x ≤ 1, followed by a remote box that makes the set bounded."""
    limits, axes = plant.limits, np.eye(len(plant.states))
    return np.vstack([(limits.F + limits.G @ K) / limits.bound[:, None], axes / far, -axes / far])


def maximal_invariant_set(
    rows: Array,
    closed_loops: Array,
    supports: Supports,
    most_rows: int,
    rate: float = 1.0,
    disturbance: Array | None = None,
) -> InvariantSet:
    """The largest X within the bounded set rows · x ≤ 1 such that Φʲ X ⊕ W ⊆ rate · X for each Φʲ.

    With rate 1 this is the maximal RPI set Z, and below 1 a contractive set V. W is the box of
    half-widths ``disturbance``. Raises DesignError if the set is empty or needs more than ``most_rows`` rows.
    """
    current = fresh = _pruned(InvariantSet(rows, np.arange(len(rows))), supports)
    for _ in range(_MAX_ROUNDS):
        sides = rate - np.abs(fresh.rows) @ (np.zeros(rows.shape[1]) if disturbance is None else disturbance)
        if sides.min() <= ZERO:
            raise DesignError("no invariant set within the limits has room for the disturbance")
        images = (fresh.rows / sides[:, None] @ closed_loops).reshape(-1, rows.shape[1])
        origins = np.tile(fresh.origins, len(closed_loops))
        cutting = supports.values(current.polytope, images) > 1 + ZERO
        if not cutting.any():
            return current
        if cutting.sum() > 4 * most_rows:
            break
        # Old rows are tested first, so that of two equal rows the new one stays, and has its pre-images taken.
        joined = (
            np.vstack([current.rows, images[cutting]]),
            np.concatenate([current.origins, origins[cutting]]),
        )
        needed, old = _needed(joined[0], supports), len(current.rows)
        fresh = InvariantSet(images[cutting][needed[old:]], origins[cutting][needed[old:]])
        current = InvariantSet(joined[0][needed], joined[1][needed])
        if len(current.rows) > most_rows or not len(fresh.rows):
            break
    raise DesignError(f"the invariant set needs more than {most_rows} faces")


def _pruned(given: InvariantSet, supports: Supports) -> InvariantSet:
    needed = _needed(given.rows, supports)
    return InvariantSet(given.rows[needed], given.origins[needed])


def _needed(rows: Array, supports: Supports) -> np.ndarray:
    """Which rows are faces: those along which the set grows when they are loosened."""
    offsets = np.ones(len(rows))
    needed = supports.values(Polytope(rows, offsets), rows) > 1 - 1e3 * ZERO
    offsets[~needed] = 2.0
    for i in np.flatnonzero(needed):
        offsets[i] = 2.0
        needed[i] = supports.values(Polytope(rows, offsets), rows[i]) > 1 + ZERO / 2
        offsets[i] = 1.0 if needed[i] else 2.0
    return needed
