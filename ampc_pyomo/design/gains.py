"""The gains that the automatic design tries, best first."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.design.gain import fastest_gain, lqr_gain, synthesise_gain
from ampc_pyomo.errors import DesignError, InputError, SolverError
from ampc_pyomo.plant.family import Family, affine
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.solvers.profile import Solvers


def slowest_pole(family: Family, K: Array) -> float:
    """The largest closed-loop pole at the centre and the vertices; for a box, at the ends of its axes."""
    axes = np.eye(len(family.center))
    points = np.vstack([axes, -axes] if family.vertices is None else family.vertices)
    return float(np.abs(np.linalg.eigvals(affine(family.A + family.B @ K, np.vstack([family.center, points])))).max())


def require_stabilising(family: Family, K: Array) -> None:
    if (pole := slowest_pole(family, K)) >= 1:
        raise InputError(
            "controller.K",
            f"does not stabilise the plant on the whole parameter set (a pole of magnitude {pole:.4g}); "
            "the sign is that of u = Kx; leave K out to have one synthesised",
        )


def candidate_gains(plant: ScaledPlant, family: Family, solvers: Solvers) -> Iterator[Array]:
    """Gains that stabilise every vertex: the one for Q and R, then ones that favour the limits or contraction."""
    seen = [synthesise_gain(family, plant.Q, plant.R, solvers)]
    yield seen[0]
    on_states, on_inputs = _limit_weights(plant)
    recipes = [
        lambda: synthesise_gain(family, on_states, on_inputs, solvers),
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


def _limit_weights(plant: ScaledPlant) -> tuple[Array, Array]:
    """Weights that count each limit by the share of it that is used (Bryson's rule)."""
    limits = plant.limits
    room = np.maximum(limits.bound, 0.05)[:, None]
    F, G = limits.F / room, limits.G / room
    F = F[~plant.on_inputs]
    return F.T @ F + 0.01 * np.eye(F.shape[1]), G.T @ G + 0.01 * np.eye(G.shape[1])
