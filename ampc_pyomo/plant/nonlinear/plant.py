"""The user's Pyomo.DAE model as a plant."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array, as_array, by_name
from ampc_pyomo.errors import InputError, SolverError, suggest
from ampc_pyomo.plant.dae.catalogue import Catalogue
from ampc_pyomo.plant.dae.dynamics import Dynamics
from ampc_pyomo.plant.dae.region import filled
from ampc_pyomo.plant.dae.statement import Interval, Statement, read_statement
from ampc_pyomo.plant.dae.steady import operating_point
from ampc_pyomo.plant.description import AnyPlant, Process, check_names, checked_sensors
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.plant.loads import Load, load_nominals
from ampc_pyomo.plant.nonlinear.matching import independent, matched, signals
from ampc_pyomo.plant.nonlinear.motion import ACCURACY, Motion
from ampc_pyomo.plant.nonlinear.process import NonlinearProcess
from ampc_pyomo.plant.nonlinear.sizes import typical_sizes
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.start import checked_start_bounds


class NonlinearPlant(AnyPlant):
    """A Pyomo.DAE model of index one at most, controlled over its whole range with ``guarantee="look_ahead"``.

        0 = f(dx/dt, x, y, u, θ, d),    with x⁺ pushed by w after each sample

    The model is only read. Names are its own without the time index, or a Reference's if it is first given by that.
    The Vars' values at the first time are the start, and the inputs that acted before it. Where a mapping is asked
    for, its keys are names or indexed components; give Pyomo's scalars by name or in a list of pairs.

    Args:
        model: A ConcreteModel, discretised in time or not.
        states: The differential Vars x: components, slices or names. By default, all of them.
        inputs: Vars or mutable Params u, held over each sample.
        parameters: ``(low, high)`` of each mutable Param or fixed Var θ that is to be learned. It may enter in any way.
        sample_time: In the model's unit of time. Required.
        disturbances: ``(low, high)`` of each one that may take any value at every sample. These join ``loads``.
        loads: A :class:`Load`, or a mapping of its fields, for each outside signal d.
        disturbance: A bound on w, by state.
        outputs: The algebraic Vars and named Expressions y to record and plot. Listed or not, each can take a
            limit, a weight and a setpoint.
        measured: The states, algebraic Vars and Expressions that have a sensor, in the order of a reading. By default,
            every state.
        noise: A bound on each sensor's error.
        drift: A bound on each parameter's change per sample.
        start_bounds: ``(low, high)`` at the first step of states that no sensor shows. Those left out are at rest.
        steady: Values of states, inputs or algebraic variables. The start is then the steady state that has them.
        limits: A :class:`Limits`, or ``(low, high)`` by name, in place of the Vars' bounds.
        units: Text to print beside each name and ``"time"``, in place of the model's Pyomo units.

    Attributes:
        limits: The Vars' bounds, the model's inequalities and the given ``limits``.
        variables: The states, and then the algebraic Vars, Expressions and inequalities that can be addressed.

    Raises:
        InputError: The model cannot be read, or an argument is malformed. The message names it and the cure.

    >>> import pyomo.dae as dae, pyomo.environ as pyo
    >>> m = pyo.ConcreteModel()
    >>> m.t = dae.ContinuousSet(bounds=(0, 1))
    >>> m.h, m.q = pyo.Var(m.t, bounds=(0, 9), initialize=4), pyo.Var(m.t, bounds=(0, 4), initialize=2)
    >>> m.dh, m.valve = dae.DerivativeVar(m.h), pyo.Param(initialize=1, mutable=True)
    >>> m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.dh[t] == m.q[t] - m.valve * pyo.sqrt(m.h[t]))
    >>> NonlinearPlant(m, [m.h], [m.q], {"valve": (0.9, 1.1)}, sample_time=1).advance([4], [0], [1]).round(6)
    array([2.25])
    """

    sample_time: float
    rests = False

    def __init__(
        self,
        model: Any,
        states: Any = None,
        inputs: Any = None,
        parameters: Any = None,
        sample_time: float | None = None,
        *,
        disturbances: Any = None,
        loads: Any = None,
        disturbance: Any = None,
        outputs: Any = None,
        measured: Any = None,
        noise: Any = None,
        drift: Any = None,
        start_bounds: Any = None,
        steady: Any = None,
        limits: Limits | Mapping[str, Any] | None = None,
        units: Mapping[str, str] | None = None,
    ) -> None:
        arguments = {name: value for name, value in locals().items() if name not in ("self", "model")}
        self._state(read_statement(Catalogue(model, renames=True), **arguments))

    @classmethod
    def from_statement(cls, statement: Statement) -> "NonlinearPlant":
        """The plant for a model that has been read already.

        Args:
            statement: Another plant's ``statement``, or one that was saved.
        """
        plant = cls.__new__(cls)
        plant._state(statement)
        return plant

    @property
    def variables(self) -> tuple[str, ...]:
        return (*self.states, *self.motion.names)

    def advance(self, x: Any, u: Any, theta: Any = None, loads: Any = None) -> Array:
        """The states one sample later, without ``disturbance``, in absolute units.

        Args:
            x: The states, in order or by name.
            u: The inputs.
            theta: The parameters. By default, the centres of their ranges.
            loads: Every load's value. By default the nominal ones.

        Raises:
            SolverError: The model cannot be integrated from there.
        """
        x, n = by_name(x, self.states, "x"), len(self.states)
        u, theta, loads = self._held(u, theta, loads)
        process = self.process(x, theta[None], loads[None])
        return process.advance(0, process.start, u, np.zeros(n))[:n]

    def steady_state(self, u: Any = None, theta: Any = None, loads: Any = None) -> Array:
        """The states at rest, found by Newton's method from the start. A simulation can begin there.

        Args:
            u: The inputs, in order or by name. By default those that acted before the start.
            theta, loads: As for :meth:`advance`.

        Raises:
            SolverError: None was found, as for a batch or a level.
        """
        n, held = len(self.states), self._held(self.u_operating if u is None else u, theta, loads)
        point, rates = np.concatenate([self.motion.start[:n], *held]), len(self.variables) + np.arange(n)
        if not np.isfinite(x := matched(self.motion, point[None], rates.tolist(), np.zeros((1, n)))[0]).all():
            raise SolverError(f"no steady state was found near {self.motion.dynamics.describe(point)}")
        return x

    def process(self, x0: Array, parameters: Array, loads: Array) -> Process:
        return NonlinearProcess(self.motion, x0[: len(self.states)], self.u_operating, parameters, loads)

    def steady_balance(self, theta: Array, loads: Array) -> Array:
        return np.zeros((0, len(self.operating_point) + 1))

    def initial_state(self, x0: Any) -> Array:
        """A simulation's start.

        Args:
            x0: The states in order; or by name states and algebraic variables, with the rest as in the model.
        """
        n, start, where = len(self.states), self.motion.start, "simulation.x0"
        if x0 is not None and not isinstance(x0, Mapping):
            return by_name(x0, self.states, where)
        given = {name: float(as_array(value, f"{where}.{name}", ())) for name, value in (x0 or {}).items()}
        for name in given.keys() - set(self.variables):
            raise InputError(f"{where}.{name}", f"is no state or algebraic variable; {suggest(name, self.variables)}")
        if given.keys() <= set(self.states):
            return np.array([given.get(name, value) for name, value in zip(self.states, start, strict=False)])
        rows, values = [*map(self.variables.index, given), *range(n)], np.array([*given.values(), *start[:n]])
        chosen = independent(self.motion, start, rows)
        if spare := [name for place, name in enumerate(given) if place not in chosen]:
            raise InputError(f"{where}.{spare[0]}", "follows from the values before it, or from no state; leave it out")
        x = matched(self.motion, start[None], [rows[place] for place in chosen], values[None, chosen])[0]
        if not np.isfinite(x).all():
            raise InputError(where, "no states were found that give these values; give the states themselves")
        return x

    def start_cautions(self, x0: Array, theta: Array, loads: Array) -> list[str]:
        values = dict(zip(self.states, x0, strict=True))
        outside = [name for name, (low, high) in self.start_bounds.items() if not low <= values[name] <= high]
        cautions = [f"simulation.x0 has {', '.join(outside)} outside plant.start_bounds"] if outside else []
        restless = np.abs(self.motion_at_start(x0, theta, loads)) > self.disturbance + ACCURACY * self.motion.scale
        if moving := ", ".join(self.states[i] for i in np.flatnonzero(restless & self.resting).tolist()):
            cautions.append(f"simulation.x0 is not at rest in {moving}, and plant.start_bounds does not cover that")
        return cautions

    @cached_property
    def resting(self) -> np.ndarray:
        return np.isin(len(self.variables) + np.arange(len(self.states)), self.start_rows(self.sensors))

    def motion_at_start(self, x0: Array, theta: Array, loads: Array) -> Array:
        return self.motion.levels(np.concatenate([x0, self.u_operating, theta, loads])[None])[0, : len(x0)]

    def start_rows(self, sensors: tuple[str, ...], at_rest: bool = True) -> list[int]:
        """What pins the states down at the first step, as independent rows of the variables and then the rates.

        Sensors on states come first, then ``start_bounds``, the other sensors, and the rates of what is at rest.

        Args:
            sensors: Those that gave a reading.
            at_rest: Whether ``start_bounds`` and the rates count.
        """
        direct, stated = [name for name in sensors if name in self.states], list(self.start_bounds) * at_rest
        rows = [self.variables.index(name) for name in (*direct, *stated, *sensors)]
        resting = [i for i, name in enumerate(self.states) if name not in (*direct, *stated)]
        resting += [] if stated else [self.states.index(name) for name in direct]
        rows += [len(self.variables) + i for i in resting] * at_rest
        return [rows[place] for place in independent(self.motion, self.motion.start, rows)]

    def __repr__(self) -> str:
        groups = {"states": self.states, "inputs": self.inputs, "parameters": self.parameters, "loads": self.loads}
        return f"NonlinearPlant({'; '.join(f'{kind}: ' + ', '.join(names) for kind, names in groups.items() if names)})"

    def _held(self, u: Any, theta: Any, loads: Any) -> tuple[Array, Array, Array]:
        return (
            by_name(u, self.inputs, "u"),
            self.parameter_set.center if theta is None else by_name(theta, tuple(self.parameters), "theta"),
            load_nominals(self.loads) if loads is None else by_name(loads, tuple(self.loads), "loads"),
        )

    def _state(self, stated: Statement) -> None:
        self.statement, tables = stated, stated.tables
        self.states, self.inputs, self.parameters = stated.states, stated.inputs, dict(stated.parameters)
        self.sample_time, self.units, self.delay = stated.sample_time, stated.units, (0,) * len(stated.inputs)
        self.parameter_set = replace(ParameterSet.box(self.parameters), names=tuple(self.parameters))
        self.loads = {**stated.loads, **{name: _as_load(name, stated) for name in stated.disturbances}}
        self.measured = checked_sensors(stated.measured, [*self.states, *stated.outputs])
        for name in tables["noise"].keys() - set(self.sensors):
            raise InputError(f"noise.{name}", "has no sensor; list it in measured")
        self.noise = _magnitudes(tables, "noise", self.sensors)
        self.drift = _magnitudes(tables, "drift", tuple(self.parameters))
        self.disturbance = _magnitudes(tables, "disturbance", self.states)
        self.start_bounds = checked_start_bounds(tables["start_bounds"], self.states)

        dynamics, bounds = Dynamics(stated.equations, stated.given), _bounds(stated)
        start = self._start(dynamics, bounds)
        names = _addressable(dynamics, start, bounds, [*stated.outputs, *_limited(stated.limits)])
        ranges = np.array([bounds.get(name, (-inf, inf)) for name in (*self.states, *names, *self.inputs)])
        n, m = len(self.states), len(self.inputs)
        self.sizes = typical_sizes(dynamics, names, self.sample_time, start, ranges)
        self.motion = Motion(dynamics, names, self.sample_time, self.sizes[:n], start)
        self.operating_point = np.concatenate([signals(self.motion, start[None])[0][0, :-n], start[n : n + m]])
        self.outputs = tuple(
            dict.fromkeys([*stated.outputs, *(name for name in stated.limits.bounds if name in names)])
        )
        finite = {name: pair for name, pair in bounds.items() if name in self.signals and pair != (-inf, inf)}
        self.limits = replace(stated.limits, bounds=finite)
        self.limits.rows(self)
        check_names({"variables": self.variables, "inputs": stated.given[n:]}, self.units)
        if len(self.start_rows(self.sensors)) < n:
            cure = "give start_bounds for the states that have no sensor and cannot be at rest, such as a level"
            raise InputError("start_bounds", f"the first reading does not determine every state; {cure}")

    def _start(self, dynamics: Dynamics, bounds: Mapping[str, Interval]) -> Array:
        """The states and inputs at the start, with central parameters and nominal loads."""
        stated = self.statement
        held = dict(
            zip(
                stated.given[len(self.states) + len(self.inputs) :],
                [*self.parameter_set.center, *load_nominals(self.loads)],
                strict=True,
            )
        )
        values = stated.equations.starts | held
        ranges = {name: bounds.get(name, (-inf, inf)) for name in stated.given} | dict.fromkeys(held, (-inf, inf))
        if stated.tables["steady"]:
            start = operating_point(
                dynamics, ranges, values, len(self.states), len(self.inputs), stated.tables["steady"]
            )
        else:
            start = np.array([values.get(name, _inside(*ranges[name])) for name in stated.given])
        dynamics.start_from(start)
        if not np.isfinite(dynamics.rates(start[None])).all():
            cure = "initialise its Vars at a solution, or give steady. The model's index must be one at most"
            raise InputError("model", f"its equations have no solution at {dynamics.describe(start)}; {cure}")
        return start


def _as_load(name: str, stated: Statement) -> Load:
    low, high = stated.disturbances[name]
    if low == high:
        raise InputError(f"disturbances.{name}", "has no width; leave it out, and give it that value in the model")
    return Load(
        (low, high), high - low, nominal=min(max(stated.equations.starts.get(name, (low + high) / 2), low), high)
    )


def _magnitudes(tables: Mapping[str, Any], field: str, names: Any) -> Array:
    if ((values := by_name(tables[field], names, field, 0.0)) < 0).any():
        raise InputError(field, "holds a negative bound; give each as a magnitude")
    return values


def _bounds(stated: Statement) -> dict[str, Interval]:
    """Each given limit, with its open sides taken from the model."""
    equations = stated.equations
    own = equations.bounds | {name: (low, high) for name, (_, low, high) in equations.inequalities.items()}
    for name in _limited(stated.limits):
        if name in stated.given[len(stated.states) + len(stated.inputs) :] or name not in (
            *own,
            *equations.expressions,
        ):
            raise InputError(
                f"limits.{name}", "is no state, input, algebraic variable or Expression; remove this limit"
            )
    return own | {name: filled(pair, own.get(name, (-inf, inf))) for name, pair in stated.limits.bounds.items()}


def _limited(limits: Limits) -> list[str]:
    return [*limits.bounds, *(name for row in limits.mixed.values() for name in row.coefficients)]


def _addressable(dynamics: Dynamics, start: Array, bounds: Mapping[str, Interval], asked: list[str]) -> tuple[str, ...]:
    """The algebraic variables, Expressions and inequalities. Rates count only where they are asked for or bounded."""
    equations, values, names = dynamics.equations, dynamics.solve(start[None]), []
    for name in (*equations.unknowns, *equations.expressions, *equations.inequalities):
        formula, needed = equations.formula(name), name in asked or bounds.get(name, (-inf, inf)) != (-inf, inf)
        if loose := [symbol for symbol in formula.symbols if symbol not in values]:
            raise InputError(formula.where, f"no equation determines {loose[0]}; deactivate this constraint")
        with np.errstate(all="ignore"):
            defined = np.isfinite(formula(values)).all()
        if needed and not defined:
            raise InputError(
                formula.where, f"is undefined at {dynamics.describe(start)}; initialise the Vars elsewhere"
            )
        if needed or (defined and name not in equations.rates):
            names.append(name)
    return tuple(names)


def _inside(low: float, high: float) -> float:
    return (low + high) / 2 if high - low < inf else min(max(0.0, low), high)
