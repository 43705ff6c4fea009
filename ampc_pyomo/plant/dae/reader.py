"""The equations that a Pyomo.DAE model states at one instant."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_mutable_parameters, identify_variables
from pyomo.dae import DerivativeVar

from ampc_pyomo.errors import InputError
from ampc_pyomo.plant.dae.catalogue import Catalogue
from ampc_pyomo.plant.dae.formula import Formula

# Pyomo's discretisations add constraints whose names end like this.
_DISCRETISATION = ("_disc_eq", "_cont_eq")
# Each equation is compared with its copies at up to this many times, to see whether it depends on time.
_TIMES_COMPARED = 25

Bounded = tuple[Formula, float, float]


@dataclass(frozen=True, eq=False)
class Equations:
    """residuals(rates, algebraic variables, given symbols) = 0, and low ≤ formula ≤ high for each inequality.

    Attributes:
        expressions: The named Expressions that the symbols determine.
        rates: The symbol of each state's derivative.
        values: The value in the model of each symbol that has one.
        starts: Likewise, at the model's first time.
        bounds: The bounds in the model of each symbol, infinite where open.
    """

    residuals: list[Formula]
    inequalities: dict[str, Bounded]
    expressions: dict[str, Formula]
    rates: list[str]
    unknowns: list[str]
    values: dict[str, float]
    starts: dict[str, float]
    bounds: dict[str, tuple[float, float]]

    def formula(self, name: str) -> Formula:
        """That of an Expression, an inequality or a symbol."""
        if name in self.inequalities:
            return self.inequalities[name][0]
        return self.expressions.get(name) or Formula(name, str, f"model.{name}")


def differential_variables(catalogue: Catalogue, given: Sequence[str]) -> tuple[list[str], list[str]]:
    """Those whose rates the equations hold: the ones that move, and the ones that other equations make constant.

    The solvent in a full vessel is such a constant. Its rate is zero, and its balance then gives the outflow.
    """
    equations = [
        {catalogue.place(leaf)[0] for leaf in identify_variables(constraint.expr) if not leaf.fixed}
        | ({catalogue.place(leaf)[0] for leaf in _leaves(constraint.expr)} & set(given))
        for _, constraint, _ in _constraints(catalogue, _instant(catalogue), set(given))
        if constraint.equality
    ]
    used, constant = set().union(*equations), set[str]()
    while more := {min(left) for names in equations if len(left := names - constant) == 1} - set(given):
        constant |= more
    states = [state for rate, state in _derivatives(catalogue).items() if rate in used and state not in given]
    moving = [state for state in states if state not in constant] or states
    return moving, [state for state in states if state not in moving]


def read_equations(
    catalogue: Catalogue, states: Sequence[str], given: Sequence[str], constant: Sequence[str]
) -> Equations:
    """The model's equations, where ``given`` (states, inputs, uncertain Params) are symbols even if fixed.

    They are read at an inner time if the model has one and else at its last, which leaves out initial
    conditions. Discretisation equations and objectives are left out too. The rates of ``constant`` are zero.
    """
    now = _instant(catalogue)
    state_of = _derivatives(catalogue)
    rate_of = {state: rate for rate, state in state_of.items()}
    if missing := [state for state in states if state not in rate_of]:
        raise InputError(f"states.{missing[0]}", "has no DerivativeVar; list differential variables only")
    rates = [rate_of[state] for state in states]
    symbols = {*given, *rates}

    def resolve(leaf: Any) -> str | float:
        if not hasattr(leaf, "parent_component"):
            return pyo.value(leaf)
        name = catalogue.place(leaf)[0]
        if state_of.get(name) in constant:
            return 0.0
        if name in symbols or (leaf.is_variable_type() and not leaf.fixed):
            return name
        if (value := pyo.value(leaf, exception=False)) is None:
            raise InputError(f"model.{leaf.name}", "has no value; give it one")
        return value

    residuals: list[Formula] = []
    inequalities: dict[str, Bounded] = {}
    for name, constraint, others in _constraints(catalogue, now, set(given) - set(states)):
        parts = _parts(constraint, resolve, name)
        for other in others:
            _require_same(parts, _parts(other, resolve, name))
        if not constraint.equality:
            inequalities |= parts
        elif set((formula := parts[name][0]).symbols) - set(given):
            residuals.append(formula)
        elif formula.symbols:
            cure = "use it to eliminate one of them"
            if set(formula.symbols) & set(states):
                cure = f"the model's index is above one; {cure}"
            raise InputError(formula.where, f"ties {', '.join(formula.symbols)}, which are all given; {cure}")

    used = list(dict.fromkeys(name for formula in residuals for name in formula.symbols))
    for name in used:
        if name in state_of and name not in rates:
            raise InputError("states", f"the model has an equation for the rate of {state_of[name]}; list it too")
    for state, rate in zip(states, rates, strict=True):
        if rate not in used:
            raise InputError(f"states.{state}", f"no active constraint indexed by time holds {rate}; add one")
    for name in given[len(states) :]:
        if name not in used:
            raise InputError(f"model.{name}", "appears in no equation; leave it out")
    unknowns = [name for name in used if name not in given]
    values, starts, bounds = {}, {}, {}
    for name in (*given, *unknowns):
        copies = catalogue.copies[name]
        here = copies.get(now, next(iter(copies.values())))
        known = (pyo.value(data, exception=False) for data in (here, *copies.values()))
        if (value := next((value for value in known if value is not None), None)) is not None:
            first = pyo.value(copies.get(catalogue.time.first(), here), exception=False)
            values[name], starts[name] = float(value), float(value if first is None else first)
        bounds[name] = _open(*here.bounds) if here.is_variable_type() else (-inf, inf)
    expressions = dict(_expressions(catalogue, now, resolve, set(bounds)))
    return Equations(residuals, inequalities, expressions, rates, unknowns, values, starts, bounds)


def _instant(catalogue: Catalogue) -> float:
    times = list(catalogue.time)
    return times[-2] if len(times) > 2 else times[-1]


def _leaves(expression: Any) -> list[Any]:
    leaves = [*identify_variables(expression), *identify_mutable_parameters(expression)]
    return [leaf for leaf in leaves if hasattr(leaf, "parent_component")]  # units count as Params


def _expressions(catalogue: Catalogue, now: float, resolve: Any, known: set[str]) -> Iterator[tuple[str, Formula]]:
    """The named Expressions of one instant that can be read, and that are the same at every time."""
    for name, copies in catalogue.copies.items():
        data = copies.get(now, copies.get(None))
        if data is None or data.parent_component().ctype is not pyo.Expression or data.expr is None:
            continue
        with suppress(InputError):
            formula = Formula(data, resolve, f"model.{name}")
            times = {catalogue.place(leaf)[1] for leaf in identify_variables(data.expr)} - {None}
            if formula.symbols and set(formula.symbols) <= known and times <= {now} & copies.keys():
                for other in _some(list(copies.values())):
                    _require_same({name: (formula, 0, 0)}, {name: (Formula(other, resolve, name), 0, 0)})
                yield name, formula


def _some(copies: list[Any]) -> list[Any]:
    return [copies[pick] for pick in np.unique(np.linspace(0, len(copies) - 1, _TIMES_COMPARED).astype(int))]


def _parts(constraint: Any, resolve: Any, name: str) -> dict[str, Bounded]:
    """A constraint as formulas between constant bounds. A bound that holds a symbol joins its formula."""
    body, lower, upper, where = constraint.body, constraint.lower, constraint.upper, f"model.{name}"
    if constraint.equality:
        return {name: (Formula(body - upper, resolve, where), 0.0, 0.0)}
    if not any(side is not None and Formula(side, resolve, where).symbols for side in (lower, upper)):
        return {name: (Formula(body, resolve, where), *_open(constraint.lb, constraint.ub))}
    sides = (("low", lower, 0.0, inf), ("high", upper, -inf, 0.0))
    return {
        f"{name} {end}": (Formula(body - side, resolve, where), low, high)
        for end, side, low, high in sides
        if side is not None
    }


def _require_same(parts: dict[str, Bounded], others: dict[str, Bounded]) -> None:
    """A copy with other symbols, such as an initial condition, is another constraint and may differ."""
    for name in parts.keys() & others.keys():
        (formula, *bounds), (other, *other_bounds) = parts[name], others[name]
        if other.symbols == formula.symbols and not (other.same_as(formula) and bounds == other_bounds):
            raise InputError(
                formula.where,
                "changes with time; put what changes in a mutable Param or a Var, and list that as an "
                "input, a parameter or a disturbance",
            )


def _open(low: float | None, high: float | None) -> tuple[float, float]:
    return -inf if low is None else float(low), inf if high is None else float(high)


def _derivatives(catalogue: Catalogue) -> dict[str, str]:
    """The state behind each derivative along time."""
    state_of = {}
    for name, copies in catalogue.copies.items():
        data = next(iter(copies.values()))
        derivative = data.parent_component()
        axes = derivative.get_continuousset_list() if isinstance(derivative, DerivativeVar) else []
        if any(axis is catalogue.time for axis in axes):
            if len(axes) > 1:
                raise InputError(f"model.{name}", "is a higher derivative; make the first one a state")
            state_of[name] = catalogue.place(derivative.get_state_var()[data.index()])[0]
    return state_of


def _constraints(catalogue: Catalogue, now: float, inputs: set[str]) -> Iterator[tuple[str, Any, list[Any]]]:
    """Each constraint that holds now or at all times, with its name and some copies at other times."""
    copies: dict[str, dict[float | None, Any]] = {}
    for constraint in catalogue.model.component_data_objects(pyo.Constraint, active=True):
        name, time = catalogue.place(constraint)
        copies.setdefault(name, {})[time] = constraint
    for name, by_time in copies.items():
        if (constraint := by_time.get(now, by_time.get(None))) is None:
            continue
        places = [catalogue.place(variable) for variable in identify_variables(constraint.expr)]
        times = {time for _, time in places} - {None}
        if now not in by_time:
            # Without a time index, a constraint at either end of time is an initial or final condition.
            if (not times and constraint.equality) or (times == {now} and now != catalogue.time.last()):
                yield name, constraint, []
        elif times <= {now}:
            yield name, constraint, _some(list(by_time.values()))
        elif not constraint.parent_component().local_name.endswith(_DISCRETISATION) and not (
            constraint.equality and all(variable in inputs for variable, _ in places)
        ):
            raise InputError(
                f"model.{name}",
                "links different times; deactivate it. Give limits on input moves as Limits(moves=...)",
            )
