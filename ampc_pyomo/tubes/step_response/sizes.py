"""A typical size for each output and input of a transfer matrix."""

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.loads import load_nominals, load_ranges
from ampc_pyomo.tubes.protocol import Task

_BEYOND = 100.0  # a limit that is so many times further away than other signs suggest sets no scale
_RAMP = 10  # samples: an integrator's effect is judged after so many


def typical_sizes(task: Task) -> Array:
    """How far the limits let each go or, if that is less, how far the others can take it."""
    plant, p, m = task.plant, len(task.plant.outputs), len(task.plant.inputs)
    gains = np.zeros((p, len(plant.sources)))
    for channel in plant.channels:
        largest = np.abs(channel.gain.range(plant.ranges)).max()
        gains[plant.position(channel)] = largest * (_RAMP * plant.sample_time if channel.integrating else 1.0)

    def reach(ends: tuple[float | None, float | None], origin: float) -> float:
        return max((abs(end - origin) for end in ends if end is not None), default=0.0) or np.inf

    names = zip((*plant.outputs, *plant.inputs), plant.operating_point, strict=True)
    own = np.array([reach(task.limits.bounds.get(name, (None, None)), origin) for name, origin in names])
    moves = np.array([reach(task.limits.moves.get(name, (None, None)), 0.0) for name in plant.inputs])
    with np.errstate(divide="ignore"):
        by_outputs = (own[:p, None] / gains[:, :m]).min(axis=0)
    by_weight = (task.R + task.S).diagonal() ** -0.5
    inputs = np.minimum.reduce([own[p:], _BEYOND * moves, _BEYOND * by_outputs, _BEYOND**2 * by_weight])
    inputs = np.where(np.isfinite(own[p:]), inputs, inputs / _BEYOND ** (1 + (inputs == _BEYOND**2 * by_weight)))
    loads = np.abs(load_ranges(plant.loads) - load_nominals(plant.loads)[:, None]).max(axis=1, initial=0.0)
    driven = gains @ np.concatenate([inputs, loads])
    return np.concatenate([np.minimum(own[:p], np.where(driven > 0, driven, 1.0)), inputs])
