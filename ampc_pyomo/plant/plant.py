"""The uncertain plant, in the user's names and units."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.linalg import expm

from ampc_pyomo.arrays import Array, as_array, by_name, labelled_matrix, settle, whole_number
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.plant.description import AnyPlant, Process, check_names, checked_sensors
from ampc_pyomo.plant.linear_process import LinearProcess
from ampc_pyomo.plant.loads import Load, checked_loads, load_nominals, take_nominals
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.start import checked_start_bounds, resting_states, start_cautions
from ampc_pyomo.tolerances import MAX_DELAY, MAX_INPUTS, MAX_STATES

_ROUNDING = 4 * np.finfo(float).eps


@dataclass(frozen=True, eq=False)
class Parameter:
    """What one unit of a parameter adds to the plant.

    Args:
        A: To A, states × states.
        B: To B, states × inputs.
        offset: To the offset, per state.
        loads: To the columns of some loads, by the load's name.

    >>> Parameter(B=[[0.5]]).A is None
    True
    """

    A: Any = None
    B: Any = None
    offset: Any = None
    loads: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Plant(AnyPlant):
    """A linear plant that is affine in its uncertain parameters θ.

        x⁺ = A(θ) x + B(θ) u + E(θ) d + offset(θ) + w,    |w| ≤ disturbance + model_error · |(x, u)|

    Here x, u and the loads d are deviations from the operating point, and A(θ) = A + Σ θᵢ Aᵢ. Vectors are given
    in order or by name, and matrices in order or labelled. All are stored as read-only arrays.

    Args:
        states: The states' names.
        inputs: The inputs' (MVs') names.
        A: States × states.
        B: States × inputs.
        parameters: Each parameter's :class:`Parameter`, by name.
        parameter_set: Where θ lies.
        offset: A constant per state.
        disturbance: A bound per state and step.
        noise: A bound on each sensor's error.
        drift: A bound on each parameter's change per step. θ never leaves ``parameter_set``.
        model_error: One row per state, one column per state and input.
        delay: Whole samples before an input acts: one number, or one per input.
        operating_point: Values of the states, then the inputs. By name it may give loads too.
        outputs: Named sums of states, such as ``{"total": {"h1": 1, "h2": 1}}``, for sensors, weights, setpoints
            and limits.
        time: With ``"continuous"`` the matrices and offsets give dx/dt. All bounds still count per sample.
        sample_time: The time between steps. A continuous-time plant needs it.
        units: Text to print beside each name, and beside ``"time"``.
        measured: The states or outputs that have a sensor, in the order of a reading. By default, every state.
        start_bounds: ``(low, high)`` of unmeasured states at the first step, by name. Those left out are at rest.
        loads: Each :class:`Load`, by name.

    Raises:
        InputError: A field is malformed. The message names it and the cure.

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
    measured: Sequence[str] | None = None
    start_bounds: Mapping[str, Any] = field(default_factory=dict)
    loads: Mapping[str, Load] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._check_sizes()
        states, inputs = tuple(self.states), tuple(self.inputs)
        point, loads = take_nominals(self.operating_point, checked_loads(self.loads, states))
        settle(self, loads=loads)
        kinds = ("states", "inputs", "outputs", "parameters", "loads")
        check_names({kind: getattr(self, kind) for kind in kinds}, self.units)
        self._check_time()
        settle(self, measured=checked_sensors(self.measured, [*states, *self.outputs]))
        central = self._terms(Parameter(self.A, self.B, self.offset), "plant")
        error = np.zeros((len(states), len(states) + len(inputs))) if self.model_error is None else self.model_error
        # Zeros fit any sensors, so that `replace` can change those.
        noise = None if isinstance(self.noise, np.ndarray) and not self.noise.any() else self.noise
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
            noise=by_name(noise, self.sensors, "plant.noise", 0.0),
            drift=by_name(self.drift, tuple(self.parameters), "plant.drift", 0.0),
            model_error=labelled_matrix(
                error, states, states + inputs, "plant.model_error", "(states × states and inputs)"
            ),
            delay=self._delays(),
            operating_point=by_name(point, states + inputs, "plant.operating_point", 0.0),
            outputs={n: by_name(row, states, f"plant.outputs.{n}", 0.0) for n, row in self.outputs.items()},
            units=dict(self.units),
            start_bounds=checked_start_bounds(self.start_bounds, states),
        )
        for bound in ("disturbance", "noise", "drift", "model_error"):
            values = getattr(self, bound)
            # A computed bound of zero can come out below it by rounding.
            if (values < -_ROUNDING * values.max(initial=1.0)).any():
                raise InputError(f"plant.{bound}", "holds a negative bound; give each as a magnitude")
            settle(self, **{bound: as_array(np.abs(values), f"plant.{bound}")})

    @cached_property
    def terms(self) -> Array:
        """The matrices [A B offset] of the constant term, then of each parameter."""
        parts = (Parameter(self.A, self.B, self.offset), *self.parameters.values())
        return np.array([np.column_stack([part.A, part.B, part.offset]) for part in parts])

    @cached_property
    def load_terms(self) -> Array:
        """The loads' columns E of the constant term, then of each parameter."""
        none, shape = np.zeros(len(self.states)), (len(self.terms), len(self.loads), len(self.states))
        stated = [{name: load.B for name, load in self.loads.items()}, *(p.loads for p in self.parameters.values())]
        return np.reshape([[part.get(name, none) for name in self.loads] for part in stated], shape).swapaxes(1, 2)

    def transition(self, theta: Array, loads: Array | None = None) -> Array:
        """The exact one-sample matrix [A B offset], with the input and the loads held over the sample.

        Args:
            theta: The parameters, in order.
            loads: The loads' values, whose effect joins the offset. By default the nominal ones.
        """
        return self.transitions(np.asarray(theta, dtype=float)[None], None if loads is None else np.array([loads]))(0)

    def transitions(self, parameters: Array, loads: Array | None = None) -> Callable[[int], Array]:
        """Each step's :meth:`transition`, sampled only once where θ is constant.

        Args:
            parameters: One row per step.
            loads: One row per step.
        """
        constant = self._sampled(parameters[0]) if (parameters == parameters[0]).all() else None
        width, nominal = self.terms.shape[2], load_nominals(self.loads)

        def at(k: int) -> Array:
            whole = self._sampled(parameters[k]) if constant is None else constant
            matrix = whole[:, :width].copy()
            if loads is not None and self.loads:
                matrix[:, -1] += whole[:, width:] @ (loads[k] - nominal)
            return matrix

        return at

    def advance(self, x: Array, u: Array, theta: Array, loads: Any = None) -> Array:
        """The next state without disturbance, in absolute units.

        Args:
            x: The state.
            u: The input after its delay.
            theta: The parameters, in order.
            loads: Every load's value, in order or by name. By default the nominal ones.
        """
        deviation = np.concatenate([x - self.x_operating, u - self.u_operating, [1.0]])
        values = None if loads is None else by_name(loads, tuple(self.loads), "loads")
        return self.x_operating + self.transition(theta, values) @ deviation

    def signal(self, name: str, where: str) -> Array:
        if name in self.outputs:
            return np.concatenate([self.outputs[name], np.zeros(len(self.inputs))])
        return super().signal(name, where)

    def process(self, x0: Array, parameters: Array, loads: Array) -> Process:
        return LinearProcess(x0, self.operating_point, self.transitions(parameters, loads))

    def steady_balance(self, theta: Array, loads: Array) -> Array:
        return self.transition(theta, loads) - np.eye(*self.terms.shape[1:])

    def disturbance_bound(self, x: Array, u: Array, loads: Array) -> Array:
        by_loads = (
            load.model_error * abs(d - load.nominal) for load, d in zip(self.loads.values(), loads, strict=True)
        )
        return sum(by_loads, self.disturbance + self.model_error @ np.abs(np.append(x, u) - self.operating_point))

    @property
    def resting(self) -> np.ndarray:
        return resting_states(self)

    def start_cautions(self, x0: Array, theta: Array, loads: Array) -> list[str]:
        return start_cautions(self, x0, self.advance(x0, self.u_operating, theta, loads))

    def __repr__(self) -> str:
        groups = {"states": self.states, "inputs": self.inputs, "parameters": self.parameters, "loads": self.loads}
        return f"Plant({'; '.join(f'{kind}: ' + ', '.join(names) for kind, names in groups.items() if names)})"

    def _sampled(self, theta: Array) -> Array:
        """[A B offset E] over one sample."""
        terms = np.concatenate([self.terms, self.load_terms], axis=2)
        matrix = terms[0] + np.tensordot(theta, terms[1:], 1)
        if self.time == "discrete":
            return matrix
        rows, columns = matrix.shape
        return expm(np.vstack([matrix, np.zeros((columns - rows, columns))]) * self.sample_time)[:rows]

    def _check_sizes(self) -> None:
        for kind, most in (("states", MAX_STATES), ("inputs", MAX_INPUTS)):
            names = getattr(self, kind)
            if isinstance(names, str) or not 0 < len(names) <= most:
                raise InputError(f"plant.{kind}", f"give a list of 1 to {most} names")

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
        states, inputs = self.states, self.inputs
        for name in given.loads.keys() - self.loads.keys():
            raise InputError(f"{where}.loads.{name}", f"is no load; {suggest(name, self.loads)}")
        A = np.zeros((len(states), len(states))) if given.A is None else given.A
        B = np.zeros((len(states), len(inputs))) if given.B is None else given.B
        return Parameter(
            labelled_matrix(A, states, states, f"{where}.A", "(states × states)"),
            labelled_matrix(B, states, inputs, f"{where}.B", "(states × inputs)"),
            by_name(given.offset, states, f"{where}.offset", 0.0),
            {name: by_name(column, states, f"{where}.loads.{name}", 0.0) for name, column in given.loads.items()},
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
