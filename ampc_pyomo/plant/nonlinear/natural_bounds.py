"""The Vars' bounds that the model cannot cross, such as zero for a concentration. A controller need not back off these.

This is tested on samples. A bound is natural if no sample passes it, or if it depends on the states alone and the
motion never points outward on it. The samples keep to the natural bounds of the others, and reach beyond the rest.
"""

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.plant.loads import load_ranges
from ampc_pyomo.plant.nonlinear.plant import NonlinearPlant

_SAMPLES = 256
_BEYOND = 0.5  # typical sizes past a limit that is not natural
_OPEN = 10.0  # typical sizes from the start, on a side that has no hard limit
_ROUNDING = 1e-10
_NEWTON_STEPS = 4


def natural_rows(plant: NonlinearPlant, limits: Limits) -> Array:
    """Which of the limits' rows are such bounds."""
    rows, n, own = limits.rows(plant), len(plant.states), plant.statement.equations.bounds
    both, names = np.hstack([rows.state, rows.input]), (*plant.variables, *plant.inputs)
    single = (np.count_nonzero(both, axis=1) == 1) & ~rows.previous.any(axis=1) & (rows.penalty == 0)
    box, sides = plant.operating_point + np.outer([-_OPEN, _OPEN], plant.sizes), {}
    natural = np.zeros(len(both), dtype=bool)
    for row in np.flatnonzero(single):
        place = int(np.abs(both[row]).argmax())
        side, value = int(both[row, place] > 0), rows.bound[row] / both[row, place]
        box[side, place], sides[row] = value, (side, place, value)
        natural[row] = place < len(plant.variables) and value == own.get(names[place], (None, None))[side]

    changing = np.concatenate([np.ones(len(plant.inputs)), plant.drift, np.ones(len(plant.loads))]) > 0
    while True:  # each round takes a row away, or is the last
        reach = box[:, :n] + np.outer([-_BEYOND, _BEYOND], plant.sizes[:n])
        for side, place, value in (sides[row] for row in np.flatnonzero(natural) if sides[row][1] < n):
            reach[side, place] = value
        low, high = np.hstack(
            [reach, box[:, len(plant.variables) :], plant.parameter_set.bounds.T, load_ranges(plant.loads).T]
        )
        points = low + (high - low) * np.random.default_rng(0).uniform(-0.5, 1.5, (_SAMPLES, len(low))).clip(0, 1)
        levels, bounding = plant.motion.levels(points), []
        for row in np.flatnonzero(natural):
            side, place, value = sides[row]
            outside = (2 * side - 1) * (levels[:, place] - value) > _ROUNDING * plant.sizes[place]
            if place < n or (outside.any() and not plant.motion.dependence[place, n:][changing].any()):
                bounding.append(row)
                if place >= n:
                    points[outside] = _onto(plant, points[outside], place, value)[0]
        crossed = [row for row in np.flatnonzero(natural) if _is_crossed(plant, points, row in bounding, *sides[row])]
        if not crossed:
            return natural
        natural[crossed] = False


def _is_crossed(plant: NonlinearPlant, points: Array, by_motion: bool, side: int, place: int, value: float) -> bool:
    if by_motion:
        points, slopes = _onto(plant, points, place, value)
        rates = plant.motion.levels(points)[:, : len(plant.states)]
        outward = (2 * side - 1) * (slopes * rates).sum(axis=1) + np.abs(slopes) @ plant.disturbance
    else:
        outward = (2 * side - 1) * (plant.motion.levels(points)[:, place] - value)
    defined = outward[np.isfinite(outward)]
    return len(defined) < _SAMPLES / 2 or defined.max() > _ROUNDING * plant.sizes[place]


def _onto(plant: NonlinearPlant, points: Array, place: int, value: float) -> tuple[Array, Array]:
    """The nearest points at which a variable has this value, or NaN; and its slopes along the states there."""
    n, points = len(plant.states), points.copy()
    if place < n:
        points[:, place] = value
        return points, np.eye(n)[[place]]
    with np.errstate(all="ignore"):
        for _ in range(_NEWTON_STEPS):
            levels, slopes = (part[:, place] for part in plant.motion.sloped_levels(points))
            way = slopes[:, :n] * plant.motion.scale**2
            points[:, :n] += way * ((value - levels) / (way * slopes[:, :n]).sum(axis=1))[:, None]
    return np.where((np.abs(value - levels) <= _ROUNDING * plant.sizes[place])[:, None], points, np.nan), slopes[:, :n]
