"""A cheap ceiling on the disturbance that any tube around a gain has room for."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linprog

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.problem.room import MOST_ROOM
from ampc_pyomo.plant.family import Family
from ampc_pyomo.plant.scaled import ScaledPlant

# Fewer plants and fewer terms of the series only raise the ceiling.
_PLANTS, _STEPS, _FADED = 17, 2000, 1e-3
# With this much room at the operating point, where else there might be more is of no interest.
_AMPLE = 2.0


@dataclass(frozen=True)
class Ceiling:
    """``room`` is a multiple of the disturbance, and ``limit`` names the limit that holds it down most."""

    room: float = MOST_ROOM
    limit: str = ""


def room_ceiling(plant: ScaledPlant, family: Family, K: Array) -> Ceiling:
    """No tube around K has more room than this, if it is below 2. It is 0 if no steady state keeps the limits.

    An RPI set holds, for each constant θ, the steady state and all that the disturbance can add to it:

        (F + GK) x_s(θ, v) + G v + room · Σₖ push((F + GK) Φ(θ)ᵏ) ≤ bound
    """
    limits, hard = plant.limits, plant.limits.hard
    if not plant.is_perturbed or not hard.any():
        return Ceiling()
    A, B, offset = family.at(probes(family)[:_PLANTS])
    Φ, size = A + B @ K, limits.room[hard]
    rows = (limits.F + limits.G @ K)[hard] / size[:, None]
    steady = rows @ np.linalg.solve(np.eye(K.shape[1]) - Φ, np.concatenate([B, offset[:, :, None]], axis=2))
    slopes = (steady[:, :, :-1] + limits.G[hard] / size[:, None]).reshape(-1, len(K))
    sides = (limits.bound[hard] / size - steady[:, :, -1]).ravel()
    reach = _reach(plant, np.tile(rows, (len(Φ), 1, 1)), Φ).ravel()
    names = np.array(limits.names)[hard]

    def ceiling(room: float, blame: Array) -> Ceiling:
        return Ceiling(room, str(names[blame.reshape(len(Φ), -1).sum(axis=0).argmax()]))

    if (sides >= _AMPLE * reach).all():
        return ceiling(MOST_ROOM, reach)
    free = [(None, None)] * len(K)
    cost = np.append(np.zeros(len(K)), -1.0)
    found = linprog(cost, np.column_stack([slopes, reach]), sides, bounds=[*free, (0, MOST_ROOM)])
    if found.success:
        return ceiling(float(found.x[-1]), -found.ineqlin.marginals)
    found = linprog(cost, np.column_stack([slopes, np.ones(len(sides))]), sides, bounds=[*free, (None, 1)])
    return ceiling(0.0, -found.ineqlin.marginals) if found.success and found.x[-1] < 0 else Ceiling()


def probes(family: Family) -> Array:
    """The centre of the parameter set, then its vertices; for a box, the ends of its axes."""
    axes = np.eye(len(family.center))
    return np.vstack([family.center, np.vstack([axes, -axes]) if family.vertices is None else family.vertices])


def _reach(plant: ScaledPlant, rows: Array, Φ: Array) -> Array:
    reach, faded = np.zeros(rows.shape[:-1]), _FADED * np.abs(rows).max()
    for _ in range(_STEPS):
        reach, rows = reach + plant.push(rows), rows @ Φ
        if np.abs(rows).max() <= faded:
            break
    return reach
