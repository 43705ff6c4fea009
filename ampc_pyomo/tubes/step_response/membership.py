"""The polytope in which each output's unknowns must lie, narrowed by every reading."""

from dataclasses import dataclass, replace

import numpy as np

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.errors import ContradictionError
from ampc_pyomo.geometry.slabs import SlabPrograms
from ampc_pyomo.tolerances import THICKNESS
from ampc_pyomo.tubes.step_response.history import History
from ampc_pyomo.tubes.step_response.model import ResponseModel

_TIGHTENED = 24  # so many unknowns of the whole plant have their ranges narrowed each sample, in turn
_FADING = 0.8  # of a slab's usage, each sample


@dataclass(frozen=True, eq=False)
class Membership:
    """For each output, {ξ : |normals · ξ − middle| ≤ radius}. A box, then the model's faces and the readings.

    Args:
        usage: How much each row has lately counted in the LPs. A new reading replaces the least used.
        bases: The last bases of the LPs: outputs × (largest, least) × (now, at rest, each unknown) × rows.
        turn: The unknown whose range is narrowed next.
        outputs: Where each output lies now, as a row (low, high).
    """

    normals: Array
    middle: Array
    radius: Array
    usage: Array
    bases: Indices
    turn: int
    outputs: Array

    @property
    def box(self) -> Array:
        """The least and the largest ξ: 2 × outputs × dimension."""
        size = self.normals.shape[2]
        return np.array([self.middle[:, :size] - self.radius[:, :size], self.middle[:, :size] + self.radius[:, :size]])


def stated(model: ResponseModel, readings: int, box: Array | None = None) -> Membership:
    """The set before any reading, with room for so many. ``box`` holds what is known of the unknowns but w."""
    p, size = len(model.unknowns), model.dimension
    normals = np.tile(np.eye(size + readings, size), (p, 1, 1))
    middle, radius = np.zeros((p, size + readings)), np.ones((p, size + readings))
    if box is not None:
        middle[:, :size], radius[:, :size] = box.mean(axis=0), (box[1] - box[0]) / 2
    middle[:, size - 1], radius[:, size - 1] = model.effect_range.mean(axis=1), np.ptp(model.effect_range, axis=1) / 2
    bases, usage = np.tile(np.arange(size), (p, 2, 2 + size, 1)), np.zeros((p, readings))
    for i, faces in enumerate(model.faces):
        for k, face in enumerate(faces[: readings - 1]):
            normals[i, size + k], (middle[i, size + k], radius[i, size + k]), usage[i, k] = face[:-2], face[-2:], 1.0
    return Membership(normals, middle, radius, usage, bases, 0, np.zeros((p, 2)))


def widened(model: ResponseModel, known: Membership, steps: Array, drift: Array) -> tuple[Array, Array]:
    """``middle`` and ``radius`` after steps[l] samples, as outputs × l × rows. Each w is drift[i, l] off its trend."""
    w, (least, most) = model.dimension - 1, model.effect_range.T[:, :, None]
    settles = ~model.integrates[:, None]
    drift = np.where(settles, np.minimum(drift, most - least), drift)
    radius = known.radius[:, None] + drift[:, :, None] * known.normals[:, None, :, w]
    middle = known.middle[:, None] + np.outer(model.trend, steps)[:, :, None] * known.normals[:, None, :, w]
    low, high = middle[:, :, w] - radius[:, :, w], middle[:, :, w] + radius[:, :, w]
    low, high = np.where(settles, low.clip(least, most), low), np.where(settles, high.clip(least, most), high)
    middle[:, :, w], radius[:, :, w] = (low + high) / 2, (high - low) / 2
    return middle, radius


def aged(model: ResponseModel, known: Membership, drift: Array) -> Membership:
    """The set a sample later, when each w has left its trend by up to ``drift``."""
    if not drift.any():
        return known
    middle, radius = widened(model, known, np.ones(1), drift[:, None])
    return replace(known, middle=middle[:, 0], radius=radius[:, 0])


