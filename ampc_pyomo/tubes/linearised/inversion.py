"""A curved sensor, such as one for pH, as a plane that holds wherever the reading can have come from.

Across a whole set the sensor may bend so much that a reading rules out nothing. Solved for one of the states, it has
to be fitted only within the noise of that reading.
"""

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.nonlinear.matching import matched
from ampc_pyomo.tubes.linearised.enclosure import Enclosure
from ampc_pyomo.tubes.linearised.model import ScaledModel
from ampc_pyomo.tubes.linearised.sampling import Plane, enclose, scattered

_CURVED = 0.5  # of its noise; a sensor whose plane errs less is left as it is


def near_reading(model: ScaledModel, points: Enclosure, plane: Plane, reading: Array) -> Plane:
    """The plane of the watched variables on a set, made closer for those that have a reading."""
    value, slopes, error = plane.value.copy(), plane.slopes.copy(), plane.error.copy()
    for variable, y, noise in zip(model.sensors, reading, model.noise, strict=True):
        if variable < model.n or np.isnan(y):
            continue
        row = int(np.searchsorted(model.watched, variable - model.n))
        if error[row] > _CURVED * noise:
            state = int(np.abs(slopes[row] * points.half)[model.x].argmax())
            if (found := _inverted(model, points, variable, state, y, noise)) is not None and found[2] < error[row]:
                value[row], slopes[row], error[row] = found
    return Plane(value, slopes, error, slopes[:, :0])


def _inverted(
    model: ScaledModel, points: Enclosure, variable: int, state: int, y: float, noise: float
) -> tuple[float, Array, float] | None:
    """The value, slopes and error, if the sensor is monotone in that state throughout the set's box."""
    middle, half = points.middle, points.half
    gains = model.variables(scattered(middle, half))[1][:, variable, state]
    if not ((gains > 0).all() or (gains < 0).all()):
        return None
    rows = np.arange(model.n)
    rows[state] = variable

    def solved(at: Array) -> Array:
        """The state, at points that hold the sensor's value in its place."""
        wanted, guess = model.origin[rows] + model.size[rows] * at[:, model.x], at.copy()
        guess[:, state] = points.middle[state]
        states = matched(model.motion, model.unscaled(guess), rows.tolist(), wanted)
        return (states[:, [state]] - model.origin[state]) / model.size[state]

    middle[state], half[state] = y, noise
    inverse = enclose(solved, middle, half, model.accuracy[state] / 100)
    if not (np.isfinite(inverse.error[0]) and (gain := inverse.slopes[0, state])):
        return None
    slopes = -inverse.slopes[0] / gain
    slopes[state] = 1 / gain
    return y + (points.middle[state] - inverse.value[0]) / gain, slopes, inverse.error[0] / abs(gain)
