"""An observer on the central model, and the plant that it makes together with its error.

With x̂⁺ = x̂⁻ + L (y⁺ − C x̂⁻), x̂⁻ the central model's prediction, and Δ the plant's difference from that model, the
error e = x − x̂ follows e⁺ = (I − LC)(A₀ e + ΔA x + ΔB u + Δc + w) − L ν⁺. So (x, e) is again affine in θ.
"""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import solve_discrete_are

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.family import Family, affine
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.plant.sensed import SensedPlant

_TRUSTS = (
    1.0,
    0.25,
    4.0,
    1 / 16,
    16.0,
    1 / 64,
    256.0,
)  # the disturbance's size against the noise's, in a Kalman design
_EXCURSIONS = (0.2, 1.0)  # how far from the operating point parameters act, for their effect to count as a disturbance
# Of the largest: every disturbance and noise counts as at least this large, so the Riccati equation is regular.
_FLOOR = 1e-4
_SLOWEST = 0.98  # of a load's fading: a slower one makes a tube that takes very long to settle


@dataclass(frozen=True, eq=False)
class Observer:
    """The gain L, the parameters of the central model, and how fast that model lets each load fade."""

    L: Array
    center: Array
    fading: Array


def fadings(sensed: SensedPlant) -> list[Array]:
    """Ways to cover the loads by stable ones. A slow one overstates a load's range, and a fast one its rate."""
    rates = sensed.plant.disturbance[sensed.loads]
    balanced = np.where(rates < 1, 1 / (1 + np.sqrt(rates)), 0.0)  # overstates both by √rate
    options = [
        balanced,
        0 * balanced,
        np.where(rates < 1, 1 - (1 - balanced) / 2.5, 0.0),
        np.maximum(1 - 2.5 * (1 - balanced), 0.0),
    ]
    distinct = {tuple(np.minimum(option, _SLOWEST).tolist()): None for option in options}
    return [np.array(option) for option in distinct]


def observers(sensed: SensedPlant, family: Family, fading: Array) -> Iterator[Observer]:
    """Steady Kalman filters for several ratios of disturbance to noise."""
    plant, center = sensed.with_fading_loads(fading), family.center
    own, seen = plant.measured, list[Array]()
    A, C = affine(plant.terms, center)[:own, :own], sensed.C[:, :own]
    spread = np.ones(len(center)) if family.vertices is None else np.ptp(family.vertices, axis=0) / 2
    effects = np.tensordot(spread, np.abs(plant.terms[1:, :own]), 1)
    for excursion in _EXCURSIONS:
        w = (
            plant.disturbance[:own]
            + effects[:, -1]
            + excursion * (plant.model_error[:own] + effects[:, :-1]).sum(axis=1)
        )
        floor = _FLOOR * (max(w.max(), sensed.noise.max()) or 1.0)
        for trust in _TRUSTS:
            with suppress(np.linalg.LinAlgError, ValueError):
                L = _kalman_gain(sensed, A, C, trust * w + floor, sensed.noise + floor)
                if all(np.abs(L - old).max() > 0.02 * np.abs(old).max() for old in seen):
                    seen.append(L)
                    yield Observer(L, center, fading)


def with_errors(sensed: SensedPlant, observer: Observer) -> ScaledPlant:
    """The plant whose state is (x, e). A state that each reading gives exactly has no error."""
    plant, hidden = sensed.with_fading_loads(observer.fading), np.flatnonzero(~sensed.known)
    n, count, sensors = len(plant.states), len(hidden), len(sensed.C)
    M, central = (np.eye(n) - observer.L @ sensed.C)[hidden], affine(plant.terms, observer.center)
    differences = np.concatenate([[plant.terms[0] - central], plant.terms[1:]])

    def widened(matrix: Array) -> Array:
        """With columns of zeros for the errors."""
        return np.insert(matrix, [n] * count, 0.0, axis=-1)

    terms = widened(np.concatenate([plant.terms, M @ differences], axis=1))
    terms[0, n:, n : n + count] = M @ central[:, hidden]
    channels = np.eye(n + count, n + count + sensors)
    channels[n:, :n], channels[n:, n + count :] = M, -observer.L[hidden]
    return replace(
        plant,
        states=(*plant.states, *(f"error of {plant.states[i]}" for i in hidden)),
        terms=np.where(np.abs(terms) < 1e-13, 0.0, terms),
        disturbance=np.concatenate([plant.disturbance, np.zeros(count), sensed.noise]),
        model_error=np.pad(widened(plant.model_error), ((0, count + sensors), (0, 0))),
        limits=replace(plant.limits, F=widened(plant.limits.F)),
        Q=np.pad(plant.Q, (0, count)),
        origin=widened(plant.origin),
        size=np.insert(plant.size, [n] * count, plant.size[hidden]),
        errors=count,
        channels=channels,
    )


def on_estimate(sensed: SensedPlant, K: Array) -> Array:
    """The gain on (x, e) that is K on the estimate x − e."""
    return np.hstack([K, -K[:, ~sensed.known]])


def _kalman_gain(sensed: SensedPlant, A: Array, C: Array, disturbance: Array, noise: Array) -> Array:
    size = disturbance.max()
    R = np.diag((noise / size) ** 2)
    P = solve_discrete_are(A.T, C.T, np.diag((disturbance / size) ** 2), R)
    L = np.pad(np.linalg.solve(C @ P @ C.T + R, C @ P).T, ((0, len(sensed.known) - len(A)), (0, 0)))
    L[np.abs(L) < 1e-9] = 0.0
    for sensor in np.flatnonzero((np.count_nonzero(C, axis=1) == 1) & (sensed.noise == 0)):
        state = np.flatnonzero(C[sensor])[0]
        L[state] = np.eye(len(C))[sensor] / C[sensor, state]
    return L
