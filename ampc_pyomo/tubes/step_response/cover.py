"""Every step response that a channel's ranges allow, as a few components and an envelope on the rest.

Dead times and time constants do not enter a response linearly, so their ranges are sampled on a grid. A response
between the nodes is a mix of its cell's corners, but for a gap. Where the response is monotone in each value, it lies
between two of those corners, which proves the bound on the gap. Elsewhere that bound is doubled, and rests on sampling.
"""

import math
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.errors import InputError
from ampc_pyomo.plant.transfer.channel import Channel, Ranges
from ampc_pyomo.plant.transfer.plant import TransferPlant
from ampc_pyomo.plant.transfer.response import Dynamics

# As shares of the gain.
_SETTLED = 1e-4  # a response is stored until it is this near its end
_GAP = 0.002  # the grid is refined until its gap is this small
_UNEXPLAINED = 0.002  # components are added until they leave this much
_ONSET = 0.02  # a response may not have begun at an age where it can be this small, and varies by more
_COMPONENTS, _ONSETS = 4, 3  # each is one more dimension of the polytope
_NODES, _ENTRIES, _ALL_ENTRIES = 20_000, 2e6, 3e7  # of one grid, of its responses, and of those of a whole plant
_BLOCKS = 900  # of cells, by which a set is mapped back to the entry's values
_SAMPLE = 150  # so many nodes are enough to choose the components
MAX_AGES = 5000
_LEAST_AGES = 8  # after the dead time, which leaves room for a look-ahead


@dataclass(frozen=True, eq=False)
class Cover:
    """A channel's response at unit gain is mean + p · components, with p in its ``ends``, to within ``residual``.

    Arrays run over the age of the step, in samples. From the last age on, the response follows its asymptote, and the
    bounds on transients fall by the plant's decay factor.

    Args:
        ends: The least and the largest p, as two rows.
        band: The least and the largest of mean + p · components at each age, as two rows.
        keys: The entry's uncertain values. ``cell_values`` has their least and largest values in each block of
            the grid's cells, and ``cell_ends`` those of p.
        rise, fall: Bounds on the sums of the response's rises, and of its falls, up to each age.
        pulse: A bound on the transient's change at each age; ``remaining``, on the sum of all later ones.
        peak: A bound on the response's size.
        bend: A bound on the sum of its second differences.
        proven: Whether these bounds are proven between the grid's nodes.
    """

    mean: Array
    components: Array
    ends: Array
    residual: Array
    band: Array
    keys: tuple[str, ...]
    cell_values: Array
    cell_ends: Array
    rise: Array
    fall: Array
    pulse: Array
    remaining: Array
    peak: Array
    bend: float
    proven: bool


@dataclass(frozen=True, eq=False)
class Covers:
    """A cover for each of a plant's channels, and the factor by which their tails fall each sample."""

    channels: tuple[Cover, ...]
    decay: float


def cover_plant(plant: TransferPlant, bounds: Ranges) -> Covers:
    """Covers for these ranges of the plant's parameters."""
    step, corners = plant.sample_time, [channel.corners(bounds) for channel in plant.channels]
    ages = max(_ages(channel, one, step) for channel, one in zip(plant.channels, corners, strict=True))
    # At half the slowest pole's rate, the tail also outlasts a double pole.
    slowest = max(step / 2, *(one.decay_time for one in corners))
    decay, later = math.exp(-step / (2 * slowest)), np.arange(math.ceil(40 * slowest / step))
    covers, nodes = [], min(_NODES, min(_ENTRIES, _ALL_ENTRIES / len(corners)) / ages)
    for channel, one in zip(plant.channels, corners, strict=True):
        times = step * (ages + later)
        transient = np.abs(one.step(times) - one.asymptote(times))
        tail = 2 * float(
            (np.where(transient > 1e-13 * (1 + times * one.integrating), transient, 0.0) / decay**later).max()
        )
        covers.append(_cover(channel, bounds, step * np.arange(ages + 1), _scale(one, step), tail, nodes))
    return Covers(tuple(covers), decay)


