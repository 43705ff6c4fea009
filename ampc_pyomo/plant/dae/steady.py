"""The steady state to linearise about."""

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import InputError
from ampc_pyomo.plant.dae.dynamics import Dynamics

# A point is steady when a move of this fraction of the region would explain what is left of each rate.
_STEADY = 1e-11
# After the model's own values, Newton's method starts from this many points spread over the region.
_STARTS = 8
_STEPS = 60
_HALVINGS = 30


def steady_state(dynamics: Dynamics, start: Array, free: NDArray[np.bool_], low: Array, high: Array) -> Array:
    """The point between ``low`` and ``high`` where all rates vanish, moving only the ``free`` entries.

    Newton's method finds unstable points as well as stable ones. Its least-norm steps leave alone what the
    equations do not determine, such as the level of an integrator.
    """
    spread = low + (high - low) * qmc.Halton(len(start), rng=0).random(_STARTS)
    outside = None
    for guess in (start, *np.where(free, spread, start)):
        point = _newton(dynamics, guess, np.where(free, high - low, 0.0), high - low)
        if point is not None:
            slack = _STEADY * (high - low)
            if ((low - slack <= point) & (point <= high + slack)).all():
                return np.clip(point, low, high)
            outside = point if outside is None else outside
    if outside is not None:
        index = int(np.argmax((outside < low) | (outside > high)))
        raise InputError(
            "steady",
            f"the steady state has {dynamics.given[index]} = {outside[index]:.6g}, outside "
            f"[{low[index]:g}, {high[index]:g}]; pin other values, or widen that range",
        )
    if not (np.isfinite(dynamics.rates(start[None])).all() and np.isfinite(dynamics.jacobian(start)).all()):
        raise InputError(
            "model",
            f"its equations have no solution with finite slopes at {dynamics.describe(start)}; initialise "
            "its Vars nearer a solution. The model's index must be one at most",
        )
    moved = ", ".join(name for name, may in zip(dynamics.given, free, strict=True) if may) or "nothing"
    raise InputError(
        "steady",
        f"no steady state was found by moving {moved}; initialise the Vars nearer to one, or pin other "
        "values. An integrator needs its state pinned, so that the inputs are free to balance it",
    )


def _newton(dynamics: Dynamics, point: Array, reach: Array, width: Array) -> Array | None:
    for _ in range(_STEPS):
        rates, slopes = dynamics.rates(point[None])[0], dynamics.jacobian(point)
        if not (np.isfinite(rates).all() and np.isfinite(slopes).all()):
            return None
        size = np.abs(slopes) @ width + np.finfo(float).tiny
        rounding = 8 * np.abs(slopes) @ np.spacing(np.abs(point))
        if (np.abs(rates) <= _STEADY * size + rounding).all():
            return point
        size = np.maximum(size, _STEADY * np.abs(rates))
        inverse = np.linalg.pinv(slopes * reach / size[:, None], rcond=_STEADY) / size
        step = inverse @ rates
        trials = point - 0.5 ** np.arange(_HALVINGS)[:, None] * reach * step
        with np.errstate(all="ignore"):
            better = np.linalg.norm(dynamics.rates(trials) @ inverse.T, axis=1) < np.linalg.norm(step)
        if not better.any():
            return None
        point = trials[better.argmax()]
    return None
