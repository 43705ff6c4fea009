"""What the cost aims at: a reference for each output and step, and a steady input."""

from collections.abc import Mapping

import numpy as np

from ampc_pyomo.arrays import Array, square_root
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.tolerances import FEASIBILITY
from ampc_pyomo.tubes.step_response.frame import Frame
from ampc_pyomo.tubes.step_response.problem import Forecast

# The priorities of the steady-state target, as weights on misses: integrators at rest, then the outputs' setpoints,
# then the inputs', then the least cost about the operating point, and last the nearest input.
_AT_REST, _OUTPUTS, _INPUTS, _ECONOMY, _NEAREST = 1e7, 1e6, 1e3, 1.0, 1e-3


def references(
    frame: Frame,
    forecast: Forecast,
    last: Array,
    held: Array,
    setpoint: Mapping[str, float],
    preview: Mapping[str, tuple[float, ...]],
) -> tuple[Array, Array, Array]:
    """The outputs' references, the inputs' target, and the weights that draw inputs to their setpoints.

    ``held`` has the inputs that are in manual, and NaN for the others. A preview counts only as far ahead as the
    horizon's moves can answer it.
    """
    model, plant = frame.model, frame.model.plant
    p, names = len(plant.outputs), [*plant.outputs, *plant.inputs]
    courses = np.full((frame.last + 1, len(names)), np.nan)
    for name, value in setpoint.items():
        k = names.index(name)
        course = (value, *preview.get(name, ())[: frame.horizon - 1 + (frame.delays[k] if k < p else 0)])
        courses[: len(course), k], courses[len(course) :, k] = course, course[-1]
    courses = (courses - plant.operating_point) / model.size
    reference, wanted = courses[:, :p], courses[-1]
    pull = np.where(np.isnan(wanted[p:]), 0.0, frame.pull)
    if not (frame.R.any() or pull.any() or (np.isnan(wanted[:p]) & frame.Q.any(axis=0)).any()):
        return np.nan_to_num(reference), last, pull
    target = _steady_input(frame, forecast, last, held, wanted)
    outputs = np.where(model.integrates, 0.0, forecast.steady + forecast.gains @ (target - last))
    if np.isnan(wanted).all():  # with no setpoint at all, the outputs' own is the operating point
        outputs = np.zeros(p)
    return np.where(np.isnan(reference), outputs, reference), target, pull


def _steady_input(frame: Frame, forecast: Forecast, last: Array, held: Array, wanted: Array) -> Array:
    """The input at which the estimated plant best meets the priorities, within the limits where it can."""
    p, m = forecast.gains.shape
    free, start = np.isnan(held), np.where(np.isnan(held), last, held)
    if not free.any():
        return start
    ramps, K, y = frame.model.integrates, forecast.gains, forecast.steady + forecast.gains @ (start - last)
    outputs = np.nan_to_num(wanted[:p]) if np.isnan(wanted).all() else wanted[:p]
    tracked, pulled = ~np.isnan(outputs) & ~ramps, ~np.isnan(wanted[p:])
    Q, R = frame.Q * np.outer(~ramps, ~ramps) / frame.cost_size, frame.R / frame.cost_size
    root = square_root(Q * np.outer(tracked, tracked))
    root *= _OUTPUTS / (np.abs(root).max() or 1.0)
    aims = [
        (_AT_REST * K[ramps], -_AT_REST * y[ramps]),
        (root @ K, root @ (np.nan_to_num(outputs) - y)),
        (_INPUTS * np.eye(m)[pulled], _INPUTS * (wanted[p:] - start)[pulled]),
        (_ECONOMY * square_root(Q) @ K, -_ECONOMY * square_root(Q) @ y),
        (_ECONOMY * square_root(R), -_ECONOMY * square_root(R) @ start),
        (_NEAREST * np.eye(m), np.zeros(m)),
    ]
    orthogonal, triangle = np.linalg.qr(np.vstack([rows for rows, _ in aims])[:, free])
    inverse, best = np.linalg.inv(triangle), orthogonal.T @ np.concatenate([sides for _, sides in aims])
    on_inputs = frame.G + frame.previous
    rows, sides = (frame.F @ K + on_inputs)[:, free], frame.bound - frame.F @ y - on_inputs @ start
    usable = rows.any(axis=1) & ~frame.F[:, ramps].any(axis=1)
    for chosen in (usable, usable & ~frame.F.any(axis=1)):
        lengths = np.linalg.norm(rows[chosen] @ inverse, axis=1)
        with np.errstate(all="ignore"):
            change = inverse @ Polytope(rows[chosen] @ inverse / lengths[:, None], sides[chosen] / lengths).project(
                best
            )
        if (rows[chosen] @ change <= sides[chosen] + 1e3 * FEASIBILITY).all():
            start[free] += change
            break
    return start
