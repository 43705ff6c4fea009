"""The model within a fit's ranges whose simulation is nearest to the log.

The likelihood weighs quick changes most, and where the plant is not quite of the fitted form, its best model can miss
the slow ones. Those are what a step response, and the bound on the load, are about.
"""

from collections.abc import Mapping

import numpy as np
from scipy.optimize import least_squares

from ampc_pyomo.arrays import Array
from ampc_pyomo.identification.step_test.ranges import Ranges
from ampc_pyomo.identification.step_test.regression import Fit, Shape

_EVALUATIONS = 25
_LEAST_LAG = 1e-3  # samples


def central_model(fit: Fit, ranges: Mapping[int, Ranges]) -> tuple[dict[int, dict[str, float]], Array]:
    """Each channel's values, and the output that they give at every sample."""
    keys, series = [(j, "gain") for j in fit.shapes] + fit.keys, fit.series
    low, high = np.reshape([ranges[j][key] for j, key in keys], (-1, 2)).T
    low = np.where([key == "time_constant" for _, key in keys], low.clip(min=_LEAST_LAG), low)
    widths = (high - low).clip(min=1e-12)

    def model(shares: Array) -> tuple[dict[int, dict[str, float]], Array]:
        values = {j: {"gain": 0.0, **shape.values} for j, shape in fit.shapes.items()}
        for (j, key), value in zip(keys, (low + widths * shares).tolist(), strict=True):
            values[j][key] = value
        moved = fit
        for j, shape in fit.shapes.items():
            moved = moved.having(j, Shape({key: values[j][key] for key in shape.values}, shape.integrating))
        responses, others = np.split(moved.columns, [len(values)])
        course = np.array([one["gain"] for one in values.values()]) @ responses
        rest = np.linalg.lstsq(others.T[series.seen], (series.output - course)[series.seen], rcond=1e-6)[0]
        return values, course + rest @ others

    def misses(shares: Array) -> Array:
        return (model(shares)[1] - series.output)[series.seen]

    start = np.array([*fit.gains.values(), *(fit.shapes[j].values[key] for j, key in fit.keys)])
    shares = ((start - low) / widths).clip(1e-6, 1 - 1e-6)
    if keys:
        shares = least_squares(misses, shares, bounds=(0, 1), ftol=1e-3, gtol=None, max_nfev=_EVALUATIONS).x
    return model(shares)