def _scale(corners: Dynamics, step: float) -> float:
    """The size of the response, against which errors are judged."""
    return max(step, float(np.max(corners.dead_time + corners.a1))) if corners.integrating else 1.0


def _ages(channel: Channel, corners: Dynamics, step: float) -> int:
    delay = math.ceil(float(np.max(corners.dead_time)) / step)
    times = step * np.arange(min(delay + math.ceil(25 * corners.decay_time / step), 3 * MAX_AGES) + 2)
    transient = np.abs(np.atleast_2d(corners.step(times) - corners.asymptote(times))).max(axis=0)
    ages = max(
        1 + int(np.flatnonzero(transient > _SETTLED * _scale(corners, step)).max(initial=0)), delay + _LEAST_AGES
    )
    if ages > MAX_AGES:
        better = (delay * step + 12 * corners.decay_time) / 200
        problem = f"takes over {MAX_AGES} samples to settle; raise plant.sample_time to about {better:.2g}"
        raise InputError(channel.field, f"{problem}, or state the channel as integrating")
    return ages


def _cover(channel: Channel, bounds: Ranges, times: Array, scale: float, tail: float, nodes: float) -> Cover:
    ranges = channel.dynamic_ranges(bounds)
    keys = tuple(key for key, (low, high) in ranges.items() if low < high)
    monotone = "damping" not in ranges and not any(ranges.get("lead", ())) and not channel.integrating
    curved = [axis for axis, key in enumerate(keys) if key != "lead"]  # a response is affine in its lead
    axes, responses, transients = _grid(channel, ranges, keys, curved, times, _GAP * scale * (1 + monotone), nodes)
    gap = _variation(responses, curved) / 2
    if not monotone:
        gap = np.minimum(2 * gap, _variation(transients, curved))
    responses[..., -1] -= transients[..., -1]
    transients[..., -1] = gap[-1] = 0.0
    flat = responses.reshape(-1, len(times))
    # A ramp's lag never fades. And a residual at the onset would let a move away from a limit seem to press on it.
    onset = np.flatnonzero((flat.min(axis=0) < _ONSET) & (np.ptp(flat, axis=0) > _ONSET))
    exact = onset if monotone and len(onset) <= _ONSETS else onset[:0]
    if channel.integrating and np.ptp(flat[:, -1]) > 0:
        exact = np.array([len(times) - 1])
    mean, components, scores, residual = _components(flat, exact, scale)
    residual = residual + gap + gap[exact] @ np.abs(components[: len(exact)])
    residual[exact], residual[-1] = 0.0, tail
    beside = residual + gap * (not monotone)

    def largest(values: Array) -> Array:
        return values.reshape(-1, values.shape[-1]).max(axis=0) + (0.0 if monotone else _variation(values, curved))

    changes = np.diff(responses, prepend=0.0)
    pulses = np.abs(changes - times[1] * channel.integrating)
    beyond = tail * (1 if monotone else 10 / min(1.0, ranges.get("damping", (1.0,))[0]))  # all changes after the end
    pulse = pulses.reshape(-1, len(times)).max(axis=0) + gap + np.append(0.0, gap[:-1])
    pulse[-1] += 4 * tail
    bends = np.abs(np.diff(changes, prepend=0.0, append=times[1] * channel.integrating)).sum(axis=-1, keepdims=True)
    values = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1) if keys else np.zeros(0)
    return Cover(
        mean,
        components,
        np.array([scores.min(axis=0), scores.max(axis=0)]),
        residual,
        np.array([flat.min(axis=0) - beside, flat.max(axis=0) + beside]),
        keys,
        _cell_ranges(values),
        _cell_ranges(scores.reshape(*responses.shape[:-1], len(components))),
        rise=largest(changes.clip(min=0).cumsum(axis=-1)) + beyond * (not monotone),
        fall=largest((-changes).clip(min=0).cumsum(axis=-1)) + beyond * (not monotone),
        pulse=pulse,
        remaining=largest(pulses.sum(axis=-1, keepdims=True) - pulses.cumsum(axis=-1)).clip(min=0) + beyond,
        peak=largest(np.abs(responses)) + beyond * (not monotone),
        bend=2 * float(pulse.max()) if monotone else float(largest(bends)[0]) + 2 * beyond,
        proven=monotone or not keys,
    )


