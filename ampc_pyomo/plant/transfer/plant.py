"""The uncertain transfer matrix, in the user's names and units."""

import warnings
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array, as_array, by_name, settle
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.description import AnyPlant, Process, check_names, checked_sensors
from ampc_pyomo.plant.loads import check_load_count, checked_loads, load_nominals, take_nominals
from ampc_pyomo.plant.parameter_set import FIELD as SET_FIELD
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.transfer.channel import FIELD, MAX_RANGES, Channel, check_channel, read_channel
from ampc_pyomo.plant.transfer.process import TransferProcess
from ampc_pyomo.plant.transfer.review import sample_time_caution
from ampc_pyomo.tolerances import MAX_INPUTS, MAX_PARAMETERS, MAX_STATES


class _WholeSet(ParameterSet):
    """A plant's own ``parameter_set``, which repeats the ranges in its entries. ``replace`` hands it back."""


@dataclass(frozen=True, eq=False, repr=False)
class TransferPlant(AnyPlant):
    """A matrix of transfer functions with dead time, whose values may be known only within ranges.

    Each entry is gain · (lead·s + 1) e^(−dead_time·s) over (τ₁s + 1)(τ₂s + 1), or over τ₁²s² + 2ζτ₁s + 1, and over s
    too if it is integrating. It acts on deviations from the operating point. The plant starts at rest.

    Args:
        inputs: The names of the inputs (MVs).
        outputs: The names of the outputs (CVs).
        sample_time: In the time unit of the entries.
        transfer_functions: ``{output: {input or load: entry}}``; an absent entry is zero. An entry has ``gain``, and
            optionally ``time_constant`` (τ₁), ``second_time_constant`` (τ₂) or ``damping`` (ζ), ``lead`` (negative for
            an inverse response), ``dead_time`` and ``integrating``. A value is a number; or ``(low, high)``, a
            parameter named ``output.input.key``; or ``{"nominal": 4, "e1": 2}``, affine in shared parameters.
        parameter_set: The shared parameters' ranges: ``{name: (low, high)}`` or a ``ParameterSet.box`` of that.
            The plant's attribute holds every parameter, the entries' own included.
        loads: By name, a ``Load`` or a mapping of its fields.
        noise: The largest error of each sensor, in order or by name.
        measured: The outputs that have a sensor, in the order of a reading. By default all.
        operating_point: Values of outputs, inputs and loads by name. Those left out are zero.
        units: Labels by name, and for ``time``.

    Raises:
        InputError: A field is malformed, or a channel can be unstable. The message names it and the cure.

    >>> entry = {"gain": (0.7, 1.3), "time_constant": 10, "dead_time": (5, 7)}
    >>> TransferPlant(["u"], ["y"], 1.0, {"y": {"u": entry}}).parameters
    ('y.u.gain', 'y.u.dead_time')
    """

    inputs: Sequence[str] = field()
    outputs: Sequence[str] = field()
    sample_time: float = field()
    transfer_functions: Mapping[str, Mapping[str, Mapping[str, Any]]] = field()
    parameter_set: Any = None
    loads: Mapping[str, Any] = field(default_factory=dict)
    noise: Any = None
    measured: Sequence[str] | None = None
    operating_point: Any = None
    units: Mapping[str, str] = field(default_factory=dict)
    channels: tuple[Channel, ...] = field(default=(), init=False)
    shared: Mapping[str, tuple[float, float]] = field(default_factory=dict, init=False)
    ranges: Mapping[str, tuple[float, float]] = field(default_factory=dict, init=False)
    ranges_field = f"the ranges of {FIELD}"

    def __post_init__(self) -> None:
        check_counts(self.inputs, self.outputs, self.loads)
        inputs, outputs = tuple(self.inputs), tuple(self.outputs)
        point, loads = take_nominals(self.operating_point, checked_loads(self.loads))
        check_names({"inputs": inputs, "outputs": outputs, "loads": loads}, ())
        if self.sample_time is None or not as_array(self.sample_time, "plant.sample_time", ()) > 0:
            raise InputError("plant.sample_time", "must be above zero; give it in the time unit of the entries")
        settle(self, states=(), inputs=inputs, outputs=outputs, loads=loads, sample_time=float(self.sample_time))
        self._read_parameters(self._read_entries())
        check_names({"inputs": inputs, "outputs": outputs, "loads": loads, "parameter_set": self.ranges}, self.units)
        for channel in self.channels:
            check_channel(channel, self.ranges)
        settle(self, measured=checked_sensors(self.measured, outputs))
        noise = by_name(self.noise, self.sensors, "plant.noise", 0.0)
        if (noise < 0).any():
            raise InputError(f"plant.noise.{self.sensors[noise.argmin()]}", "is negative; give it as a magnitude")
        settle(
            self,
            noise=noise,
            operating_point=by_name(point, (*outputs, *inputs), "plant.operating_point", 0.0),
            units=dict(self.units),
            disturbance=np.zeros(0),
            drift=np.zeros(len(self.ranges)),
            delay=(0,) * len(inputs),
        )
        if caution := sample_time_caution(self):
            warnings.warn(caution, stacklevel=3)

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.outputs)

    @property
    def sources(self) -> tuple[str, ...]:
        """The matrix's columns: the inputs, and then the loads."""
        return (*self.inputs, *self.loads)

    @property
    def default_parameters(self) -> Mapping[str, float]:
        return self.named(self.parameter_set.center)

    def named(self, theta: Any) -> dict[str, float]:
        """Values of all parameters, by name.

        Args:
            theta: In order, or by name, where one that is left out lies at the centre of its range.
        """
        if isinstance(theta, Mapping):
            theta = {**self.default_parameters, **theta}
        return dict(zip(self.parameters, by_name(theta, self.parameters, "theta").tolist(), strict=True))

    def position(self, channel: Channel) -> tuple[int, int]:
        """A channel's row and column.

        Args:
            channel: One of ``channels``.
        """
        return self.outputs.index(channel.output), self.sources.index(channel.source)

    def gains(self, theta: Any) -> Array:
        """The gains, outputs × sources. An integrating channel's is its slope.

        Args:
            theta: The parameters, as for :meth:`named`.
        """
        values, gains = self.named(theta), np.zeros((len(self.outputs), len(self.sources)))
        for channel in self.channels:
            gains[self.position(channel)] = channel.gain.at(values)
        return gains

    def step_responses(self, theta: Any, times: Any) -> Array:
        """The exact responses to unit steps at time 0, as times × outputs × sources.

        Args:
            theta: The parameters, as for :meth:`named`.
            times: In the time unit of the entries.
        """
        values, at = self.named(theta), np.atleast_1d(as_array(times, "times"))
        responses = np.zeros((len(at), len(self.outputs), len(self.sources)))
        for channel in self.channels:
            responses[:, *self.position(channel)] = channel.gain.at(values) * channel.dynamics(values).step(at)
        return responses

    def process(self, x0: Array, parameters: Array, loads: Array) -> Process:
        return TransferProcess(self, parameters, loads)

    def steady_balance(self, theta: Array, loads: Array) -> Array:
        gains, ramps = self.gains(theta), np.zeros((len(self.outputs), len(self.sources)), dtype=bool)
        for channel in self.channels:
            ramps[self.position(channel)] = channel.integrating
        # An integrating output rests at any level, once its slopes cancel.
        levels, m = np.asarray(~ramps.any(axis=1)), len(self.inputs)
        gains = np.where(levels[:, None] | ramps, gains, 0.0)
        return np.column_stack(
            [-np.diag(levels * 1.0), gains[:, :m], gains[:, m:] @ (loads - load_nominals(self.loads))]
        )

    def __repr__(self) -> str:
        groups = {"inputs": self.inputs, "outputs": self.outputs, "loads": self.loads}
        named = "; ".join(f"{kind}: {', '.join(names)}" for kind, names in groups.items() if names)
        return f"TransferPlant({named}; {len(self.parameters)} parameters)"

    def _read_entries(self) -> dict[str, tuple[float, float]]:
        """Settle the channels, and return the ranges that are their own."""
        if not isinstance(self.transfer_functions, Mapping):
            raise InputError(FIELD, "give {output: {input: {gain: 2, time_constant: 10}}}")
        channels, plain, own = [], {}, dict[str, tuple[float, float]]()
        for output, row in self.transfer_functions.items():
            if output not in self.outputs:
                raise InputError(f"{FIELD}.{output}", f"is no output; {suggest(output, self.outputs)}")
            if not isinstance(row, Mapping):
                raise InputError(f"{FIELD}.{output}", "give an entry by the name of each input or load that acts on it")
            plain[output] = entries = dict[str, Any]()
            for source, entry in row.items():
                if source not in self.sources:
                    raise InputError(
                        f"{FIELD}.{output}.{source}", f"is no input or load; {suggest(source, self.sources)}"
                    )
                channel, entries[source], ranges = read_channel(output, source, entry)
                for name in (name for name in ranges if name in own):
                    raise InputError(
                        channel.field, f"names the parameter {name!r} again; take the dots out of the names"
                    )
                channels.append(channel)
                own |= ranges
                _check_ranges(len(own))
        used = {name for channel in channels for name in (channel.output, channel.source)}
        for kind, names in (("output", self.outputs), ("input", self.inputs), ("load", self.loads)):
            for name in (name for name in names if name not in used):
                raise InputError(
                    FIELD, f"has no entry for the {kind} {name!r}; add one, or remove it from plant.{kind}s"
                )
        settle(self, channels=tuple(channels), transfer_functions=plain)
        return own

    def _read_parameters(self, own: dict[str, tuple[float, float]]) -> None:
        given = self.parameter_set
        shared = _shared_ranges({} if given is None else given)
        used = set[str]()
        for channel in self.channels:
            for key, value in channel.values.items():
                used |= value.terms.keys()
                for name in (name for name in value.terms if name not in shared and name not in own):
                    cure = f"give its range in {SET_FIELD}.bounds" + (f", or {suggest(name, shared)}" if shared else "")
                    raise InputError(f"{channel.field}.{key}.{name}", f"is no parameter; {cure}")
        if isinstance(given, _WholeSet):
            shared = {name: ends for name, ends in shared.items() if name in used and name not in own}
        for name in shared:
            if name in own or name not in used:
                problem = "has a range in its entry; change it there" if name in own else "is in no entry; remove it"
                raise InputError(f"{SET_FIELD}.bounds.{name}", problem)
        ranges = shared | own
        _check_ranges(len(ranges))
        low, high = np.reshape(list(ranges.values()), (-1, 2)).T
        unit = Polytope.box(-np.ones(len(low)), np.ones(len(low)))
        whole = _WholeSet((low + high) / 2, (high - low) / 2, unit, names=tuple(ranges))
        settle(self, shared=shared, ranges=ranges, parameters=tuple(ranges), parameter_set=whole)


