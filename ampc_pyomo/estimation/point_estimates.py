"""Single values of θ to predict costs with. Safety never rests on them."""

from collections.abc import Mapping
from functools import cache

import numpy as np
from scipy.linalg.lapack import dgesv

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.scaled import ScaledPlant, Transition

Memory = Mapping[str, Array]

# Exact data are weighed as if this noisy, and every direction keeps this share of the information,
# so that the information matrix stays invertible.
_LEAST_NOISE, _LEAST_SHARE = 1e-5, 1e-13
_identity = cache(np.eye)


def least_squares(plant: ScaledPlant, estimate: Array, memory: Memory, transition: Transition) -> tuple[Array, Memory]:
    """Recursive least squares, each state weighed by its bound. Drift lets old data fade, as in a Kalman filter."""
    identity = _identity(len(estimate))
    information, fit = memory.get("information", identity), memory.get("fit", estimate)
    if plant.drifts:
        # A steady drift goes further than a random walk with the same steps, hence the factor.
        information = np.linalg.inv(np.linalg.inv(information) + np.diag((3 * plant.drift) ** 2))
    noise = np.maximum(transition.bound, _LEAST_NOISE)
    regressor, miss = (
        transition.regressor / noise[:, None],
        (transition.observed - transition.regressor.dot(fit)) / noise,
    )
    information = information + regressor.T.dot(regressor)
    fit = (
        fit
        + dgesv(information + _LEAST_SHARE * sum(information.diagonal().tolist()) * identity, miss.dot(regressor))[2]
    )
    return fit, {"information": information, "fit": fit}


def given(plant: ScaledPlant, estimate: Array, memory: Memory, transition: Transition) -> tuple[Array, Memory]:
    """The estimate as it is, where a filter of the state supplies it."""
    return estimate, {}


def least_mean_squares(
    plant: ScaledPlant, estimate: Array, memory: Memory, transition: Transition
) -> tuple[Array, Memory]:
    """θ̂ + μ Dᵀ(y − Dθ̂), after Lorenzen et al.

    1/μ exceeds ‖D‖² over each variable's range, and over the data so far where limits are absent.
    """
    size, unit = plant.size[: plant.measured], transition.unit[: len(transition.bound)]
    regressor, observed = transition.regressor * unit[:, None], transition.observed * unit
    largest = np.abs(plant.terms[1:, : plant.measured]).sum(axis=2) * size
    peak = np.maximum(memory.get("peak", np.linalg.norm(largest, 2) ** 2), np.linalg.norm(regressor, 2) ** 2)
    step = 0.99 / peak if peak > 0 else 0.0
    return estimate + step * regressor.T @ (observed - regressor @ estimate), {"peak": np.asarray(peak)}
