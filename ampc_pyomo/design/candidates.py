"""The gains that the automatic design tries, best first."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.design.gain import fastest_gain, lqr_gain, synthesise_gain
from ampc_pyomo.design.lyapunov import spectral_radius
from ampc_pyomo.errors import DesignError, InputError, SolverError
from ampc_pyomo.plant.family import Family, affine
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.solvers.profile import Solvers

_LEAST_WEIGHT = 1e-4  # keeps every state and input in the cost, limited or not
_REWEIGHTINGS, _SETTLING_STEPS = 15, 2000


def slowest_pole(family: Family, K: Array) -> float:
    """The largest closed-loop pole at the centre and the vertices; for a box, at the ends of its axes."""
    axes = np.eye(len(family.center))
    points = np.vstack([axes, -axes]) if family.vertices is None else family.vertices
    return spectral_radius(affine(family.A + family.B @ K, np.vstack([family.center, points])))


def _require_stabilising(family: Family, K: Array) -> None:
    if (pole := slowest_pole(family, K)) >= 1:
        raise InputError(
            "controller.K",
            f"does not stabilise the plant on the whole parameter set (a pole of magnitude {pole:.4g}); "
            "the sign is that of u = Kx; leave K out to have one synthesised",
        )


def candidate_gains(plant: ScaledPlant, family: Family, given: Array | None, solvers: Solvers) -> Iterator[Array]:
    """The user's gain alone; else the one for Q and R, then ones that favour the limits or contraction."""
    if given is not None:
        _require_stabilising(family, given)
        yield given
        return
    seen = [synthesise_gain(family, plant.Q, plant.R, solvers)]
    yield seen[0]
    on_states, on_inputs = _limit_weights(plant, np.ones(len(plant.limits.bound)))
    recipes = [
        lambda: synthesise_gain(family, *_roomiest_weights(plant, family), solvers),
        lambda: synthesise_gain(family, on_states, 20 * on_inputs, solvers),
        lambda: synthesise_gain(family, 20 * on_states, on_inputs, solvers),
        lambda: fastest_gain(family, solvers),
        lambda: lqr_gain(*family.at(family.center)[:2], on_states, 1000 * on_inputs),
    ]
    for recipe in recipes:
        with suppress(DesignError, SolverError):
            K = recipe()
            distinct = all(np.linalg.norm(K - old) > 0.02 * np.linalg.norm(old) for old in seen)
            if distinct and slowest_pole(family, K) < 1:
                seen.append(K)
                yield K


def _limit_weights(plant: ScaledPlant, emphasis: Array) -> tuple[Array, Array]:
    """Weights that count each hard limit by the share of it that is used (Bryson's rule), times its emphasis."""
    limits = plant.limits
    per_room = (limits.hard * np.sqrt(emphasis) / limits.room)[:, None]
    F, G = (limits.F * per_room)[~plant.on_inputs], limits.G * per_room
    return F.T @ F + _LEAST_WEIGHT * np.eye(F.shape[1]), G.T @ G + _LEAST_WEIGHT * np.eye(G.shape[1])


def _roomiest_weights(plant: ScaledPlant, family: Family) -> tuple[Array, Array]:
    """The limits' weights whose LQR gain lets a disturbance use least of the tightest one.

    Each round shifts emphasis to the limits that were used most.
    """
    emphasis, (A, B, _) = np.ones(len(plant.limits.bound)), family.at(family.center)
    least, best = np.inf, emphasis
    for _ in range(_REWEIGHTINGS if plant.is_perturbed and plant.limits.hard.any() else 0):
        usage = _usage(plant, family, lqr_gain(A, B, *_limit_weights(plant, emphasis)))
        if not 0 < usage.max() < np.inf:
            break
        if usage.max() < least:
            least, best = usage.max(), emphasis
        emphasis = emphasis * (usage / usage.max()) ** 2
        emphasis = np.maximum(emphasis / emphasis.max(), _LEAST_WEIGHT)
    return _limit_weights(plant, best)


def _usage(plant: ScaledPlant, family: Family, K: Array) -> Array:
    """The share of each limit that disturbances can fill on the central plant, with uncertainty as one of them."""
    (A, B, _), limits = family.at(family.center), plant.limits
    rows, variables = np.vstack([np.eye(len(A)), K, limits.F + limits.G @ K]), sum(B.shape)
    reach = np.zeros((len(rows), len(plant.disturbance)))
    for _ in range(_SETTLING_STEPS):
        reach, rows = reach + plant.exposure(rows), rows @ (A + B @ K)
        if np.abs(rows).max() < 1e-4:
            break
    push = plant.disturbance + plant.as_disturbance(np.abs(family.offset[1:]).sum(axis=0))
    growth = plant.model_error + plant.as_disturbance(np.abs(plant.terms[1:, :, :-1]).sum(axis=0))
    push = push + growth @ np.minimum(reach[:variables] @ push, 1.0)
    return limits.hard * (reach[variables:] @ push) / limits.room
