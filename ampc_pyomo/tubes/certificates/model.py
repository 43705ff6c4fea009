"""That the scaled model, which all certificates speak of, is the user's plant with the user's limits."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.limits import LimitRows
from ampc_pyomo.plant.parameter_draws import draw_parameters
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.tubes.certificates.algebra import Check, at, mismatch, within

POINTS = 200  # an affine map that is wrong is wrong almost everywhere; the rest probe the sampling remainder
ROUNDING = 16 * np.finfo(float).eps  # of the absolute values in which small deviations are held


def check_model(plant: Plant, rows: LimitRows, Q: Array, R: Array, scaled: Any) -> Iterator[Check]:
    random = np.random.default_rng(0)
    points = random.uniform(-1, 1, (POINTS, len(scaled.size)))
    points[::10] = 0.0  # where model error leaves no slack to hide a disturbance bound that is too small
    thetas = [draw_parameters(plant.parameter_set, random, vertex=i % 3 > 0) for i in range(POINTS)]
    yield within(
        "Plant",
        f"the model covers the plant, its disturbance, noise and drift at {POINTS} random points",
        *(_uncovered(plant, scaled, point, theta) for point, theta in zip(points, thetas, strict=True)),
        (plant.drift - scaled.drift * scaled.prior.scale) / np.where(scaled.prior.scale, scaled.prior.scale, np.inf),
    )
    yield from check_limits_and_weights(plant, rows, Q, R, scaled, points, plant.noise)


def check_limits_and_weights(
    plant: Plant, rows: LimitRows, Q: Array, R: Array, scaled: Any, points: Array, noise: Array
) -> Iterator[Check]:
    """At some scaled points (x, u). ``noise`` is how far the true state can be from the model's."""
    n = len(plant.states)
    limits, states, values = scaled.limits, len(scaled.states), scaled.origin + scaled.size * points
    inputs = values[:, states:]
    previous = values[:, [lags(scaled, i)[:2][-1] for i in range(len(plant.inputs))]]
    stated = rows.excess(values[:, :n], inputs, previous) + np.abs(rows.state) @ noise
    imposed = points @ np.hstack([limits.F, limits.G]).T - limits.bound
    rounding = ROUNDING * np.abs(rows.bound) / np.abs(limits.unit)
    yield within(
        "Limits",
        f"the {len(rows.names)} limits are the stated ones{', less the noise,' * bool(noise.any())} at the same points",
        np.abs(stated / np.abs(limits.unit) - imposed) / np.maximum(np.abs(limits.bound), 1) - rounding,
        (limits.penalty == 0) != (rows.penalty == 0),
    )
    x, u = scaled.size[:n], scaled.size[states:]
    yield within(
        "Weights",
        "Q and R are the stated ones",
        mismatch(scaled.Q, np.pad(Q * np.outer(x, x), (0, states - n))),
        mismatch(scaled.R, R * np.outer(u, u)),
    )


def lags(scaled: Any, channel: int) -> list[int]:
    """Where an input stands in (x, past inputs, u): now, one step ago, and so on."""
    return [len(scaled.states) + channel, *(scaled.measured + np.flatnonzero(scaled.actuator == channel))]


def _uncovered(plant: Plant, scaled: Any, point: Array, theta: Array) -> Array:
    """By how much the next measured state can lie beyond what the model allows, from a measured ``point``."""
    n, states, values = len(plant.states), len(scaled.states), scaled.origin + scaled.size * point
    x, u = values[:n], values[[lags(scaled, i)[delay] for i, delay in enumerate(plant.delay)]]
    following, spread = np.zeros(states), np.zeros(states)
    following[:n] = plant.advance(x, u, theta)
    for channel in range(len(plant.inputs)):
        following[lags(scaled, channel)[1:]] = values[lags(scaled, channel)[:-1]]
    magnitude = np.abs(np.concatenate([x, u]) - plant.operating_point) + np.pad(plant.noise, (0, len(u)))
    spread[:n] = plant.disturbance + plant.model_error @ magnitude + plant.noise
    if plant.noise.any():
        spread[:n] += np.abs(plant.transition(theta)[:, :n]) @ plant.noise
    matrix, size = at(scaled.terms, scaled.prior.to_unit(theta)), scaled.size[:states]
    miss = np.abs((following - scaled.origin[:states]) / size - matrix @ np.append(point, 1.0))
    rounding = ROUNDING * np.abs(values) / scaled.size
    allowed = scaled.disturbance + scaled.model_error @ np.abs(point)
    return miss + spread / size - allowed - rounding[:states] - np.abs(matrix[:, :-1]) @ rounding
