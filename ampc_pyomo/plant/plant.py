"""The uncertain plant, in the user's names and units."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import expm

from ampc_pyomo.arrays import Array, as_array, by_name, settle, whole_number
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.tolerances import MAX_DELAY, MAX_INPUTS, MAX_STATES


@dataclass(frozen=True, eq=False)
class Parameter:
    """What one unit of a parameter adds to the plant's A, B and offset."""

    A: Any = None
    B: Any = None
    offset: Any = None


@dataclass(frozen=True, eq=False)
class Plant:
    """A linear plant that is affine in its uncertain parameters θ.

        x⁺ = A(θ) x + B(θ) u + offset(θ) + w,    |w| ≤ disturbance + model_error · |(x, u)|

    Here x and u are deviations from the operating point, and A(θ) = A + Σ θᵢ Aᵢ. With
    ``time="continuous"`` the matrices and offsets give dx/dt; all bounds still count per sample.
    Vectors are given in order or by name, and are stored as read-only arrays.

    Args:
        parameters: Each parameter's :class:`Parameter`, by name.
        parameter_set: Where θ lies.
        disturbance: A bound per state and step.
        noise: A bound on each state's measurement error.
        drift: A bound on each parameter's change per step. θ never leaves ``parameter_set``.
        model_error: One row per state, one column per state and input.
        delay: Whole samples before an input acts: one number, or one per input.
        operating_point: Values of the states, then the inputs.
        outputs: Named sums of states, such as ``{"total": {"h1": 1, "h2": 1}}``, for setpoints and limits.
        units: Text to print beside each name, and beside ``"time"``.

    >>> Plant(["level"], ["flow"], A=[[0.9]], B=[[0.5]], parameters={"gain": Parameter(B=[[1]])},
    ...       parameter_set=ParameterSet.box({"gain": [-0.1, 0.1]}))
    Plant(states: level; inputs: flow; parameters: gain)
    """

    states: Sequence[str]
    inputs: Sequence[str]
    A: Any
    B: Any
    parameters: Mapping[str, Parameter] = field(default_factory=dict)
    parameter_set: ParameterSet = field(default_factory=lambda: ParameterSet.box([]))
    offset: Any = None
    disturbance: Any = None
    noise: Any = None
    drift: Any = None
    model_error: Any = None
    delay: Any = 0
    operating_point: Any = None
    outputs: Mapping[str, Any] = field(default_factory=dict)
    time: str = "discrete"
    sample_time: float | None = None
    units: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._check_names()
        self._check_time()
        states, inputs = tuple(self.states), tuple(self.inputs)
        central = self._terms(Parameter(self.A, self.B, self.offset), "plant")
        shape = (len(states), len(states) + len(inputs))
        error = np.zeros(shape) if self.model_error is None else self.model_error
        settle(
            self,
            states=states,
            inputs=inputs,
            A=central.A,
            B=central.B,
            offset=central.offset,
            parameters={n: self._terms(p, f"plant.parameters.{n}") for n, p in self.parameters.items()},
            parameter_set=self._named_set(),
            disturbance=by_name(self.disturbance, states, "plant.disturbance", 0.0),
            noise=by_name(self.noise, states, "plant.noise", 0.0),
            drift=by_name(self.drift, tuple(self.parameters), "plant.drift", 0.0),
            model_error=as_array(error, "plant.model_error", shape, "(states × states and inputs)"),
            delay=self._delays(),
            operating_point=by_name(self.operating_point, states + inputs, "plant.operating_point", 0.0),
            outputs={n: by_name(row, states, f"plant.outputs.{n}", 0.0) for n, row in self.outputs.items()},
            units=dict(self.units),
        )
        for bound in ("disturbance", "noise", "drift", "model_error"):
            if (getattr(self, bound) < 0).any():
                raise InputError(f"plant.{bound}", "holds a negative bound; give each as a magnitude")

    @property
    def x_operating(self) -> Array:
        return self.operating_point[: len(self.states)]

    @property
    def u_operating(self) -> Array:
        return self.operating_point[len(self.states) :]

    @cached_property
    def terms(self) -> Array:
        """The matrices [A B offset] of the constant term, then of each parameter."""
        parts = (Parameter(self.A, self.B, self.offset), *self.parameters.values())
        return np.array([np.column_stack([part.A, part.B, part.offset]) for part in parts])

    def transition(self, theta: Array) -> Array:
        """The exact one-sample matrix [A B offset] at θ, with the input held over the sample."""
        matrix = self.terms[0] + np.tensordot(theta, self.terms[1:], 1)
        if self.time == "discrete":
            return matrix
        rows, columns = matrix.shape
        return expm(np.vstack([matrix, np.zeros((columns - rows, columns))]) * self.sample_time)[:rows]

    def advance(self, x: Array, u: Array, theta: Array) -> Array:
        """The next state without disturbance, in absolute units. ``u`` is the input after its delay."""
        deviation = np.concatenate([x - self.x_operating, u - self.u_operating, [1.0]])
        return self.x_operating + self.transition(theta) @ deviation

    def signal(self, name: str, where: str) -> Array:
        """The row that picks a named state, input or output from (x, u)."""
        variables = [*self.states, *self.inputs]
        if name in self.outputs:
            return np.concatenate([self.outputs[name], np.zeros(len(self.inputs))])
        if name not in variables:
            raise InputError(where, f"unknown name {name!r}; {suggest(name, [*variables, *self.outputs])}")
        return np.eye(1, len(variables), variables.index(name))[0]

    def __repr__(self) -> str:
        groups = {"states": self.states, "inputs": self.inputs, "parameters": self.parameters}
        return f"Plant({'; '.join(f'{kind}: ' + ', '.join(names) for kind, names in groups.items() if names)})"

    def _check_names(self) -> None:
        for kind, most in (("states", MAX_STATES), ("inputs", MAX_INPUTS)):
            names = getattr(self, kind)
            if isinstance(names, str) or not 0 < len(names) <= most:
                raise InputError(f"plant.{kind}", f"give a list of 1 to {most} names")
        seen: Counter[str] = Counter()
        for kind in ("states", "inputs", "outputs", "parameters"):
            for name in getattr(self, kind):
                seen[name] += 1
                if not isinstance(name, str) or not name.strip():
                    raise InputError(f"plant.{kind}", f"{name!r} is not a name; give some text")
                if seen[name] > 1:
                    raise InputError(f"plant.{kind}", f"the name {name!r} is used twice; rename one")
        for name in self.units:
            if name not in seen and name != "time":
                raise InputError(f"plant.units.{name}", f"unknown name; {suggest(name, [*seen, 'time'])}")

    def _check_time(self) -> None:
        if self.time not in ("discrete", "continuous"):
            raise InputError("plant.time", f"is {self.time!r}; {suggest(self.time, ['discrete', 'continuous'])}")
        if self.sample_time is None:
            if self.time == "continuous":
                raise InputError("plant.sample_time", "is missing; a continuous-time plant needs one")
        elif as_array(self.sample_time, "plant.sample_time", ()) <= 0:
            raise InputError("plant.sample_time", "must be above zero")

    def _terms(self, given: Parameter, where: str) -> Parameter:
        if not isinstance(given, Parameter):
            raise InputError(where, "must be a Parameter(A=..., B=..., offset=...)")
        n, m = len(self.states), len(self.inputs)
        return Parameter(
            as_array(np.zeros((n, n)) if given.A is None else given.A, f"{where}.A", (n, n), "(states × states)"),
            as_array(np.zeros((n, m)) if given.B is None else given.B, f"{where}.B", (n, m), "(states × inputs)"),
            by_name(given.offset, self.states, f"{where}.offset", 0.0),
        )

    def _named_set(self) -> ParameterSet:
        given, names = self.parameter_set, tuple(self.parameters)
        if not isinstance(given, ParameterSet):
            raise InputError("plant.parameter_set", "build it with ParameterSet.ball, .box or .hull")
        if given.names and given.names != names and given.is_box:
            low, high = (
                by_name(dict(zip(given.names, side, strict=True)), names, "plant.parameter_set.bounds")
                for side in given.bounds.T
            )
            given = ParameterSet.box(np.column_stack([low, high]))
        if given.dimension != len(names):
            raise InputError(
                "plant.parameter_set",
                f"covers {given.dimension} parameters but the plant has {len(names)}; give a range for each",
            )
        return replace(given, names=names)

    def _delays(self) -> tuple[int, ...]:
        given = [self.delay] * len(self.inputs) if np.isscalar(self.delay) else self.delay
        samples = by_name(given, self.inputs, "plant.delay", 0.0).tolist()
        return tuple(whole_number(int(d) if d % 1 == 0 else d, "plant.delay", 0, MAX_DELAY) for d in samples)
