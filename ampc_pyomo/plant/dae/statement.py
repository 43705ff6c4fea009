"""What a user states about a Pyomo.DAE model: the role of each component, with its ranges."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import pyomo.environ as pyo

from ampc_pyomo.arrays import as_array
from ampc_pyomo.errors import InputError
from ampc_pyomo.plant.dae.catalogue import Catalogue
from ampc_pyomo.plant.dae.reader import Equations, differential_variables, read_equations
from ampc_pyomo.plant.limits import Limits, MixedLimit
from ampc_pyomo.plant.loads import Load, checked_loads
from ampc_pyomo.tolerances import MAX_INPUTS, MAX_STATES

Interval = tuple[float, float]
_BY_NAME = ("steady", "noise", "start_bounds", "drift", "region", "disturbance")


@dataclass(frozen=True, eq=False)
class Statement:
    """The arguments of ``from_pyomo`` or ``NonlinearPlant`` as plain data, with each component replaced by its name.

    Attributes:
        outputs: The algebraic variables and Expressions that are listed as such, or have a sensor.
        tables: The arguments that give a value by name, such as ``noise``.
        aliases: The names that References have lent, by the model's own.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    parameters: Mapping[str, Interval]
    loads: Mapping[str, Load]
    disturbances: Mapping[str, Interval]
    outputs: tuple[str, ...]
    measured: tuple[str, ...] | None
    limits: Limits
    tables: Mapping[str, Mapping[str, Any]]
    sample_time: float
    units: Mapping[str, str]
    aliases: Mapping[str, str]
    equations: Equations

    @property
    def given(self) -> list[str]:
        """The symbols of a point, in order."""
        return [*self.states, *self.inputs, *self.parameters, *self.loads, *self.disturbances]


def read_statement(catalogue: Catalogue, **arguments: Any) -> Statement:
    """Read a model with the arguments that ``from_pyomo`` documents."""
    sample_time = arguments["sample_time"]
    if sample_time is None or as_array(sample_time, "sample_time", ()) <= 0:
        raise InputError("sample_time", "give a time above zero, in the model's unit")
    states, inputs, outputs, measured = (
        None if arguments[field] is None else catalogue.names(arguments[field], field)
        for field in ("states", "inputs", "outputs", "measured")
    )
    learned, free = (_ranges(catalogue, arguments[field], field) for field in ("parameters", "disturbances"))
    loads = checked_loads(catalogue.keyed(arguments["loads"], "loads"))
    limits = _limits(catalogue, arguments["limits"])
    tables = {field: catalogue.keyed(arguments.get(field), field) for field in _BY_NAME}
    for kind, names, most in (("states", states, MAX_STATES), ("inputs", inputs or [], MAX_INPUTS)):
        if names is not None and not 0 < len(names) <= most:
            raise InputError(
                kind, f"has {len(names)} names; the most is {most}" if names else "is empty; give at least one"
            )
    others = [*(inputs or ()), *learned, *loads, *free]
    if twice := [name for name, count in Counter([*(states or ()), *others]).items() if count > 1]:
        raise InputError(f"model.{twice[0]}", "is listed twice; give it one role")

    moving, constant = differential_variables(catalogue, others)
    states = [name for name in states or moving if name not in constant] or states or []
    if not 0 < len(states) <= MAX_STATES:
        raise InputError("model", f"has equations for the rates of {len(states)} variables; it needs 1 to {MAX_STATES}")
    equations = read_equations(catalogue, states, [*states, *others], [name for name in constant if name not in states])
    asked = {"outputs": outputs or (), "measured": measured or (), "noise": tables["noise"]}
    for field, listed in asked.items():
        for name in listed:
            if name not in (*states, *equations.unknowns, *equations.expressions):
                raise InputError(f"{field}.{name}", _NO_OUTPUT)
    outputs = list(dict.fromkeys(name for listed in asked.values() for name in listed if name not in states))
    units = _units(catalogue, states, [*others, *outputs], equations) | dict(arguments["units"] or {})
    return Statement(
        tuple(states),
        tuple(inputs or ()),
        learned,
        {name: _with_nominal(name, load, equations) for name, load in loads.items()},
        free,
        tuple(outputs),
        None if measured is None else tuple(measured),
        limits,
        tables,
        float(sample_time),
        units,
        dict(catalogue.aliases),
        equations,
    )


_NO_OUTPUT = (
    "is no state, and no free Var or Expression that the states and inputs determine in the same way at all times"
)


def _ranges(catalogue: Catalogue, given: Any, where: str) -> dict[str, Interval]:
    ranges = {}
    for name, pair in catalogue.keyed(given, where).items():
        low, high = as_array(pair, f"{where}.{name}", (2,), "(low, high)").tolist()
        if low > high:
            raise InputError(f"{where}.{name}", f"low {low:g} is above high {high:g}; swap them")
        ranges[name] = low, high
    return ranges


def _limits(catalogue: Catalogue, given: Any) -> Limits:
    if not isinstance(given, Limits):
        return Limits(catalogue.keyed(given, "limits"))
    mixed = {
        name: MixedLimit(catalogue.keyed(row.coefficients, f"limits.mixed.{name}"), row.low, row.high)
        for name, row in given.mixed.items()
    }
    bounds, moves = catalogue.keyed(given.bounds, "limits"), catalogue.keyed(given.moves, "limits.moves")
    soft = catalogue.keyed({name: price for name, price in given.soft.items() if name not in mixed}, "limits.soft")
    return Limits(bounds, mixed, moves, soft | {name: price for name, price in given.soft.items() if name in mixed})


def _with_nominal(name: str, load: Load, equations: Equations) -> Load:
    """A load is nominally at its value in the model."""
    low, high = load.range
    nominal = load.nominal or equations.starts.get(name, (low + high) / 2)
    if not low <= nominal <= high:
        raise InputError(
            f"model.{name}", f"is {nominal:g}, outside its range [{low:g}, {high:g}]; change the value or the range"
        )
    return replace(load, nominal=nominal)


def _units(catalogue: Catalogue, states: list[str], others: list[str], equations: Equations) -> dict[str, str]:
    units = {name: str(unit) for name in (*states, *others) if (unit := catalogue.units(name)) is not None}
    for state, rate in zip(states, equations.rates, strict=True):
        if state in units and catalogue.units(rate) is not None:
            units["time"] = str(pyo.units.get_units(catalogue.units(state) / catalogue.units(rate)))
    return {name: unit for name, unit in units.items() if unit != "dimensionless"}
