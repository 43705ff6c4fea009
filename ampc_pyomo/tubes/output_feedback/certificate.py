"""That the plant (x, e), on which the tube is certified, is what the plant and the observer do."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ampc_pyomo.tubes.certificates.algebra import Check, at, mismatch, within

_POINTS = 50  # an affine map that is wrong is wrong almost everywhere


def check_observer(sensed: Any, design: Any, pair: Any) -> Iterator[Check]:
    """Steps the plant and the observer one by one, from random points, under random disturbances and noise."""
    plant, observer, hidden, random = sensed.plant, design.observer, ~sensed.known, np.random.default_rng(0)
    n, loads, misses = len(plant.states), sensed.loads, []
    model = plant.terms.copy()
    model[0, loads, loads] = observer.fading
    for _ in range(_POINTS):
        x, e, u, theta = (random.uniform(-1, 1, size) for size in (n, n, len(plant.inputs), len(model) - 1))
        w = random.uniform(-1, 1, n) * (np.arange(n) < plant.measured)
        e, noise = e * hidden, random.uniform(-1, 1, len(sensed.C)) * sensed.noise
        following = at(model, theta) @ np.concatenate([x, u, [1.0]]) + w
        expected = at(model, observer.center) @ np.concatenate([x - e, u, [1.0]])
        error = following - expected - observer.L @ (sensed.C @ (following - expected) + noise)
        state = np.concatenate([x, e[hidden]])
        claimed = at(pair.terms, theta) @ np.concatenate([state, u, [1.0]])
        claimed += pair.channels @ np.concatenate([w, np.zeros(hidden.sum()), noise])
        misses += [mismatch(claimed, np.concatenate([following, error[hidden]])), np.abs(error[~hidden])]
        misses.append(mismatch(design.K @ state, design.K[:, :n] @ (x - e)))
    yield within("Observer", f"the tube's model is the plant with its observer, at {_POINTS} random points", *misses)

    # A load d⁺ = ρ d + δ goes furthest from that when it ends on its range, having moved at its rate.
    needed = plant.disturbance.copy()
    needed[loads] = 1 - observer.fading * (1 - needed[loads])
    yield within(
        "Bounds",
        "the tube's disturbances cover the plant's, its loads and its noise, and its limits are the plant's",
        needed - pair.disturbance[:n],
        sensed.noise - pair.disturbance[-len(sensed.C) :],
        plant.model_error - np.delete(pair.model_error[:n], slice(n, len(pair.states)), axis=1),
        mismatch(pair.limits.F, np.pad(plant.limits.F, ((0, 0), (0, hidden.sum())))),
        pair.limits.bound - plant.limits.bound,
    )
