"""Checking a controller's step responses and rows against the plant and limits as they were stated."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.optimize import linprog

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.parameter_draws import draw_parameters
from ampc_pyomo.plant.transfer.plant import TransferPlant
from ampc_pyomo.tubes.certificates.algebra import Check, mismatch, within

_DRAWS = 12  # for each channel: half at corners of the ranges, and half inside


def check_frame(task: Any, frame: Any) -> Iterator[Check]:
    """That the scaled limits and weights are the task's, and that the central responses are the plant's."""
    plant, model, rows = task.plant, frame.model, task.limits.rows(task.plant)
    room = -rows.excess(plant.x_operating, plant.u_operating, plant.u_operating)
    stated = np.column_stack(
        [rows.state * model.output_size, rows.input * model.input_size, rows.previous * model.input_size, room]
    )
    stated /= np.abs(stated[:, :-1]).max(axis=1, keepdims=True, initial=0.0)
    near = stated[:, -1] < 1e9
    held = np.column_stack([frame.F, frame.G, frame.previous, frame.bound])
    yield within(
        "Limits",
        "the scaled rows are the stated limits",
        mismatch(held, stated[near]),
        mismatch(frame.hard * 1.0, (rows.penalty == 0)[near] * 1.0),
    )
    weights = (
        (frame.Q, task.Q, model.output_size),
        (frame.R, task.R, model.input_size),
        (frame.S, task.S, model.input_size),
    )
    yield within(
        "Weights",
        "the scaled weights are the stated ones",
        *(mismatch(a, b * np.outer(size, size)) for a, b, size in weights),
    )
    m, times = len(plant.inputs), plant.sample_time * np.arange(1, model.last_age + 1)
    exact = plant.step_responses(plant.parameter_set.center, times)[:, :, :m].transpose(1, 2, 0)
    basis, unit = model.basis[:, :m, 1:], (model.input_size / model.output_size[:, None])[:, :, None]
    outside = np.abs(unit * exact - basis[..., 0]) - np.abs(basis[..., 1:]).sum(axis=3) - model.residual[:, :m, 1:]
    yield within("Model", "the central plant's responses lie in the scaled model", outside)


def check_covers(plant: TransferPlant, covers: Any) -> Iterator[Check]:
    """That exact responses, at parameters drawn from the ranges and off the grid, lie in their covers."""
    random, outside, tails, sums = np.random.default_rng(0), [0.0], [0.0], [0.0]
    for draw in range(_DRAWS):
        theta = plant.named(draw_parameters(plant.parameter_set, random, vertex=draw % 2 == 0))
        for channel, cover in zip(plant.channels, covers.channels, strict=True):
            ages, dynamics = len(cover.mean), channel.dynamics(theta)
            times = plant.sample_time * np.arange(2 * ages)
            response = dynamics.step(times)
            transient = np.abs(response - dynamics.asymptote(times))[ages - 1 :]
            stored = np.append(response[: ages - 1], dynamics.asymptote(times[ages - 1]))
            outside.append(_outside(cover, stored) if cover.keys or not draw else 0.0)
            tails.append((transient - cover.residual[-1] * covers.decay ** np.arange(len(transient))).max())
            changes = np.diff(stored, prepend=0.0)
            found = changes.clip(min=0).cumsum(), (-changes).clip(min=0).cumsum(), np.abs(stored)
            sums += [
                (value - bound).max() for value, bound in zip(found, (cover.rise, cover.fall, cover.peak), strict=True)
            ]
    yield within("Step responses", f"{_DRAWS} exact responses of each channel lie in its cover", outside)
    yield within("Tails", "they settle as fast as the bound on the tail", tails)
    yield within("Loads' effects", "they rise, fall and peak within the bounds", sums)


def _outside(cover: Any, response: Array) -> float:
    """The least t for which some scores within their ends leave no more than residual + t."""
    rest, count = response - cover.mean, len(cover.components)
    if not count:
        return float((np.abs(rest) - cover.residual).max())
    rows = np.column_stack([np.vstack([cover.components.T, -cover.components.T]), -np.ones(2 * len(rest))])
    sides = np.concatenate([rest + cover.residual, cover.residual - rest])
    answer = linprog(np.eye(1, count + 1, count)[0], rows, sides, bounds=[*cover.ends.T.tolist(), (0, None)])
    return float(answer.fun) if answer.success else np.inf
