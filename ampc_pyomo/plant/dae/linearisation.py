"""The uncertain linear plant that stands for a nonlinear Pyomo.DAE model."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ampc_pyomo.arrays import Array, as_array, by_name
from ampc_pyomo.errors import InputError, SolverError, suggest
from ampc_pyomo.plant.dae.catalogue import Catalogue
from ampc_pyomo.plant.dae.dynamics import Dynamics
from ampc_pyomo.plant.dae.integration import ACCURACY, Flow
from ampc_pyomo.plant.dae.reader import Equations, read_equations
from ampc_pyomo.plant.dae.region import Interval, operating_region, region_limits, with_path_limits
from ampc_pyomo.plant.dae.remainder import SAFETY_FACTOR, SampledBound, bound_remainder
from ampc_pyomo.plant.dae.steady import steady_state
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.plant import Parameter, Plant
from ampc_pyomo.plant.sampling import sampled


@dataclass(frozen=True, eq=False)
class Linearisation:
    """What :func:`from_pyomo` returns.

    Attributes:
        plant: The discrete-time plant to control. Its ``disturbance`` and ``model_error`` cover the nonlinear
            model within ``region``. That bound is sampled, not proven.
        limits: The limits, which keep the plant within ``region``.
        continuous: The continuous-time linearisation, with no bound on its error.
        region: ``(low, high)`` of each state and input.
        samples: How many points the bound rests on.
    """

    plant: Plant
    limits: Limits
    continuous: Plant
    region: Mapping[str, Interval]
    samples: int
    _flow: Flow = field(repr=False)
    _origin: Array = field(repr=False)

    def simulator(
        self, values: Mapping[str, float | Callable[[int], float]] | None = None
    ) -> Callable[[Array, Array, int], Array]:
        """The nonlinear model over one sample, as ``(x, u, step) -> next x``, for ``simulate(plant=...)``.

        Args:
            values: The true parameters and disturbances by name: each a number, or a function of the step.
                Those left out keep their values in the model.
        """
        plant, true = self.plant, dict(values or {})
        sloped = len(plant.operating_point)
        names = self._flow.dynamics.given[sloped:]
        defaults = dict(zip(names, self._origin[sloped:], strict=True))

        def uncertain(step: int) -> Array:
            now = {name: value(step) if callable(value) else value for name, value in true.items()}
            return by_name(defaults | now, names, "values")

        def advance(x: Array, u: Array, step: int) -> Array:
            point = np.concatenate([by_name(x, plant.states, "x"), by_name(u, plant.inputs, "u"), uncertain(step)])
            return self._flow(point[None])[0]

        by_name({name: 0.0 if callable(value) else value for name, value in true.items()}, names, "values", 0.0)
        return advance

    def __repr__(self) -> str:
        plant = self.plant
        reach = np.abs(np.array(list(self.region.values())).T - plant.operating_point).max(axis=0)
        errors = zip(plant.disturbance, plant.disturbance + plant.model_error @ reach, strict=True)
        notes = [f"; error per step {near:.2g} there, {far:.2g} at most" for near, far in errors]
        lines = [f"Linearisation of a Pyomo model, with sample time {plant.sample_time:g}"]
        for (name, (low, high)), value, note in zip(
            self.region.items(), plant.operating_point, notes + [""] * len(plant.inputs), strict=True
        ):
            steady = f"{value:.6g} {plant.units.get(name, '')}".rstrip()
            lines.append(f"  {name} in [{low:g}, {high:g}], steady at {steady}{note}")
        if plant.parameters:
            lines.append(f"  {plant.parameter_set!r}")
        lines.append(
            f"The error bound is sampled, not proven: {self.samples} points, safety factor {SAFETY_FACTOR}.\n"
            "It holds only within these ranges, which `limits` enforces."
        )
        return "\n".join(lines)


def from_pyomo(
    model: Any,
    states: Any,
    inputs: Any,
    parameters: Any = None,
    sample_time: float | None = None,
    *,
    disturbances: Any = None,
    steady: Any = None,
    limits: Limits | Mapping[str, Any] | None = None,
    region: Any = None,
    drift: Any = None,
    noise: Any = None,
    units: Mapping[str, str] | None = None,
) -> Linearisation:
    """Linearise and sample a Pyomo.DAE model of index one at most, and bound what that leaves out.

        x⁺ = A(θ) x + B(θ) u + offset(θ) + w,    |w| ≤ disturbance + model_error · |(x, u)|

    The bound on w covers the nonlinear model throughout the region, for all parameters and disturbances in
    their ranges. It is fitted to samples and multiplied by a safety factor: it is not proven. The model is
    only read. Names are the model's own, without the time index. Where a mapping is asked for, its keys are
    names or indexed components; Pyomo's scalars cannot be keys, so give those by name or in a list of pairs.

    Args:
        states: The differential Vars: components, slices or names.
        inputs: Vars or mutable Params, held over each sample.
        parameters: ``(low, high)`` of each mutable Param or fixed Var that is unknown and is to be learned.
        sample_time: In the model's unit of time. Required.
        disturbances: ``(low, high)`` of each one that may take any value at every step.
        steady: Values of states or inputs to pin at the steady state. If no state is pinned, the inputs keep
            their values in the model; otherwise all that is not pinned may move.
        limits: A :class:`Limits`, or ``(low, high)`` by name, in place of the Vars' bounds.
        region: ``(low, high)`` of states and inputs, where the bound must hold. The default is the limits.
        drift, noise: Bounds by name on each parameter's change per step and each state's measurement error.
        units: Text to print beside each name and ``"time"``, in place of the model's Pyomo units.

    >>> import pyomo.dae as dae
    >>> m = pyo.ConcreteModel()
    >>> m.t = dae.ContinuousSet(bounds=(0, 1))
    >>> m.h, m.q = pyo.Var(m.t, bounds=(1, 9)), pyo.Var(m.t, bounds=(0, 4), initialize=2)
    >>> m.dh, m.valve = dae.DerivativeVar(m.h), pyo.Param(initialize=1, mutable=True)
    >>> m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.dh[t] == m.q[t] - m.valve * pyo.sqrt(m.h[t]))
    >>> from_pyomo(m, [m.h], [m.q], {"valve": (0.9, 1.1)}, sample_time=0.5).plant.x_operating.round(6)
    array([4.])
    """
    if sample_time is None or as_array(sample_time, "sample_time", ()) <= 0:
        raise InputError("sample_time", "give a time above zero, in the model's unit")
    catalogue = Catalogue(model)
    state_names, input_names = catalogue.names(states, "states"), catalogue.names(inputs, "inputs")
    learned, free = (
        _ranges(catalogue, parameters, "parameters"),
        _ranges(catalogue, disturbances, "disturbances"),
    )
    variables = [*state_names, *input_names]
    given = [*variables, *learned, *free]
    for kind, names in (("states", state_names), ("inputs", input_names)):
        if not names:
            raise InputError(kind, "is empty; give at least one")
    if twice := [name for name, count in Counter(given).items() if count > 1]:
        raise InputError(f"model.{twice[0]}", "is listed twice; give it one role")
    equations = read_equations(catalogue, state_names, given)
    dynamics = Dynamics(equations, given)

    if not isinstance(limits, Limits):
        limits = Limits(catalogue.keyed(limits, "limits"))
    box = operating_region(equations, variables, limits, catalogue.keyed(region, "region"))
    ranges = box | learned | free
    origin = _operating_point(dynamics, ranges, state_names, variables, catalogue.keyed(steady, "steady"))
    dynamics.start_from(origin)
    low, high = np.array(list(ranges.values())).T
    constant, *terms = _tangents(dynamics, origin, low, high, len(variables), len(learned))
    continuous = Plant(
        state_names,
        input_names,
        constant.A,
        constant.B,
        dict(zip(learned, terms, strict=True)),
        ParameterSet.box(learned),
        offset=constant.offset,
        noise=catalogue.keyed(noise, "noise"),
        drift=catalogue.keyed(drift, "drift"),
        operating_point=origin[: len(variables)],
        time="continuous",
        sample_time=sample_time,
        units=_units(catalogue, [*variables, *learned], equations) | dict(units or {}),
    )
    linear = sampled(continuous)
    flow = Flow(dynamics, sample_time, (high - low)[: len(state_names)], origin)
    bound = _error_bound(flow, linear, origin, low, high)
    limits = region_limits(limits, box, equations)
    limits = with_path_limits(limits, dynamics, origin, bound.points, len(variables))
    plant = replace(linear, disturbance=bound.constant, model_error=bound.slopes)
    limits.rows(plant)  # refuses unknown names here rather than in the controller
    return Linearisation(plant, limits, continuous, box, len(bound.points), flow, origin)


def _ranges(catalogue: Catalogue, given: Any, where: str) -> dict[str, Interval]:
    ranges = {}
    for name, pair in catalogue.keyed(given, where).items():
        low, high = as_array(pair, f"{where}.{name}", (2,), "(low, high)").tolist()
        if low > high:
            raise InputError(f"{where}.{name}", f"low {low:g} is above high {high:g}; swap them")
        ranges[name] = low, high
    return ranges


def _operating_point(
    dynamics: Dynamics,
    ranges: Mapping[str, Interval],
    states: Sequence[str],
    variables: Sequence[str],
    pinned: Mapping[str, Any],
) -> Array:
    """The steady state, followed by the parameters and disturbances for which it holds."""
    for name in pinned:
        if name not in variables:
            raise InputError(f"steady.{name}", f"is no state or input; {suggest(name, variables)}")
    movable = variables if set(pinned) & set(states) else states
    start, free = [], []
    for name, (low, high) in ranges.items():
        value = dynamics.equations.values.get(name, (low + high) / 2)
        start.append(float(as_array(pinned.get(name, value), f"steady.{name}", ())))
        free.append(name in movable and name not in pinned)
        if not (free[-1] or low <= start[-1] <= high):
            raise InputError(
                f"{'steady' if name in pinned else 'model'}.{name}",
                f"is {start[-1]:g}, outside its range [{low:g}, {high:g}]; change the value or the range",
            )
    return steady_state(dynamics, np.array(start), np.array(free), *np.array(list(ranges.values())).T)


def _tangents(dynamics: Dynamics, origin: Array, low: Array, high: Array, sloped: int, count: int) -> list[Parameter]:
    """The constant term of dx/dt, then each parameter's, which is the secant across its range."""
    n = len(dynamics.equations.rates)
    middle = np.concatenate([origin[:sloped], (low + high)[sloped:] / 2])

    def tangent(point: Array) -> Array:
        matrix = np.column_stack([dynamics.jacobian(point)[:, :sloped], dynamics.rates(point[None])[0]])
        if not np.isfinite(matrix).all():
            raise InputError(
                "model",
                f"has no finite slope at {dynamics.describe(point)}; narrow the ranges, or move the point",
            )
        return matrix

    constant, terms = tangent(middle), []
    for index in range(sloped, sloped + count):
        step = (high - low) / 2 * (np.arange(len(middle)) == index)
        terms.append((tangent(middle + step) - tangent(middle - step)) / (2 * step[index] or 1.0))
        constant = constant - middle[index] * terms[-1]
    return [Parameter(matrix[:, :n], matrix[:, n:-1], matrix[:, -1]) for matrix in (constant, *terms)]


