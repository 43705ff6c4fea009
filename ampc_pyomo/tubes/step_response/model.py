"""The plant as step responses that are affine in a few unknowns, in scaled units."""

from dataclasses import dataclass

import numpy as np

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.errors import InputError
from ampc_pyomo.plant.loads import load_nominals, load_ranges, load_rates
from ampc_pyomo.plant.transfer.channel import FIELD, Channel, Ranges
from ampc_pyomo.plant.transfer.plant import TransferPlant
from ampc_pyomo.tubes.step_response.cover import Cover, Covers

ANY_LEVEL = 1e3  # in typical sizes: how far from the operating point an integrating output may start
_QUIET = 0.005  # a load has settled once this share of its effect is still to come
_MAX_ENTRIES = 3e7  # of ``basis``; a step holds a few arrays of about this size


@dataclass(frozen=True, eq=False)
class Scores:
    """A channel's gain times its components' scores is centre + half · (the unknowns ``unknowns``)."""

    unknowns: Indices
    centre: Array
    half: Array


class ResponseModel:
    """Output i's response to a step of source j is basis[i, j, age] · (1, ξᵢ), to within residual[i, j, age].

    The sources are the inputs and then the measured loads. ξᵢ holds the output's own copies of some ``unknowns``,
    each within ±1: the parameters in its gains, and its channels' scores. Its last entry is w, the summed effect of
    the unmeasured loads, which lies in ``effect_range`` and moves by ``trend`` a sample, to within ``drift``.

    ``unknowns[i]`` numbers those copies across the plant, with ``count`` where ξᵢ is padded. ``sizes`` are the typical
    sizes of the outputs and inputs. The box on ξᵢ alone would allow responses that no plant has, so each of
    ``faces[i]``, a normal with its middle and radius, holds one response at one age within its envelope.
    """

    def __init__(self, plant: TransferPlant, bounds: Ranges, covers: Covers, sizes: Array) -> None:
        self.plant, self.bounds, self.covers, self.decay = plant, bounds, covers, covers.decay
        p, m = len(plant.outputs), len(plant.inputs)
        self.size, self.output_size, self.input_size = sizes, sizes[:p], sizes[p:]
        self.last_age = len(covers.channels[0].mean) - 1
        self.measured = np.flatnonzero([load.measured for load in plant.loads.values()])
        self.load_ranges = load_ranges(plant.loads) - load_nominals(plant.loads)[:, None]
        self.load_rates = load_rates(plant.loads)
        self.jumps = np.array([load.rate is None for load in plant.loads.values()], dtype=bool)
        self.sources = (*plant.inputs, *(name for name, load in plant.loads.items() if load.measured))
        pairs = list(zip(plant.channels, covers.channels, strict=True))
        self.known = [(channel, cover) for channel, cover in pairs if channel.source in self.sources]
        self.unmeasured = [(channel, cover) for channel, cover in pairs if channel.source not in self.sources]
        self.integrates = np.array(
            [any(c.integrating and c.output == name for c in plant.channels) for name in plant.outputs]
        )
        self._number_unknowns()
        shape = (p, len(self.sources), self.last_age + 1, 2 + self.unknowns.shape[1])
        if np.prod(shape, dtype=float) > _MAX_ENTRIES:
            problem = f"has step responses of {np.prod(shape, dtype=float):.2g} numbers, over {_MAX_ENTRIES:g}"
            raise InputError(FIELD, f"{problem}; raise plant.sample_time, or give fewer ranges")
        self.basis, self.residual, self.slopes = np.zeros(shape), np.zeros(shape[:3]), np.zeros((*shape[:2], shape[3]))
        # For measured loads whose values are not known: 2 × outputs × loads, and outputs × loads × ages.
        self.load_gains, self.load_slopes = np.zeros((2, p, len(self.measured))), np.zeros((p, len(self.measured)))
        self.rise, self.fall, self.pulse, self.remaining, self.peak = np.zeros((5, p, len(self.measured), shape[2]))
        self.faces: list[list[Array]] = [[] for _ in range(p)]
        for channel, cover in self.known:
            self._enter(channel, cover)
        self.basis[:, :m, 0] = self.residual[:, :m, 0] = 0.0  # an output is read before its sample's input acts
        self._bound_unmeasured_loads()

    @property
    def dimension(self) -> int:
        """Of each ξᵢ."""
        return self.basis.shape[-1] - 1

    @property
    def proven(self) -> bool:
        return all(cover.proven for cover in self.covers.channels)

    def extended(self, responses: Array, slopes: Array, last: int) -> Array:
        """Responses, with their ages on the last axis but one, at the ages up to ``last``."""
        if last <= self.last_age:
            return responses[..., : last + 1, :]
        beyond = np.arange(1, last - self.last_age + 1)[:, None]
        return np.concatenate([responses, responses[..., -1:, :] + beyond * slopes[..., None, :]], axis=-2)

    def faded(self, bounds: Array, last: int) -> Array:
        """Bounds on transients, with their ages on the last axis, at the ages up to ``last``."""
        if last <= self.last_age:
            return bounds[..., : last + 1]
        return np.concatenate(
            [bounds, bounds[..., -1:] * self.decay ** np.arange(1, last - self.last_age + 1)], axis=-1
        )

    def _number_unknowns(self) -> None:
        varied = (name for channel, _ in self.known for name in channel.gain.terms if np.ptp(self.bounds[name]) > 0)
        self.gain_unknowns = {name: number for number, name in enumerate(dict.fromkeys(varied))}
        own: dict[str, dict[int, None]] = {output: {} for output in self.plant.outputs}
        self.count, self.scores = len(self.gain_unknowns), dict[tuple[str, str], Scores]()
        for channel, cover in self.known:
            products = np.multiply.outer(channel.gain.range(self.bounds), cover.ends).reshape(4, -1)
            low, high, numbers = (
                products.min(axis=0),
                products.max(axis=0),
                self.count + np.arange(len(cover.components)),
            )
            self.scores[channel.output, channel.source] = Scores(numbers, (low + high) / 2, (high - low) / 2)
            gains = [self.gain_unknowns[name] for name in channel.gain.terms if name in self.gain_unknowns]
            own[channel.output] |= dict.fromkeys([*gains, *numbers.tolist()])
            self.count += len(numbers)
        self.unknowns = np.full((len(own), max(map(len, own.values()))), self.count)
        for row, numbers_of_output in zip(self.unknowns, own.values(), strict=True):
            row[: len(numbers_of_output)] = list(numbers_of_output)

    def _enter(self, channel: Channel, cover: Cover) -> None:
        i, j, m = self.plant.outputs.index(channel.output), self.sources.index(channel.source), len(self.input_size)
        unit = (self.input_size[j] if j < m else 1.0) / self.output_size[i]
        column = {number: 1 + place for place, number in enumerate(self.unknowns[i].tolist())}
        gain, ends = np.zeros(self.basis.shape[-1]), unit * np.array(channel.gain.range(self.bounds))
        gain[0], largest = ends.mean(), np.abs(ends).max()
        for name in channel.gain.terms.keys() & self.gain_unknowns:
            gain[column[self.gain_unknowns[name]]] = unit * channel.gain.terms[name] * np.ptp(self.bounds[name]) / 2
        scores, basis = self.scores[channel.output, channel.source], self.basis[i, j]
        basis += np.outer(cover.mean, gain)
        basis[:, 0] += unit * scores.centre @ cover.components
        basis[:, [column[number] for number in scores.unknowns.tolist()]] = unit * scores.half * cover.components.T
        self.residual[i, j], self.slopes[i, j] = (
            largest * cover.residual,
            gain * self.plant.sample_time * channel.integrating,
        )
        if len(cover.components):
            first = int(np.flatnonzero(cover.band[1] > cover.band[0])[0])
            ages = first - 1 + np.geomspace(1, max((self.last_age - first) / 4, 1), 2 * len(cover.components) + 2)
            for age in np.unique(ages.round().astype(int)).tolist():
                values = np.outer(ends, cover.band[:, age]) - basis[age, 0]
                self.faces[i].append(np.append(basis[age, 1:], [(values.max() + values.min()) / 2, np.ptp(values) / 2]))
        if j >= m:
            at = i, j - m
            self.load_gains[:, *at], self.load_slopes[at] = ends, largest * self.plant.sample_time * channel.integrating
            self.rise[at], self.fall[at], self.peak[at] = cover.rise, cover.fall, cover.peak
            self.pulse[at], self.remaining[at] = largest * cover.pulse, largest * cover.remaining

    def _bound_unmeasured_loads(self) -> None:
        """``steady_drift`` leaves out the loads without a rate. Once those have been constant for ``quiet`` samples,
        their effect moves by at most ``unsettled`` in all."""
        p, names = len(self.output_size), list(self.plant.loads)
        self.effect_range, self.quiet = np.outer(self.integrates, [-ANY_LEVEL, ANY_LEVEL]), 0
        self.trend, self.drift, self.steady_drift, self.unsettled = np.zeros((4, p))
        for channel, cover in self.unmeasured:
            i, j = self.plant.outputs.index(channel.output), names.index(channel.source)
            gains = np.array(channel.gain.range(self.bounds)) / self.output_size[i]
            centre, half, largest = self.load_ranges[j].mean(), np.ptp(self.load_ranges[j]) / 2, np.abs(gains).max()
            variation = cover.rise[-1] + cover.fall[-1]
            if channel.integrating:
                ramps = self.plant.sample_time * centre * gains
                self.trend[i] += ramps.mean()
                drift = np.ptp(ramps) / 2 + largest * half * cover.bend
            else:
                effects = np.outer(gains, [centre - half * variation, centre + half * variation])
                self.effect_range[i] += effects.min(), effects.max()
                drift = largest * min(self.load_rates[j] * variation, half * cover.bend)
            self.drift[i] += drift
            if self.jumps[j] and not channel.integrating:
                quiet = min(int((cover.remaining > _QUIET).sum()), self.last_age)
                self.quiet = max(self.quiet, quiet)
                self.unsettled[i] += 4 * half * largest * cover.remaining[quiet]
            else:
                self.steady_drift[i] += drift
