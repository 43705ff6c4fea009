"""Bringing to rest the states of which a plant states that they start so."""

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import SolverError
from ampc_pyomo.plant.description import AnyPlant

_NEWTON_STEPS = 20
# In typical sizes: the step of a difference quotient, the slope below which a state integrates, and the last step.
_PROBE, _FLAT, _SETTLED = 1e-5, 1e-8, 1e-11
_WITHIN = 1 - 1e-6  # of the disturbance's bound, which leaves room for what Newton's method leaves


def at_rest(plant: AnyPlant, x: Array, theta: Array, loads: Array, push: Array, sizes: Array) -> Array | None:
    """The states nearest to x that rest under a constant disturbance ``push``; None if they break the statement."""
    resting, x = np.flatnonzero(plant.resting), x.copy()
    size = sizes[resting]

    def motion(state: Array) -> Array:
        return (plant.motion_at_start(state, theta, loads) + _WITHIN * push)[resting] / size

    try:
        for _ in range(_NEWTON_STEPS if len(resting) else 0):
            now = motion(x)
            slopes = np.transpose([motion(x + probe) - now for probe in _PROBE * np.diag(sizes[: len(x)])[resting]])
            if not np.isfinite(slopes).all():
                return None
            left, gains, right = np.linalg.svd(slopes / _PROBE)
            step = right.T @ (left.T @ now / np.where(gains > _FLAT, gains, np.inf))
            x[resting] -= size * step
            if np.abs(step).max() < _SETTLED:
                break
        plant.process(x, theta[None], np.array([loads] * 2)).start  # noqa: B018  (a nonlinear model may have no solution)
        return None if plant.start_cautions(x, theta, loads) else x
    except SolverError:
        return None