def _error_bound(flow: Flow, linear: Plant, origin: Array, low: Array, high: Array) -> SampledBound:
    """A bound on the distance between the nonlinear model and the linear one after a sample."""
    n, sloped = len(linear.states), len(linear.operating_point)

    def remainder(points: Array) -> Array:
        ones = np.ones((len(points), 1))
        deviation = np.hstack([(points - origin)[:, :sloped], ones])
        theta = np.hstack([ones, points[:, sloped : sloped + len(linear.parameters)]])
        predicted = origin[:n] + np.einsum("sp,pij,sj->si", theta, linear.terms, deviation)
        return flow(points) - predicted

    try:
        return bound_remainder(remainder, origin, low, high, sloped, ACCURACY * flow.scale)
    except SolverError as error:
        raise InputError("region", f"{error}; narrow the region or shorten the sample time") from error


def _units(catalogue: Catalogue, names: Sequence[str], equations: Equations) -> dict[str, str]:
    units = {name: str(unit) for name in names if (unit := catalogue.units(name)) is not None}
    for state, rate in zip(names, equations.rates, strict=False):
        if state in units and catalogue.units(rate) is not None:
            units["time"] = str(pyo.units.get_units(catalogue.units(state) / catalogue.units(rate)))
    return {name: unit for name, unit in units.items() if unit != "dimensionless"}
