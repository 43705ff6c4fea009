"""What every kind of plant tells limits, controllers, simulations and reports about itself."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Protocol

import numpy as np

from ampc_pyomo.arrays import Array, by_name
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.plant.loads import Load
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.tolerances import MAX_SENSORS


class Process(Protocol):
    """The true plant during one simulated run."""

    @property
    def start(self) -> Array:
        """The variables at step 0."""

    def advance(self, k: int, now: Array, u: Array, push: Array) -> Array:
        """The variables at step k + 1, under the input ``u`` after its ``delay``, and a disturbance on the states."""


class AnyPlant(ABC):
    """A plant of any kind, in the user's names and absolute units.

    Its ``variables`` are what a run records, and what limits, weights, setpoints and sensors are linear in: its
    states, and after them whatever else it computes.
    """

    states: Sequence[str]
    inputs: Sequence[str]
    outputs: Any  # names, or a mapping by name
    parameters: Any  # likewise
    parameter_set: ParameterSet
    loads: Mapping[str, Load]
    measured: Sequence[str] | None
    noise: Any  # a bound per sensor
    disturbance: Any  # a bound per state and step
    drift: Any  # a bound per parameter and step
    delay: Any  # whole samples per input
    operating_point: Any  # of the variables, then the inputs; the input before the first step is this one
    sample_time: float | None
    units: Mapping[str, str]
    rests: ClassVar[bool] = True  # whether the operating point is a steady state, and so must keep the limits
    ranges_field: ClassVar[str] = "plant.parameter_set"  # what messages call the parameters' ranges

    @property
    def variables(self) -> tuple[str, ...]:
        return tuple(self.states)

    @property
    def sensors(self) -> tuple[str, ...]:
        """What a reading holds, in order."""
        return tuple((self.states or self.outputs) if self.measured is None else self.measured)

    @property
    def signals(self) -> tuple[str, ...]:
        """Every name that can take a limit or a setpoint."""
        return tuple(dict.fromkeys((*self.variables, *self.inputs, *self.outputs)))

    @property
    def x_operating(self) -> Array:
        return self.operating_point[: len(self.variables)]

    @property
    def u_operating(self) -> Array:
        return self.operating_point[len(self.variables) :]

    @cached_property
    def sensor_rows(self) -> Array:
        """C, with which a reading without noise is C times the variables."""
        return np.array([self.signal(name, "plant.measured")[: len(self.variables)] for name in self.sensors])

    def signal(self, name: str, where: str) -> Array:
        """The row that picks a named signal from (variables, inputs).

        Args:
            name: One of ``signals``.
            where: The field that an error names.
        """
        names = [*self.variables, *self.inputs]
        if name not in names:
            raise InputError(where, f"unknown name {name!r}; {suggest(name, self.signals)}")
        return np.eye(1, len(names), names.index(name))[0]

    @abstractmethod
    def process(self, x0: Array, parameters: Array, loads: Array) -> Process:
        """The true plant, for a simulation.

        Args:
            x0: The states at step 0.
            parameters: θ*, one row per step.
            loads: Their values, one row per step and one more for the end.
        """

    @abstractmethod
    def steady_balance(self, theta: Array, loads: Array) -> Array:
        """M with M · (variables, inputs, 1) = 0 at a steady state, in deviations from the operating point.

        A run's cost is measured from there. Without rows, it is measured from the setpoints and the operating point.

        Args:
            theta: The parameters.
            loads: The loads' values.
        """

    def initial_state(self, x0: Any) -> Array:
        """A simulation's start, checked.

        Args:
            x0: As the user gave it.
        """
        if x0 is None and self.states:
            raise InputError("simulation.x0", f"is missing; give values for {', '.join(self.states)}")
        if x0 is not None and not self.states:
            raise InputError("simulation.x0", "has no meaning for a plant that starts at rest; remove it")
        return by_name(x0, self.states, "simulation.x0") if self.states else np.zeros(0)

    @property
    def default_parameters(self) -> Mapping[str, float]:
        """The true values that a simulation may leave out."""
        return {}

    def disturbance_bound(self, x: Array, u: Array, loads: Array) -> Array:
        """The bound on each state's disturbance over one sample, with any model error.

        Args:
            x: The variables.
            u: The input after its delay.
            loads: The loads' values.
        """
        return self.disturbance

    @property
    def resting(self) -> np.ndarray:
        """Which states are taken to be at rest at the first step."""
        return np.zeros(len(self.states), dtype=bool)

    def motion_at_start(self, x0: Array, theta: Array, loads: Array) -> Array:
        """How far each state moves in a sample under the operating input. At rest, that is within its disturbance.

        Args:
            x0: The states at step 0.
            theta: The true parameters there.
            loads: The loads' values there.
        """
        process = self.process(x0, theta[None], np.array([loads] * 2))
        return process.advance(0, process.start, self.u_operating, 0 * x0)[: len(x0)] - x0

    def advice(self, limits: Any) -> str:
        """What else to try when no design is found, if the plant's origin suggests something.

        Args:
            limits: Those that the design was to keep.
        """
        return ""

    def start_cautions(self, x0: Array, theta: Array, loads: Array) -> list[str]:
        """How a simulation's start breaks what the plant states about it.

        Args:
            x0: The states at step 0.
            theta: The true parameters there.
            loads: The loads' values there.
        """
        return []


def checked_sensors(measured: Any, known: Collection[str]) -> tuple[str, ...] | None:
    """``plant.measured`` as a tuple of names from ``known``."""
    if measured is None:
        return None
    if isinstance(measured, str | Mapping) or not isinstance(measured, Collection) or not len(measured):
        raise InputError("plant.measured", f"give a list of one or more of {', '.join(known)}")
    if len(measured) > MAX_SENSORS:
        raise InputError("plant.measured", f"has {len(measured)} sensors; the most is {MAX_SENSORS}")
    for name in measured:
        if not isinstance(name, str) or name not in known:
            raise InputError("plant.measured", f"{name!r} is no state or output; {suggest(name, known)}")
    for name, count in Counter(measured).items():
        if count > 1:
            raise InputError("plant.measured", f"lists {name!r} twice; give a second sensor an output of its own")
    return tuple(measured)


def check_names(groups: Mapping[str, Any], units: Collection[str]) -> None:
    """Raise unless the names, by kind, are distinct texts, and ``units`` speaks only of them."""
    seen: set[str] = set()
    for kind, names in groups.items():
        for name in names:
            if not isinstance(name, str) or not name.strip():
                raise InputError(f"plant.{kind}", f"{name!r} is not a name; give some text")
            if name in seen:
                raise InputError(f"plant.{kind}", f"the name {name!r} is used twice; rename one")
            seen.add(name)
    for name in units:
        if name not in seen and name != "time":
            raise InputError(f"plant.units.{name}", f"unknown name; {suggest(name, [*sorted(seen), 'time'])}")
