"""The exact reach of bounded disturbances under a fixed gain: what no tube can undercut, and a quick way to rank
gains.
"""

from contextlib import suppress

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.design.gain import lqr_gain
from ampc_pyomo.errors import DesignError
from ampc_pyomo.plant.family import Family, affine
from ampc_pyomo.plant.scaled import ScaledPlant

_DOUBLINGS, _FADED = 11, 1e-3  # a loop whose response outlasts 2048 steps counts as unstable
_MOST_ENTRIES = 4_000_000  # of the responses that are held at once; past that, the rest is a geometric guess
_MOST_CORNERS = 16
# Uncertain parameters act as a disturbance wherever the plant is away from its operating point: here, this far.
_TYPICAL_EXCURSION = 0.2


def reach(plant: ScaledPlant, family: Family, K: Array, excursion: float = 0.0) -> Array:
    """For each limit row, the ℓ₁ norm of its response to the disturbance, at the worst corner; infinite if unstable."""
    corners, limits = _corners(family), plant.limits
    Φ, rows = affine(family.A + family.B @ K, corners), limits.F + limits.G @ K
    growth = plant.model_error.sum(axis=1) + plant.as_disturbance(np.abs(plant.terms[1:, :, :-1]).sum(axis=(0, 2)))
    bounds = plant.disturbance + excursion * growth
    pushes = (np.diag(bounds) if plant.channels is None else plant.channels * bounds)[:, bounds > 0]
    if np.abs(np.linalg.eigvals(Φ)).max() >= 1:
        return np.full(len(rows), np.inf)
    steady = np.linalg.solve(np.eye(K.shape[1]) - Φ, affine(family.offset, corners)[:, :, None])[:, :, 0] @ rows.T
    responses, power = np.broadcast_to(pushes, (len(Φ), *pushes.shape)), Φ
    for _ in range(_DOUBLINGS):
        if np.abs(power).max() < _FADED or responses.size > _MOST_ENTRIES:
            break
        responses, power = np.concatenate([responses, power @ responses], axis=2), power @ power
    left = np.abs(np.linalg.eigvals(power)).max(axis=1, keepdims=True)
    return (np.abs(rows @ responses).sum(axis=2) / (1 - left) + steady - steady.mean(axis=0)).max(axis=0)


def usage(plant: ScaledPlant, family: Family, K: Array, margins: Array | float = 0.0) -> float:
    """A figure of merit for a gain: mostly the share of the tightest hard limit that disturbances take up.

    ``margins`` have already been taken off the limits, and count as used.
    """
    limits = plant.limits
    used = reach(plant, family, K, _TYPICAL_EXCURSION) + margins
    if not limits.hard.any():
        return 0.0 if np.isfinite(used).all() else np.inf
    # The operating point need not be where the plant is held, so a variable's two limits share their room.
    rows, room = np.hstack([limits.F, limits.G]), limits.room + margins
    opposite = (np.abs(rows[:, None] + rows).max(axis=2) < 1e-9) | np.eye(len(rows), dtype=bool)
    shares = (used / (opposite @ room / opposite.sum(axis=1)))[limits.hard]
    on_states = shares[~plant.on_inputs[limits.hard]]
    return float(0.7 * shares.max() + 0.3 * (on_states.max() if len(on_states) else shares.mean()))


def central_gain(plant: ScaledPlant, family: Family, given: Array | None) -> Array:
    """The user's gain, or else the LQR gain of the central plant."""
    return lqr_gain(*family.at(family.center)[:2], plant.Q, plant.R) if given is None else given


def least_usage(plant: ScaledPlant, family: Family, given: Array | None, margins: Array) -> float:
    """The usage of that gain on the central plant; infinite if there is none."""
    with suppress(DesignError):
        return usage(plant, centre_of(family), central_gain(plant, family, given), margins)
    return np.inf


def centre_of(family: Family) -> Family:
    return Family(family.A, family.B, family.offset, family.center[None])


def _corners(family: Family) -> Array:
    """The vertices, or a fixed sample of them."""
    random = np.random.default_rng(0)
    if family.vertices is None:
        return random.choice([-1.0, 1.0], (_MOST_CORNERS, len(family.center)))
    return (
        family.vertices
        if len(family.vertices) <= _MOST_CORNERS
        else random.choice(family.vertices, _MOST_CORNERS, replace=False)
    )