def narrowed(
    model: ResponseModel, known: Membership, past: History, reading: Array, noise: Array, learns: bool
) -> Membership:
    """The set after a reading of each output, scaled, with NaN where there is none. ``learns`` keeps what they show.

    Raises:
        ContradictionError: No point of the set explains a reading.
    """
    (p, rows, size), seen = known.normals.shape, np.flatnonzero(~np.isnan(reading))
    now, level, slack = past.response[:, 0, 1:], past.response[:, 0, 0], past.residual[:, 0]
    normals, middle, radius, usage = (
        known.normals.copy(),
        known.middle.copy(),
        known.radius.copy(),
        _FADING * known.usage,
    )
    slot = size + usage[seen].argmin(axis=1) if learns else np.full(len(seen), rows - 1)
    normals[seen, slot], middle[seen, slot], radius[seen, slot] = (
        now[seen],
        (reading - level)[seen],
        (noise + slack)[seen],
    )

    count = min(size - 1, max(_TIGHTENED // p, 2)) * learns
    axes = np.append((known.turn + np.arange(count)) % max(size - 1, 1), size - 1)
    directions = np.concatenate(
        [now[:, None], past.response[:, -1:, 1:], np.tile(np.eye(size)[axes], (p, 1, 1))], axis=1
    )
    directions = np.concatenate([directions, -directions], axis=1)
    each = directions.shape[1]
    # The outputs are bounded without the new readings, so that these can be judged by them.
    widths = np.repeat(radius[:, None], each, axis=1)
    widths[seen, 0, slot] = widths[seen, each // 2, slot] = np.inf
    programs = SlabPrograms(normals, np.arange(p).repeat(each), middle.repeat(each, axis=0), widths.reshape(-1, rows))
    bases, posed = known.bases.copy(), np.append([0, 1], 2 + axes)
    for i, replaced in zip(seen, slot, strict=True):
        bases[i, (bases[i] == replaced).any(axis=2)] = np.arange(size)
    programs.start_from(bases[:, :, posed].reshape(p, each, size), np.arange(p * each))
    high, low = programs.maximise(np.arange(p * each), directions.reshape(-1, size))[0].reshape(p, 2, -1).swapaxes(0, 1)
    low, bases[:, :, posed] = -low, programs.bases.reshape(p, 2, -1, size)
    outputs = np.column_stack([level + low[:, 0] - slack, level + high[:, 0] + slack])
    for k in np.flatnonzero((reading + noise < outputs[:, 0]) | (reading - noise > outputs[:, 1])).tolist():
        raise ContradictionError(_unexplained(model, k, reading[k], outputs[k] + [-noise[k], noise[k]]))
    outputs = np.column_stack([np.fmax(outputs[:, 0], reading - noise), np.fmin(outputs[:, 1], reading + noise)])

    weights = np.abs(programs.multipliers) * radius[np.arange(p).repeat(each)[:, None], programs.bases]
    weights /= weights.sum(axis=1, keepdims=True) + THICKNESS
    places = programs.bases + rows * np.arange(p).repeat(each)[:, None]
    informs = (middle[seen, slot] + radius[seen, slot] < high[seen, 0]) | (
        middle[seen, slot] - radius[seen, slot] > low[seen, 0]
    )
    usage[seen, slot - size] = informs
    usage += np.bincount(places.ravel(), weights.ravel(), p * rows).reshape(p, rows)[:, size:]

    box = known.box
    box[0][:, axes], box[1][:, axes] = (
        np.maximum(box[0][:, axes], low[:, 2:] - THICKNESS),
        np.minimum(box[1][:, axes], high[:, 2:] + THICKNESS),
    )
    least, most = unknown_ranges(model, box)
    box[:, :, :-1] = least[model.unknowns], most[model.unknowns]
    if (box[0] > box[1]).any():
        names = ", ".join(model.plant.outputs[i] for i in np.flatnonzero((box[0] > box[1]).any(axis=1)).tolist())
        raise ContradictionError(f"no one choice of parameters explains the readings of {names}")
    middle[:, :size], radius[:, :size] = box.mean(axis=0), (box[1] - box[0]) / 2
    return Membership(normals, middle, radius, usage, bases, (known.turn + count) % max(size - 1, 1), outputs)


def unknown_ranges(model: ResponseModel, box: Array) -> Array:
    """The least and the largest of each unknown of the plant, on which all the outputs that hold a copy agree."""
    ends = np.outer([-1.0, 1.0], np.ones(model.count + 1))
    np.maximum.at(ends[0], model.unknowns, box[0, :, :-1])
    np.minimum.at(ends[1], model.unknowns, box[1, :, :-1])
    return ends


def _unexplained(model: ResponseModel, i: int, reading: float, possible: Array) -> str:
    value, low, high = model.plant.x_operating[i] + model.output_size[i] * np.append(reading, possible)
    return (
        f"{model.plant.outputs[i]} reads {value:.6g}, where the ranges, loads and noise allow {low:.6g} to {high:.6g}"
    )