def _grid(
    channel: Channel,
    ranges: Ranges,
    keys: tuple[str, ...],
    curved: list[int],
    times: Array,
    variation: float,
    most: float,
) -> tuple[list[Array], Array, Array]:
    """The nodes on each axis, and the responses and their transients on the grid."""
    counts = np.array([3 if axis in curved else 2 for axis in range(len(keys))], dtype=int)
    for attempt in range(3):
        axes = [_nodes(key, *ranges[key], count) for key, count in zip(keys, counts, strict=True)]
        mesh = {key: nodes[..., None] for key, nodes in zip(keys, np.meshgrid(*axes, indexing="ij"), strict=True)}
        dynamics = Dynamics.of({key: low for key, (low, _) in ranges.items()} | mesh, channel.integrating)
        responses = dynamics.step(times) + 0.0
        transients = responses - dynamics.asymptote(times)
        each = np.array([min(_variation(part, [axis]).max() for part in (responses, transients)) for axis in curved])
        if each.sum() <= variation or attempt == 2:
            break
        wanted = np.maximum((counts[curved] - 1) * each * 1.2 * len(curved) / variation, 1.0)
        wanted *= min(1.0, most / (2 ** (len(keys) - len(curved)) * np.prod(wanted + 1))) ** (1 / len(curved))
        counts[curved] = 1 + np.ceil(wanted)
    return axes, responses, transients


def _nodes(key: str, low: float, high: float, count: int) -> Array:
    return (
        np.geomspace(low, high, count)
        if low > 0 and key not in ("dead_time", "lead")
        else np.linspace(low, high, count)
    )


def _variation(values: Array, axes: list[int]) -> Array:
    """For each last index, the sum over these axes of the largest difference between neighbouring nodes."""
    size = values.shape[-1]
    return sum((np.abs(np.diff(values, axis=axis)).reshape(-1, size).max(axis=0) for axis in axes), np.zeros(size))


def _components(responses: Array, exact: Indices, scale: float) -> tuple[Array, Array, Array, Array]:
    """The mean, the components, each node's scores, and the envelope of what they leave.

    The first scores are the responses themselves at the ages ``exact``, and the others are principal components.
    """
    mean, scores = responses.mean(axis=0), responses[:, exact]
    rest = np.where(np.ptp(responses, axis=0) > 0, responses - mean, 0.0)
    components = np.linalg.lstsq(rest[:, exact], rest, rcond=_ONSET)[0]
    components[:, exact] = np.eye(len(exact))
    rest, mean = rest - rest[:, exact] @ components, mean - mean[exact] @ components
    chosen = np.random.default_rng(0).permutation(len(rest))[:_SAMPLE]
    for direction in np.linalg.svd(rest[chosen], full_matrices=False)[2][: _COMPONENTS - len(exact) // 2]:
        if np.abs(rest).max() <= _UNEXPLAINED * scale:
            break
        components = np.vstack([components, direction * rest.any(axis=0)])
        scores = np.column_stack([scores, rest @ components[-1]])
        rest = rest - np.outer(scores[:, -1], components[-1])
    return mean, components, scores, np.abs(rest).max(axis=0)


def _cell_ranges(values: Array) -> Array:
    """The least and the largest of some values on the grid, over blocks of its cells: 2 × values × blocks."""
    if not values.size:
        return np.zeros((2, 0, 0))
    most = _BLOCKS ** (1 / (values.ndim - 1))

    def merged(extreme: np.ufunc, array: Array, axis: int) -> Array:
        cells = extreme(np.delete(array, 0, axis), np.delete(array, -1, axis))
        return extreme.reduceat(cells, np.arange(0, cells.shape[axis], math.ceil(cells.shape[axis] / most)), axis)

    ends = [reduce(partial(merged, extreme), range(values.ndim - 1), values) for extreme in (np.minimum, np.maximum)]
    return np.reshape(ends, (2, -1, values.shape[-1])).swapaxes(1, 2).copy()
