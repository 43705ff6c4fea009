"""The gains that the automatic design tries, best first."""

from collections.abc import Iterator
from contextlib import suppress
from functools import cached_property
from itertools import chain

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.design.gain import fastest_gain, find_gain, lqr_gain, no_gain
from ampc_pyomo.design.lyapunov import spectral_radius
from ampc_pyomo.design.screening import probes
from ampc_pyomo.errors import DesignError, InputError, SolverError
from ampc_pyomo.plant.family import Family, affine
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.solvers.profile import Solvers

_LEAST_WEIGHT = 1e-4  # keeps every state and input in the cost, limited or not
_REWEIGHTINGS, _SETTLING_STEPS = 15, 2000


def slowest_pole(family: Family, K: Array) -> float:
    """The largest closed-loop pole at the centre and the vertices; for a box, at the ends of its axes."""
    return spectral_radius(affine(family.A + family.B @ K, probes(family)))


def require_stabilising(family: Family, K: Array) -> None:
    if (pole := slowest_pole(family, K)) >= 1:
        raise InputError(
            "controller.K",
            f"does not stabilise the plant on the whole parameter set (a pole of magnitude {pole:.4g}); "
            "the sign is that of u = Kx; leave K out to have one synthesised",
        )


def candidate_gains(plant: ScaledPlant, family: Family, given: Array | None, solvers: Solvers) -> Iterator[Array]:
    """The tuned gains, then K = 0 for a stable plant. Raises DesignError if there is none."""
    gains, K = Gains(family, given, solvers), None
    for K in chain(gains.tuned(plant), gains.open_loop(plant)):
        yield K
    if K is None:
        raise no_gain(family, solvers)


class Gains:
    """The candidates for one family of plants. Each is synthesised once, and only when it is asked for."""

    def __init__(self, family: Family, given: Array | None, solvers: Solvers) -> None:
        self._family, self._given, self._solvers = family, given, solvers
        self._known: dict[bytes, Array | None] = {}

    def tuned(self, plant: ScaledPlant) -> Iterator[Array]:
        """The user's gain alone; else the one for Q and R, then ones that favour the limits or contraction."""
        family = self._family
        if self._given is not None:
            require_stabilising(family, self._given)
            yield self._given
            return
        if (first := self._for_weights(plant.Q, plant.R)) is None:
            return
        seen = [first]
        yield first
        on_states, on_inputs = _limit_weights(plant, np.ones(len(plant.limits.bound)))
        recipes = [
            lambda: self._for_weights(*_roomiest_weights(plant, family)),
            lambda: self._for_weights(on_states, 20 * on_inputs),
            lambda: self._for_weights(20 * on_states, on_inputs),
            lambda: self._fastest,
            lambda: lqr_gain(*family.at(family.center)[:2], on_states, 1000 * on_inputs),
        ]
        for recipe in recipes:
            with suppress(DesignError, SolverError):
                if (K := recipe()) is None:
                    continue
                distinct = all(np.linalg.norm(K - old) > 0.02 * np.linalg.norm(old) for old in seen)
                if distinct and slowest_pole(family, K) < 1:
                    seen.append(K)
                    yield K

    def open_loop(self, plant: ScaledPlant) -> Iterator[Array]:
        """K = 0, if the plant is stable without feedback and the user gave no gain."""
        K = np.zeros((len(plant.inputs), len(plant.states)))
        if self._given is None and slowest_pole(self._family, K) < 1:
            yield K

    def _for_weights(self, Q: Array, R: Array) -> Array | None:
        key = Q.tobytes() + R.tobytes()
        if key not in self._known:
            self._known[key] = find_gain(self._family, Q, R, self._solvers)
        return self._known[key]

    @cached_property
    def _fastest(self) -> Array:
        return fastest_gain(self._family, self._solvers)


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
