"""Checks of the nonlinear tube that share only the model's equations with it, and use another integrator."""

from collections.abc import Iterator

import numpy as np
from scipy.linalg import block_diag

from ampc_pyomo.errors import SolverError
from ampc_pyomo.plant.dae.integration import Flow
from ampc_pyomo.plant.nonlinear.plant import NonlinearPlant
from ampc_pyomo.tubes.certificates.algebra import Check, mismatch, within
from ampc_pyomo.tubes.linearised.enclosure import Enclosure
from ampc_pyomo.tubes.linearised.model import ScaledModel
from ampc_pyomo.tubes.linearised.reach import Reach
from ampc_pyomo.tubes.linearised.region import Region
from ampc_pyomo.tubes.protocol import Task

_SAMPLES = 200
_NEAR = 0.01  # typical sizes about the start


def check_model(task: Task, model: ScaledModel) -> Iterator[Check]:
    """That the limits and weights are the task's. Rows that the model keeps by itself may be left out."""
    rows, limits, random = task.limits.rows(task.plant), model.limits, np.random.default_rng(0)
    v, u, last = np.split(
        random.uniform(-1, 1, (8, model.count + 2 * model.m)), [model.count, model.count + model.m], axis=1
    )
    signals, before = (model.origin + model.size * np.hstack([v, inputs]) for inputs in (u, last))
    stated = rows.excess(signals[:, : model.count], signals[:, model.count :], before[:, model.count :])
    kept = v @ limits.F.T + u @ limits.G.T + last @ limits.previous.T - limits.bound
    own = task.plant.statement.equations.bounds
    bounds = {
        f"{name} {relation} {side:.12g}"
        for name, pair in own.items()
        for relation, side in zip((">=", "<="), pair, strict=True)
    }
    missing = np.inf if set(rows.names) - set(limits.names) - bounds else 0.0
    yield within(
        "Limits",
        "the scaled limits are the stated ones",
        missing,
        mismatch(kept, stated[:, list(map(rows.names.index, limits.names))] / limits.unit),
    )
    yield within(
        "Weights",
        "the scaled weights are the stated ones",
        mismatch(model.weight / np.outer(model.size, model.size), block_diag(task.Q, task.R)),
    )


def check_enclosure(plant: NonlinearPlant, reach: Reach) -> Iterator[Check]:
    """That one sample's set, from near the start and for all stated parameters and loads, holds fresh samples."""
    model, name = reach.model, "Look-ahead (sampled)"
    high = np.concatenate([np.full(model.n, _NEAR), np.zeros(model.m), np.ones(len(model.drift)), model.load_high])
    low = np.concatenate([-high[: model.d.start], model.load_low])
    following = reach.advanced(
        Enclosure.box(low, high, model.theta, Region.stated(len(model.drift))), np.zeros(model.m)
    )
    points = low + (high - low) * np.random.default_rng(1).uniform(-0.5, 1.5, (_SAMPLES, len(low))).clip(0, 1)
    stated = model.unscaled(points)
    stated[:, model.theta] = plant.parameter_set.from_unit(points[:, model.theta])
    try:
        ends = Flow(plant.motion.dynamics, plant.sample_time, plant.motion.scale, plant.motion.start)(stated)
    except SolverError as error:
        yield Check(name, False, str(error))
        return
    if following is None:
        yield Check(name, False, "the model cannot be integrated for every plant in the stated set")
        return
    ends = (ends - model.origin[model.x]) / model.size[model.x]
    rest = ends - following.centre[model.x] - points[:, model.theta] @ following.slopes[model.x].T
    excesses = (
        np.abs(rest) - np.abs(following.generators[model.x]).sum(axis=1),
        ends - following.high[model.x],
        following.low[model.x] - ends,
    )
    yield within(name, f"{_SAMPLES} fresh runs of one sample from the start end in the predicted set", *excesses)
