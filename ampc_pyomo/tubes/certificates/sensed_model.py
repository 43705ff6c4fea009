"""That the scaled model with loads and sensors is the user's plant, with the user's limits."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.loads import load_nominals, load_ranges, load_rates
from ampc_pyomo.plant.parameter_draws import draw_parameters
from ampc_pyomo.tubes.certificates.algebra import Check, at, mismatch, within
from ampc_pyomo.tubes.certificates.model import POINTS, ROUNDING, check_limits_and_weights, lags


def check_sensed_model(task: Any, sensed: Any) -> Iterator[Check]:
    plant, scaled, random = task.plant, sensed.plant, np.random.default_rng(0)
    n, own, states = len(plant.states), scaled.measured, len(scaled.states)
    points = random.uniform(-1, 1, (POINTS, len(scaled.size)))
    points[::10] = 0.0  # where model error leaves no slack to hide a disturbance bound that is too small
    thetas = [draw_parameters(plant.parameter_set, random, vertex=i % 3 > 0) for i in range(POINTS)]
    ends = (load_ranges(plant.loads) - scaled.origin[n:own, None]) / scaled.size[n:own, None]
    yield within(
        "Plant",
        f"the model covers the plant, its loads, disturbance and drift at {POINTS} random points",
        *(_uncovered(plant, scaled, point, theta) for point, theta in zip(points, thetas, strict=True)),
        np.abs(ends) - 1,
        (plant.drift - scaled.drift * scaled.prior.scale) / np.where(scaled.prior.scale, scaled.prior.scale, np.inf),
    )
    values = scaled.origin + scaled.size * points
    measured = [load.measured for load in plant.loads.values()]
    readings = np.hstack([values[:, :n] @ plant.sensor_rows.T, values[:, n:own][:, measured]])
    yield within(
        "Sensors",
        "the sensors and their noise are the stated ones",
        mismatch(sensed.origin + sensed.unit * (points[:, :states] @ sensed.C.T), readings),
        plant.noise / sensed.unit[: len(plant.noise)] - sensed.noise[: len(plant.noise)],
    )
    yield from check_limits_and_weights(plant, task.limits.rows(plant), task.Q, task.R, scaled, points, np.zeros(n))


def _uncovered(plant: Any, scaled: Any, point: Array, theta: Array) -> Array:
    """By how much the next state can lie beyond what the model allows."""
    n, own, states = len(plant.states), scaled.measured, len(scaled.states)
    values = scaled.origin + scaled.size * point
    x, d, u = values[:n], values[n:own], values[[lags(scaled, i)[delay] for i, delay in enumerate(plant.delay)]]
    following, spread = np.zeros(states), np.zeros(states)
    following[:n], following[n:own] = plant.advance(x, u, theta, d), d
    for channel in range(len(plant.inputs)):
        following[lags(scaled, channel)[1:]] = values[lags(scaled, channel)[:-1]]
    spread[:n] = plant.disturbance + plant.model_error @ np.abs(np.concatenate([x, u]) - plant.operating_point)
    for load, deviation in zip(plant.loads.values(), d - load_nominals(plant.loads), strict=True):
        spread[:n] += load.model_error * abs(deviation)
    spread[n:own] = load_rates(plant.loads)
    matrix, size = at(scaled.terms, scaled.prior.to_unit(theta)), scaled.size[:states]
    miss = np.abs((following - scaled.origin[:states]) / size - matrix @ np.append(point, 1.0))
    rounding = ROUNDING * np.abs(values) / scaled.size
    allowed = scaled.disturbance + scaled.model_error @ np.abs(point)
    return miss + spread / size - allowed - rounding[:states] - np.abs(matrix[:, :-1]) @ rounding
