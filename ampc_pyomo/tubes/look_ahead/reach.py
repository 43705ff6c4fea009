"""How far each limit row can go in the next samples: under a held input, and for each change from it."""

import numpy as np

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.estimation.state_set import Box, SetFilter, StateSet
from ampc_pyomo.plant.family import affine
from ampc_pyomo.plant.scaled import ScaledPlant


def lags(plant: ScaledPlant) -> Indices:
    """For each limit row, the samples until an input can act on it; 1 where none ever does."""
    n, limits = len(plant.states), plant.limits
    links = np.abs(plant.terms[:, :, :-1]).sum(axis=0) + plant.model_error > 0
    found, reached = np.where(limits.G.any(axis=1), 0, -1), links[:, n:].any(axis=1)
    for l in range(1, n + 1):
        found[(found < 0) & limits.F[:, reached].any(axis=1)] = l
        reached = links[:, :n][:, reached].any(axis=1)
    return np.where(found < 0, 1, found)


def widened(theta: Box, drift: Array) -> Box:
    """The box of parameters after some drift."""
    low, high = np.maximum(theta[0] - theta[1] - drift, -1.0), np.minimum(theta[0] + theta[1] + drift, 1.0)
    return (low + high) / 2, (high - low) / 2


def free_response(
    sets: SetFilter, plant: ScaledPlant, known: StateSet, u: Array, theta: Box, steps: int
) -> tuple[Array, Array]:
    """The largest and least F x at steps 0 to ``steps`` under the input u, while no load jumps."""
    rows, reach = np.vstack([plant.limits.F, -plant.limits.F]), []
    for l in range(steps + 1):
        if l:
            known = sets.unread(sets.predict(known, u, theta, still=True)[0], theta)
        reach.append(known.reach(rows, theta))
    high, low = np.split(np.array(reach), 2, axis=1)
    return high, -low


def pulse_responses(plant: ScaledPlant, theta: Box, steps: int) -> tuple[Array, Array]:
    """The centre and radius of what one unit of an input adds to each row, by (steps after it, row, input)."""
    n, (F, G) = len(plant.states), (plant.limits.F, plant.limits.G)
    middle = affine(plant.terms, theta[0])[:, :-1]
    spread = np.tensordot(theta[1], np.abs(plant.terms[1:, :, :-1]), 1) + plant.model_error
    centre, radius = middle[:, n:], spread[:, n:]
    centres, radii = [G], [np.zeros(G.shape)]
    for _ in range(steps):
        centres.append(F @ centre)
        radii.append(np.abs(F) @ radius)
        radius = np.abs(middle[:, :n]) @ radius + spread[:, :n] @ (np.abs(centre) + radius)
        centre = middle[:, :n] @ centre
    return np.array(centres), np.array(radii)
