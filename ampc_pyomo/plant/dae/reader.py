"""The equations that a Pyomo.DAE model states at one instant."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from pyomo.dae import DerivativeVar

from ampc_pyomo.errors import InputError
from ampc_pyomo.plant.dae.catalogue import Catalogue
from ampc_pyomo.plant.dae.formula import Formula

# Pyomo's discretisations add constraints whose names end like this.
_DISCRETISATION = ("_disc_eq", "_cont_eq")
# Each equation is compared with its copies at up to this many times, to see whether it depends on time.
_TIMES_COMPARED = 25


@dataclass(frozen=True, eq=False)
class Equations:
    """residuals(rates, algebraic variables, given symbols) = 0, and low ≤ formula ≤ high for each inequality.

    Attributes:
        rates: The symbol of each state's derivative.
        values: The value in the model of each symbol that has one.
        bounds: The bounds in the model of each symbol, infinite where open.
    """

    residuals: list[Formula]
    inequalities: dict[str, tuple[Formula, float, float]]
    rates: list[str]
    unknowns: list[str]
    values: dict[str, float]
    bounds: dict[str, tuple[float, float]]


def read_equations(catalogue: Catalogue, states: Sequence[str], given: Sequence[str]) -> Equations:
    """The model's equations, where ``given`` (states, inputs, uncertain Params) are symbols even if fixed.

    They are read at an inner time if the model has one and else at its last, which leaves out initial
    conditions. Discretisation equations and objectives are left out too.
    """
    times = list(catalogue.time)
    now = times[-2] if len(times) > 2 else times[-1]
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
        if name in symbols or (leaf.is_variable_type() and not leaf.fixed):
            return name
        if (value := pyo.value(leaf, exception=False)) is None:
            raise InputError(f"model.{leaf.name}", "has no value; give it one")
        return value

    residuals, inequalities = [], {}
    for name, constraint, others in _constraints(catalogue, now, set(given) - set(states)):
        formula = _formula(constraint, resolve, name)
        for other in (_formula(copy, resolve, name) for copy in others):
            if constraint.equality and other.symbols == formula.symbols and not other.same_as(formula):
                raise InputError(
                    f"model.{name}",
                    "changes with time; put what changes in a mutable Param or a Var, and list that as an "
                    "input, a parameter or a disturbance",
                )
        if not constraint.equality:
            inequalities[name] = (formula, *_open(constraint.lb, constraint.ub))
        elif set(formula.symbols) - set(given):
            residuals.append(formula)
        elif set(formula.symbols) & set(states):
            raise InputError(
                f"model.{name}",
                "ties states with no derivative or algebraic variable, so the model's index is above one; "
                "use the equation to eliminate a state",
            )

    used = list(dict.fromkeys(name for formula in residuals for name in formula.symbols))
    for name in used:
        if name in state_of and name not in rates:
            raise InputError(
                "states", f"the model has an equation for the rate of {state_of[name]}; list it too"
            )
    for state, rate in zip(states, rates, strict=True):
        if rate not in used:
            raise InputError(f"states.{state}", f"no active constraint indexed by time holds {rate}; add one")
    for name in given[len(states) :]:
        if name not in used:
            raise InputError(f"model.{name}", "appears in no equation; leave it out")
    unknowns = [name for name in used if name not in given]
    values, bounds = {}, {}
    for name in (*given, *unknowns):
        copies = catalogue.copies[name]
        here = copies.get(now, next(iter(copies.values())))
        known = (pyo.value(data, exception=False) for data in (here, *copies.values()))
        if (value := next((value for value in known if value is not None), None)) is not None:
            values[name] = float(value)
        bounds[name] = _open(*here.bounds) if here.is_variable_type() else (-inf, inf)
    return Equations(residuals, inequalities, rates, unknowns, values, bounds)


def _formula(constraint: Any, resolve: Any, name: str) -> Formula:
    expression = constraint.body - constraint.upper if constraint.equality else constraint.body
    return Formula(expression, resolve, f"model.{name}")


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
            others = list(by_time.values())
            picks = np.unique(np.linspace(0, len(others) - 1, _TIMES_COMPARED).astype(int))
            yield name, constraint, [others[pick] for pick in picks]
        elif not constraint.parent_component().local_name.endswith(_DISCRETISATION) and not (
            constraint.equality and all(variable in inputs for variable, _ in places)
        ):
            raise InputError(
                f"model.{name}",
                "links different times; deactivate it. Give limits on input moves as Limits(moves=...)",
            )
