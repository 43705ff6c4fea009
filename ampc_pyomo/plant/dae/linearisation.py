"""The uncertain linear plant that stands for a nonlinear Pyomo.DAE model."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import InputError, SolverError
from ampc_pyomo.plant.dae.catalogue import Catalogue
from ampc_pyomo.plant.dae.dynamics import Dynamics
from ampc_pyomo.plant.dae.integration import ACCURACY, Flow
from ampc_pyomo.plant.dae.region import closed_region, operating_region, region_limits, with_path_limits
from ampc_pyomo.plant.dae.remainder import SAFETY_FACTOR, SampledBound, bound_remainder
from ampc_pyomo.plant.dae.simulator import Simulator, Values, with_outputs
from ampc_pyomo.plant.dae.statement import Interval, Statement, read_statement
from ampc_pyomo.plant.dae.steady import operating_point
from ampc_pyomo.plant.dae.tangents import linear_plant, sampled_terms, tangents
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.plant.plant import Plant

_COARSEST = 1e-4  # of a state's range: the most error in a step of the integration, however large the bound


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

    def simulator(self, values: Values | None = None) -> Simulator:
        """The nonlinear model over one sample, as ``(x, u, step) -> next x``, for ``simulate(plant=...)``.

        Args:
            values: The true parameters and disturbances by name: each a number, or a function of the step.
                Those left out keep their values in the model.
        """
        return Simulator(self.plant, self._flow, self._origin, values or {})

    def __repr__(self) -> str:
        plant, names = self.plant, (*self.plant.states, *self.plant.inputs)
        point = dict(zip(names, plant.operating_point, strict=True))
        reach = [np.abs(np.subtract(self.region.get(name, value), value)).max() for name, value in point.items()]
        errors = zip(plant.disturbance, plant.disturbance + plant.model_error @ reach, strict=True)
        notes = [f"; error per step {near:.2g} there, {far:.2g} at most" for near, far in errors]
        lines = [f"Linearisation of a Pyomo model, with sample time {plant.sample_time:g}"]
        for (name, value), note in zip(point.items(), notes + [""] * len(plant.inputs), strict=True):
            where = " in [{:g}, {:g}],".format(*self.region[name]) if name in self.region else ""
            steady = f"{value:.6g} {plant.units.get(name, '')}".rstrip()
            lines.append(f"  {name}{where} steady at {steady}{note}")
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
    outputs: Any = None,
    measured: Any = None,
    start_bounds: Any = None,
    loads: Any = None,
) -> Linearisation:
    """Linearise and sample a Pyomo.DAE model of index one at most, and bound what that leaves out.

        x⁺ = A(θ) x + B(θ) u + offset(θ) + w,    |w| ≤ disturbance + model_error · |(x, u)|

    The bound on w covers the nonlinear model throughout the region, for all parameters and disturbances in
    their ranges. It is fitted to samples and multiplied by a safety factor: it is not proven. The model is
    only read. Names are the model's own, without the time index. Where a mapping is asked for, its keys are
    names or indexed components; Pyomo's scalars cannot be keys, so give those by name or in a list of pairs.

    Args:
        model: A ConcreteModel, discretised in time or not.
        states: The differential Vars: components, slices or names. None stands for all of them.
        inputs: Vars or mutable Params, held over each sample.
        parameters: ``(low, high)`` of each mutable Param or fixed Var that is unknown and is to be learned.
        sample_time: In the model's unit of time. Required.
        disturbances: ``(low, high)`` of each one that may take any value at every step.
        steady: Values of states, inputs or algebraic variables to pin at the steady state. If only inputs are pinned,
            the others keep their values in the model; otherwise all that is not pinned may move.
        limits: A :class:`Limits`, or ``(low, high)`` by name, in place of the Vars' bounds.
        region: ``(low, high)`` of states and inputs, where the bound must hold. The default is the limits.
        drift: A bound on each parameter's change per step.
        noise: A bound on each sensor's error.
        units: Text to print beside each name and ``"time"``, in place of the model's Pyomo units.
        outputs: The algebraic Vars and named Expressions that are to take weights and setpoints. With those that have
            a sensor, they follow the differential states among the plant's states.
        measured: The states, algebraic Vars and Expressions that have a sensor, in the order of a reading. By default,
            all of the plant's states.
        start_bounds: ``(low, high)`` at the first step of states that have no sensor. Those left out are at rest.
        loads: A :class:`Load`, or a mapping of its fields, for each Param or fixed Var that is an outside signal.

    Returns:
        The plant with its limits and a simulator.

    Raises:
        InputError: The model cannot be read, has no steady state in the region, or an argument is malformed.

    >>> import pyomo.dae as dae, pyomo.environ as pyo
    >>> m = pyo.ConcreteModel()
    >>> m.t = dae.ContinuousSet(bounds=(0, 1))
    >>> m.h, m.q = pyo.Var(m.t, bounds=(1, 9)), pyo.Var(m.t, bounds=(0, 4), initialize=2)
    >>> m.dh, m.valve = dae.DerivativeVar(m.h), pyo.Param(initialize=1, mutable=True)
    >>> m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.dh[t] == m.q[t] - m.valve * pyo.sqrt(m.h[t]))
    >>> from_pyomo(m, [m.h], [m.q], {"valve": (0.9, 1.1)}, sample_time=0.5).plant.x_operating.round(6)
    array([4.])
    """
    arguments = dict(locals())
    stated = read_statement(Catalogue(model), **arguments)
    equations, tables, limits = stated.equations, stated.tables, stated.limits
    n, m, outputs = len(stated.states), len(stated.inputs), stated.outputs
    loaded = {name: load.range for name, load in stated.loads.items()}
    dynamics = Dynamics(equations, [*stated.states, *stated.inputs, *loaded, *stated.parameters, *stated.disturbances])

    box, uncertain = operating_region(stated), {**loaded, **stated.parameters, **stated.disturbances}
    values = equations.values | {name: load.nominal for name, load in stated.loads.items()}
    origin = operating_point(dynamics, box | uncertain, values, n, m, tables["steady"])
    dynamics.start_from(origin)
    box = closed_region(box, stated, dynamics, origin)
    low, high = np.array(list((box | uncertain).values())).T
    slopes = tangents(dynamics, stated, origin, low, high)
    terms = sampled_terms(stated, slopes)
    flow = Flow(dynamics, stated.sample_time, (high - low)[:n], origin)
    steady = np.concatenate([origin[:n], dynamics.levels(outputs, origin[None])[0], origin[n : n + m]])
    bound = _error_bound(flow, stated, terms, steady, origin, low, high)
    limits = with_path_limits(region_limits(limits, box, stated), dynamics, origin, bound.points, stated)
    plant = linear_plant(stated, terms, steady, bound)
    continuous = linear_plant(stated, slopes[:, :n], origin[: n + m], None)
    limits.rows(plant)  # refuses unknown names here rather than in the controller
    return Linearisation(plant, limits, continuous, box, len(bound.points), flow, origin)


def _error_bound(
    flow: Flow, stated: Statement, terms: Array, steady: Array, origin: Array, low: Array, high: Array
) -> SampledBound:
    """A bound on the distance between the nonlinear model and the linear one after a sample."""
    n, (count, rows, columns) = len(stated.states), terms.shape
    sloped, flat = columns - 1, terms.transpose(2, 0, 1).reshape(columns, -1)

    def remainder(points: Array, slack: float) -> Array:
        ones = np.ones((len(points), 1))
        each = (np.hstack([(points - origin)[:, :sloped], ones]) @ flat).reshape(len(points), count, rows)
        predicted = steady[:rows] + np.einsum("sp,spi->si", np.hstack([ones, points[:, sloped:][:, : count - 1]]), each)
        if not np.isfinite(ends := with_outputs(flow, stated.outputs, points, min(slack * ACCURACY, _COARSEST))).all():
            raise SolverError(
                f"{stated.outputs[np.argmin(np.isfinite(ends[:, n:]).all(axis=0))]} is undefined in part of the region"
            )
        return ends - predicted

    spans = np.abs(terms[0, n:, :sloped]) @ (high - low)[:sloped] + ACCURACY * np.abs(steady[n:rows])
    try:
        return bound_remainder(
            remainder, origin, low, high, sloped, ACCURACY * np.append(flow.scale, np.where(spans > 0, spans, 1.0))
        )
    except SolverError as error:
        cure = "narrow the region or shorten the sample time, or use a NonlinearPlant, which needs no region"
        raise InputError("region", f"{error}; {cure}") from error
