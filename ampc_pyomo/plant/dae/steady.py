"""The steady state to linearise about."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.stats import qmc

from ampc_pyomo.arrays import Array, as_array
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.plant.dae.dynamics import Dynamics

# A point is steady when a move of this fraction of the region would explain what is left of each rate.
_STEADY = 1e-11
# After the model's own values, Newton's method starts from this many points spread over the region.
_STARTS = 8
_STEPS = 60
_HALVINGS = 30


def operating_point(
    dynamics: Dynamics,
    ranges: Mapping[str, tuple[float, float]],
    values: Mapping[str, float],
    n: int,
    m: int,
    pinned: Mapping[str, Any],
) -> Array:
    """The steady point, within ``ranges``, of a model with n states and m inputs. The search starts at ``values``."""
    equations, variables = dynamics.equations, dynamics.given[: n + m]
    pins = {name: float(as_array(value, f"steady.{name}", ())) for name, value in pinned.items()}
    known = [*variables, *equations.unknowns, *equations.expressions]
    for name in pins:
        if name not in known:
            raise InputError(f"steady.{name}", f"is no state, input or algebraic variable; {suggest(name, known)}")
    movable = variables if pins.keys() - set(variables[n:]) else variables[:n]
    start, free = [], []
    for name in dynamics.given:
        low, high = ranges[name]
        inside = (low + high) / 2 if high - low < np.inf else min(max(1.0, low), high)
        start.append(pins.get(name, values.get(name, inside)))
        free.append(name in movable and name not in pins)
        if not (free[-1] or low <= start[-1] <= high):
            raise InputError(
                f"{'steady' if name in pins else 'model'}.{name}",
                f"is {start[-1]:g}, outside its range [{low:g}, {high:g}]; change the value or the range",
            )
    aims = dict.fromkeys(equations.rates, 0.0) | {name: value for name, value in pins.items() if name not in variables}
    return _steady_state(
        dynamics, aims, np.array(start), np.array(free), *np.transpose([ranges[name] for name in dynamics.given])
    )


def _steady_state(
    dynamics: Dynamics, aims: Mapping[str, float], start: Array, free: NDArray[np.bool_], low: Array, high: Array
) -> Array:
    """The point between ``low`` and ``high`` that meets the aims, moving only the ``free`` entries.

    Newton's method finds unstable points as well as stable ones. Its least-norm steps leave alone what the
    equations do not determine, such as the level of an integrator.
    """
    finite, width = np.isfinite(high - low), _widths(high - low, start)
    spread = np.where(finite, low, start) + width * qmc.Halton(len(start), rng=0).random(_STARTS)
    outside = None
    for guess in (start, *np.where(free, spread, start)):
        point = _newton(dynamics, aims, guess, free, high - low)
        if point is not None:
            slack = _STEADY * width
            if ((low - slack <= point) & (point <= high + slack)).all():
                return np.clip(np.where(free & (np.abs(point) < _STEADY * slack), 0.0, point), low, high)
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


def _widths(ranges: Array, point: Array) -> Array:
    return np.where(np.isfinite(ranges), ranges, np.maximum(np.abs(point), 1.0))


def _newton(
    dynamics: Dynamics, aims: Mapping[str, float], point: Array, free: NDArray[np.bool_], ranges: Array
) -> Array | None:
    formulas = [dynamics.equations.formula(name) for name in aims]

    def misses(points: Array) -> Array:
        return dynamics.levels(list(aims), points) - list(aims.values())

    for _ in range(_STEPS):
        width = _widths(ranges, point)
        rates, slopes, reach = misses(point[None])[0], dynamics.jacobian(point, formulas), np.where(free, width, 0.0)
        if not (np.isfinite(rates).all() and np.isfinite(slopes).all()):
            return None
        size = np.abs(slopes) @ width + np.finfo(float).tiny
        rounding = 8 * (np.abs(slopes) @ np.spacing(np.abs(point)) + np.spacing(np.abs(list(aims.values()))))
        if (np.abs(rates) <= _STEADY * size + rounding).all():
            return point
        size = np.maximum(size, _STEADY * np.abs(rates))
        inverse = np.linalg.pinv(slopes * reach / size[:, None], rcond=_STEADY) / size
        step = inverse @ rates
        trials = point - 0.5 ** np.arange(_HALVINGS)[:, None] * reach * step
        with np.errstate(all="ignore"):
            better = np.linalg.norm(misses(trials) @ inverse.T, axis=1) < np.linalg.norm(step)
        if not better.any():
            return None
        point = trials[better.argmax()]
    return None
