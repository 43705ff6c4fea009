"""What the set and the estimate say in the user's own terms: parameters, loads, and where the outputs can go."""

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.geometry.slabs import SlabPrograms
from ampc_pyomo.plant.transfer.channel import Channel
from ampc_pyomo.tolerances import THICKNESS
from ampc_pyomo.tubes.step_response.cover import Cover
from ampc_pyomo.tubes.step_response.frame import Frame
from ampc_pyomo.tubes.step_response.history import History
from ampc_pyomo.tubes.step_response.membership import Membership, unknown_ranges
from ampc_pyomo.tubes.step_response.model import ResponseModel
from ampc_pyomo.tubes.step_response.problem import free_tube, planned_response

Bounds = dict[str, tuple[float, float]]


def parameter_bounds(model: ResponseModel, box: Array) -> Array:
    """The least and the largest value of each parameter that a box of unknowns leaves, as two rows."""
    return np.reshape(list(_bounds(model, unknown_ranges(model, box)).values()), (-1, 2)).T


def parameter_estimate(model: ResponseModel, box: Array, mean: Array) -> Array:
    """The parameters whose responses are nearest to the estimated ones."""
    ends = unknown_ranges(model, box)
    point, bounds = mean[: model.count + 1].clip(*ends), _bounds(model, ends)
    theta = {name: (low + high) / 2 for name, (low, high) in bounds.items()}
    theta |= {name: _stated(model, name, point[k]) for name, k in model.gain_unknowns.items()}
    for channel, cover in model.known:
        if len(cover.components):
            scores = model.scores[channel.output, channel.source]
            estimated = scores.centre + scores.half * point[scores.unknowns]
            misses = channel.gain.at(theta) / 2 * (cover.cell_ends[0] + cover.cell_ends[1]) - estimated[:, None]
            values = cover.cell_values[:, :, (misses * misses).sum(axis=0).argmin()].mean(axis=0)
            for key, value in zip(cover.keys, values.tolist(), strict=True):
                given = channel.values[key]
                if len(given.terms) == 1 and (name := next(iter(given.terms))) not in model.gain_unknowns:
                    theta[name] = min(
                        max((value - given.nominal) / given.terms[name], bounds[name][0]), bounds[name][1]
                    )
    return np.array(list(theta.values()))


def load_bounds(model: ResponseModel, past: History, box: Array) -> Array:
    """A row (low, high) for each load, about its nominal value.

    An unmeasured load is narrowed only where it alone acts on an output, and at once. On an output that integrates,
    w also holds what it gained in unseen samples.
    """
    bounds, plant = model.load_ranges.copy(), model.plant
    bounds[model.measured] = past.loads[:, None] + np.outer(past.load_error, [-1, 1])
    for channel, cover in model.unmeasured:
        gains = np.array(channel.gain.range(model.bounds))
        alone = sum(other.output == channel.output for other, _ in model.unmeasured) == 1
        i, j = plant.outputs.index(channel.output), list(plant.loads).index(channel.source)
        if alone and not model.integrates[i] and gains.prod() > 0 and not cover.keys and (cover.mean == 1).all():
            values = np.outer(model.output_size[i] * box[:, i, -1], 1 / gains)
            bounds[j] = np.clip([values.min(), values.max()], *bounds[j])
    return bounds


def sections(frame: Frame, past: History, known: Membership, inputs: Array) -> list[Polytope]:
    """A box of the outputs, in the user's units, for each step under these scaled inputs."""
    model, moves = frame.model, np.diff(inputs, axis=0, prepend=past.input[None])
    free, middle, radius, above, below = free_tube(frame, past, known)
    response, (p, steps) = planned_response(frame, free, moves), above.shape
    margin = np.einsum(
        "ijls,sj->il", model.faded(model.residual[:, : moves.shape[1]], frame.last)[:, :, frame.ages], np.abs(moves)
    )
    programs = SlabPrograms(
        known.normals, np.arange(p).repeat(steps), middle.reshape(p * steps, -1), radius.reshape(p * steps, -1)
    )
    directions = response[:, :, 1:].reshape(p * steps, -1)
    up, down = (programs.maximise(np.arange(p * steps), sign * directions)[0].reshape(p, steps) for sign in (1, -1))
    low, high = (response[:, :, 0] - down - below)[:, :-1] - margin, (response[:, :, 0] + up + above)[:, :-1] + margin
    origin, size = model.plant.x_operating, model.output_size
    count = min(frame.last, model.last_age) if model.integrates.any() else frame.last
    return [Polytope.box(origin + size * low[:, l], origin + size * high[:, l]) for l in range(count + 1)]


def _stated(model: ResponseModel, name: str, unit: float) -> float:
    low, high = model.bounds[name]
    return float((low + high + unit * (high - low)) / 2)


def _bounds(model: ResponseModel, ends: Array) -> Bounds:
    bounds = dict(model.bounds)
    bounds |= {
        name: (_stated(model, name, ends[0, k]), _stated(model, name, ends[1, k]))
        for name, k in model.gain_unknowns.items()
    }
    for channel, cover in model.known:
        if len(cover.components):
            _narrow(bounds, model, channel, cover, ends)
    return bounds


def _narrow(bounds: Bounds, model: ResponseModel, channel: Channel, cover: Cover, ends: Array) -> None:
    """Keep the values in those cells of the grid whose scores, at some gain that is left, fit the box."""
    scores = model.scores[channel.output, channel.source]
    low, high = scores.centre + scores.half * (ends[:, scores.unknowns] + [[-THICKNESS], [THICKNESS]])
    one, other = (gain * cover.cell_ends for gain in channel.gain.range(bounds))
    least, most = np.minimum(one, other), np.maximum(one, other)
    fits = (np.maximum(*most) >= low[:, None]) & (np.minimum(*least) <= high[:, None])
    if (left := cover.cell_values[:, :, fits.all(axis=0)]).size:
        for key, *values in zip(cover.keys, left[0].min(axis=1).tolist(), left[1].max(axis=1).tolist(), strict=True):
            if len((given := channel.values[key]).terms) == 1:
                ((name, factor),) = given.terms.items()
                first, last = (min(max((v - given.nominal) / factor, bounds[name][0]), bounds[name][1]) for v in values)
                bounds[name] = min(first, last), max(first, last)