def check_counts(inputs: Any, outputs: Any, loads: Any) -> None:
    """Raise if a matrix has too many rows or columns. Call it before any work on the entries."""
    for kind, given, most in (("inputs", inputs, MAX_INPUTS), ("outputs", outputs, MAX_STATES)):
        if isinstance(given, str | Mapping) or not isinstance(given, Collection) or not 0 < len(given) <= most:
            raise InputError(f"plant.{kind}", f"give a list of 1 to {most} names")
    check_load_count(loads)


def _shared_ranges(given: Any) -> dict[str, tuple[float, float]]:
    if isinstance(given, Mapping) and len(given) > MAX_PARAMETERS:
        problem = f"has {len(given)} parameters; the most is {MAX_PARAMETERS}"
        raise InputError(SET_FIELD, f"{problem}. Give a range in its entry for each that only one value uses")
    box = ParameterSet.box(given) if isinstance(given, Mapping) else given
    if not isinstance(box, ParameterSet) or not box.is_box or box.radius is not None or len(box.names) != box.dimension:
        raise InputError(SET_FIELD, "of a transfer matrix holds only bounds by name; give {e1: [-1, 1]}")
    ends = [given[name] for name in box.names] if isinstance(given, Mapping) else box.bounds
    return {name: (float(low), float(high)) for name, (low, high) in zip(box.names, ends, strict=True)}


def _check_ranges(count: int) -> None:
    if count > MAX_RANGES:
        raise InputError(FIELD, f"has over {MAX_RANGES} ranges, which is the most; give single numbers for some")
