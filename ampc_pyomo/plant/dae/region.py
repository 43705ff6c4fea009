"""The operating region, and the limits that keep a controller inside it."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.plant.dae.dynamics import Dynamics
from ampc_pyomo.plant.dae.remainder import SAFETY_FACTOR
from ampc_pyomo.plant.dae.statement import Interval, Statement
from ampc_pyomo.plant.limits import Limits, MixedLimit

_OPEN = (-inf, inf)


def operating_region(stated: Statement) -> dict[str, Interval]:
    """A range for each state and input. Each side is the given one, else its limit, else its bound.

    Only a state's may be open, and only if an output's range can close it.
    """
    equations, limits, variables = stated.equations, stated.limits, [*stated.states, *stated.inputs]
    for field, names, known in (
        ("region", stated.tables["region"], [*variables, *stated.outputs]),
        ("limits", limits.bounds, [*variables, *equations.unknowns, *equations.expressions]),
    ):
        for name in names:
            if name not in known:
                raise InputError(f"{field}.{name}", f"is no variable to limit; {suggest(name, known)}")
    region = {name: _range(name, stated) for name in variables}
    _require_finite({name: region[name] for name in (stated.inputs if stated.outputs else variables)})
    return region


def closed_region(
    region: Mapping[str, Interval], stated: Statement, dynamics: Dynamics, origin: Array
) -> dict[str, Interval]:
    """A state's open side lies where the tangent of the output that says most about it leaves that output's range."""
    closed, outputs = dict(region), [name for name in stated.outputs if np.isfinite(_range(name, stated)).all()]
    if outputs:
        slopes = dynamics.jacobian(origin, list(map(stated.equations.formula, outputs)))[:, : len(stated.states)]
        levels, counts = dynamics.levels(outputs, origin[None])[0], np.count_nonzero(slopes, axis=1)
        for i in np.flatnonzero(slopes.any(axis=0)):
            k, name = np.where(slopes[:, i], counts, np.inf).argmin(), stated.states[i]
            ends = sorted(origin[i] + (side - levels[k]) / slopes[k, i] for side in _range(outputs[k], stated))
            if not np.isfinite(closed[name]).all():
                closed[name] = float(max(closed[name][0], ends[0])), float(min(closed[name][1], ends[1]))
    _require_finite(closed)
    return closed


def region_limits(limits: Limits, region: Mapping[str, Interval], stated: Statement) -> Limits:
    """The limits on the plant's states and inputs, tightened to the region. A soft limit gets a hard one behind it."""
    bounds, mixed = dict(limits.bounds), dict(limits.mixed)
    for name, (low, high) in {**region, **{name: _range(name, stated) for name in stated.outputs}}.items():
        if name not in limits.soft:
            lowest, highest = filled(bounds.get(name), stated.equations.bounds.get(name, _OPEN))
            bounds[name] = max(low, lowest), min(high, highest)
        elif (low, high) != _OPEN:
            mixed[f"{name} region"] = MixedLimit({name: 1.0}, low, high)
    return replace(limits, bounds=bounds, mixed=mixed)


def with_path_limits(limits: Limits, dynamics: Dynamics, origin: Array, points: Array, stated: Statement) -> Limits:
    """Add the bounds on algebraic variables and the model's inequalities, as limits on states and inputs.

    Each g(x, u) ≤ high becomes tangent(x, u) ≤ high − SAFETY_FACTOR · max(g − tangent), over the sampled
    points. A side that holds at every point with that margin to spare is left out, unless it is soft.
    """
    equations, sloped = dynamics.equations, len(stated.states) + len(stated.inputs)
    paths = dict(equations.inequalities)
    algebraic = [name for name in (*equations.unknowns, *equations.expressions) if name not in stated.outputs]
    for name in algebraic:
        paths[name] = (equations.formula(name), *filled(limits.bounds.get(name), equations.bounds.get(name, _OPEN)))
    paths = {name: path for name, path in paths.items() if min(-path[1], path[2]) < inf}
    bounds = {name: pair for name, pair in limits.bounds.items() if name not in algebraic}
    mixed, values = dict(limits.mixed), dynamics.solve(np.vstack([origin, points]))
    for name, (formula, low, high) in paths.items():
        if loose := [symbol for symbol in formula.symbols if symbol not in values]:
            raise InputError(formula.where, f"no equation determines {loose[0]}; deactivate this constraint")
        with np.errstate(all="ignore"):
            levels = np.broadcast_to(formula(values), len(points) + 1)
        steady, levels = levels[0], levels[1:]
        slope = dynamics.jacobian(origin, [formula])[0, :sloped]
        if not (np.isfinite(levels).all() and np.isfinite(slope).all()):
            raise InputError(formula.where, "is undefined in part of the region; narrow the region")
        gap = levels - steady - (points - origin)[:, :sloped] @ slope
        sides: list[float | None] = []
        for sign, side in ((-1, low), (1, high)):
            margin = max((sign * gap).max(), 0.0)
            reach = (sign * levels).max() + (SAFETY_FACTOR - 1) * margin
            room = sign * (side - steady) - SAFETY_FACTOR * margin
            if sign * side == inf or (reach <= sign * side and name not in limits.soft):
                sides.append(None)
            elif room > 0 and slope.any():
                sides.append(float(slope @ origin[:sloped] + sign * room))
            elif (sign * levels).max() <= sign * side and name not in limits.soft:
                sides.append(None)  # it touches its bound without crossing, as a square does at zero
            else:
                raise InputError(
                    formula.where,
                    f"is {steady:.6g} at the steady state and strays {margin:.3g} from its tangent, which "
                    f"leaves no room to its limit {side:g}; narrow the region, or move the limit",
                )
        if sides != [None, None]:
            row = {variable: float(entry) for variable, entry in zip(dynamics.given, slope, strict=False) if entry}
            mixed[name] = MixedLimit(row, *sides)
    return replace(limits, bounds=bounds, mixed=mixed)


def _range(name: str, stated: Statement) -> Interval:
    try:
        given = Limits({name: stated.tables["region"].get(name)}).bounds[name]
    except InputError as error:
        raise InputError(error.field.replace("limits", "region", 1), error.problem) from None
    hard = None if name in stated.limits.soft else stated.limits.bounds.get(name)
    return filled(given, filled(hard, stated.equations.bounds.get(name, _OPEN)))


def _require_finite(region: Mapping[str, Interval]) -> None:
    for name, (low, high) in region.items():
        if not 0 < high - low < inf:
            raise InputError(
                f"region.{name}",
                f"is [{low:g}, {high:g}], but the model's error can be bounded on a finite range only; give "
                f"the Var bounds, or pass region={{{name!r}: (low, high)}}",
            )


def filled(pair: Any, default: Interval) -> Interval:
    """A range whose open sides are taken from another."""
    low, high = pair or (None, None)
    return default[0] if low is None else low, default[1] if high is None else high
