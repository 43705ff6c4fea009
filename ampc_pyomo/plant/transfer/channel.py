"""One entry of a transfer matrix, read and checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array, as_array
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.plant.transfer.response import Dynamics

FIELD = "plant.transfer_functions"
KEYS = ("gain", "time_constant", "second_time_constant", "damping", "lead", "dead_time")
Ranges = Mapping[str, tuple[float, float]]
MAX_RANGES = 2000  # their box is stored with a dense row for each face
_LARGEST = 1e30  # products of a few values must not overflow
_DRAWN = 7  # nodes on each range of an envelope
_FORMS = "give a number, a range [low, high], or {nominal: 4, NAME: 2} with NAME in plant.parameter_set"


@dataclass(frozen=True)
class Value:
    """nominal + Σ coefficient · parameter. A range is a parameter of its own, with coefficient 1."""

    nominal: float
    terms: Mapping[str, float]

    def at(self, theta: Mapping[str, float]) -> float:
        return self.nominal + sum(factor * theta[name] for name, factor in self.terms.items())

    def range(self, bounds: Ranges) -> tuple[float, float]:
        ends = [sorted(factor * end for end in bounds[name]) for name, factor in self.terms.items()]
        return self.nominal + sum(low for low, _ in ends), self.nominal + sum(high for _, high in ends)


@dataclass(frozen=True)
class Channel:
    """The transfer function from one input or load, the ``source``, to one output."""

    output: str
    source: str
    values: Mapping[str, Value]
    integrating: bool

    @property
    def field(self) -> str:
        return f"{FIELD}.{self.output}.{self.source}"

    @property
    def gain(self) -> Value:
        return self.values["gain"]

    def dynamics(self, theta: Mapping[str, float]) -> Dynamics:
        return Dynamics.of({key: value.at(theta) for key, value in self.values.items()}, self.integrating)

    def dynamic_ranges(self, bounds: Ranges) -> dict[str, tuple[float, float]]:
        """The range of each value but the gain."""
        return {key: value.range(bounds) for key, value in self.values.items() if key != "gain"}

    def corners(self, bounds: Ranges, nodes: int = 2) -> Dynamics:
        """The dynamics at every corner of those ranges, or on a grid with more nodes on each, as columns."""
        ranges = self.dynamic_ranges(bounds)
        points = np.array(list(product(*(np.unique(np.linspace(*ends, nodes)) for ends in ranges.values()))))
        return Dynamics.of({key: points[:, [i]] for i, key in enumerate(ranges)}, self.integrating)

    def envelope(self, bounds: Ranges, times: Array) -> Array:
        """The lowest and the highest step response on a grid over the ranges, as two rows."""
        responses = np.multiply.outer(self.gain.range(bounds), self.corners(bounds, _DRAWN).step(times))
        responses = responses.reshape(-1, len(times))
        return np.array([responses.min(axis=0), responses.max(axis=0)])


def read_channel(output: str, source: str, entry: Any) -> tuple[Channel, dict[str, Any], dict[str, Any]]:
    """An entry as a channel, as plain data, and the ranges of the parameters that are its own."""
    where, known = f"{FIELD}.{output}.{source}", (*KEYS, "integrating")
    if not isinstance(entry, Mapping):
        raise InputError(where, "give its values by name, such as {gain: 2, time_constant: 10, dead_time: 3}")
    for key in entry:
        if key not in known:
            raise InputError(f"{where}.{key}", f"is unknown; {suggest(key, known)}")
    if entry.get("gain") is None:
        raise InputError(f"{where}.gain", "is missing; give it, or remove the entry if the channel is zero")
    integrating = False if entry.get("integrating") is None else entry["integrating"]
    if not isinstance(integrating, bool | np.bool_):
        raise InputError(f"{where}.integrating", f"is {integrating!r}; give true or false")
    plain = {key: _plain(entry[key], f"{where}.{key}") for key in KEYS if entry.get(key) is not None}
    values, own = {}, {}
    for key, given in plain.items():
        if isinstance(given, dict):
            values[key] = Value(given["nominal"], {name: factor for name, factor in given.items() if name != "nominal"})
        elif isinstance(given, tuple):
            own[name := f"{output}.{source}.{key}"] = given
            values[key] = Value(0.0, {name: 1.0})
        else:
            values[key] = Value(given, {})
    return (
        Channel(output, source, values, bool(integrating)),
        plain | ({"integrating": True} if integrating else {}),
        own,
    )


def check_channel(channel: Channel, bounds: Ranges) -> None:
    """Raise unless the channel is causal, proper and, but for an integrator, stable throughout its ranges."""
    ranges, where = channel.dynamic_ranges(bounds), channel.field
    least = {key: low for key, (low, _) in ranges.items()}
    unstable = "so the channel is unstable; give a value {}, or state the plant in state space"
    for key in ("time_constant", "second_time_constant"):
        if least.get(key, 0.0) < 0:
            raise InputError(f"{where}.{key}", f"can be {least[key]:g}, {unstable.format('of zero or more')}")
    if least.get("dead_time", 0.0) < 0:
        raise InputError(f"{where}.dead_time", f"can be {least['dead_time']:g}, which is negative; give zero or more")
    if "damping" in least:
        if "second_time_constant" in least:
            raise InputError(f"{where}.damping", "cannot go with second_time_constant; keep one of them")
        if least["damping"] <= 0:
            raise InputError(f"{where}.damping", f"can be {least['damping']:g}, {unstable.format('above zero')}")
        if least.get("time_constant", 0.0) <= 0:
            raise InputError(f"{where}.time_constant", "must be above zero beside damping; give τ in τ²s² + 2ζτs + 1")
    lags = least.get("time_constant", 0.0) + least.get("second_time_constant", 0.0)
    if any(ranges.get("lead", ())) and not lags and not channel.integrating:
        raise InputError(f"{where}.lead", "needs a lag, or it would differentiate; give a time_constant above zero")


def _plain(given: Any, where: str) -> float | tuple[float, float] | dict[str, float]:
    if isinstance(given, Mapping):
        if "nominal" not in given:
            raise InputError(f"{where}.nominal", f"is missing; {_FORMS}")
        if len(given) - 1 > MAX_RANGES:
            raise InputError(where, f"names {len(given) - 1} parameters; give at most {MAX_RANGES}")
        return {name: _number(value, f"{where}.{name}") for name, value in given.items()}
    if isinstance(given, str) or not (isinstance(given, Sequence) or np.ndim(given)):
        return _number(given, where)
    if len(given) != 2:
        raise InputError(where, f"has {len(given)} values; {_FORMS}")
    low, high = (_number(end, where) for end in given)
    if low > high:
        raise InputError(where, f"low {low:g} is above high {high:g}; swap them")
    return low, high


def _number(given: Any, where: str) -> float:
    if isinstance(given, bool | np.bool_):
        raise InputError(where, f"is {str(given).lower()}; {_FORMS}")
    if abs(number := float(as_array(given, where, ()))) > _LARGEST:
        raise InputError(where, f"is {number:g}; give at most {_LARGEST:g} in size, in other units if need be")
    return number
