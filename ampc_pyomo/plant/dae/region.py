"""The operating region, and the limits that keep a controller inside it."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.plant.dae.dynamics import Dynamics
from ampc_pyomo.plant.dae.formula import Formula
from ampc_pyomo.plant.dae.reader import Equations
from ampc_pyomo.plant.dae.remainder import SAFETY_FACTOR
from ampc_pyomo.plant.limits import Limits, MixedLimit

Interval = tuple[float, float]


def operating_region(
    equations: Equations, variables: Sequence[str], limits: Limits, given: Mapping[str, Any]
) -> dict[str, Interval]:
    """A finite range for each state and input. Each side is the given one, else its limit, else its bound."""
    for field, names, known in (
        ("region", given, variables),
        ("limits", limits.bounds, [*variables, *equations.unknowns]),
    ):
        for name in names:
            if name not in known:
                raise InputError(f"{field}.{name}", f"is no variable to limit; {suggest(name, known)}")
    try:
        ranges = Limits(given).bounds
    except InputError as error:
        raise InputError(error.field.replace("limits", "region", 1), error.problem) from None
    region = {}
    for name in variables:
        hard = {} if name in limits.soft else limits.bounds
        low, high = _filled(ranges.get(name), _filled(hard.get(name), equations.bounds[name]))
        if not 0 < high - low < inf:
            raise InputError(
                f"region.{name}",
                f"is [{low:g}, {high:g}], but the model's error can be bounded on a finite range only; give "
                f"the Var bounds, or pass region={{{name!r}: (low, high)}}",
            )
        region[name] = low, high
    return region


def region_limits(limits: Limits, region: Mapping[str, Interval], equations: Equations) -> Limits:
    """The limits on states and inputs, drawn in to the region. A soft limit gets a hard one behind it."""
    bounds, mixed = dict(limits.bounds), dict(limits.mixed)
    for name, (low, high) in region.items():
        if name in limits.soft:
            mixed[f"{name} region"] = MixedLimit({name: 1.0}, low, high)
        else:
            lowest, highest = _filled(bounds.get(name), equations.bounds[name])
            bounds[name] = max(low, lowest), min(high, highest)
    return replace(limits, bounds=bounds, mixed=mixed)


def with_path_limits(limits: Limits, dynamics: Dynamics, origin: Array, points: Array, sloped: int) -> Limits:
    """Add the bounds on algebraic variables and the model's inequalities, as limits on states and inputs.

    Each g(x, u) ≤ high becomes tangent(x, u) ≤ high − SAFETY_FACTOR · max(g − tangent), over the sampled
    points. A side that holds at every point with that margin to spare is left out, unless it is soft.
    """
    equations = dynamics.equations
    paths = dict(equations.inequalities)
    for name in equations.unknowns:
        own = Formula(name, str, f"model.{name}")
        paths[name] = (own, *_filled(limits.bounds.get(name), equations.bounds[name]))
    paths = {name: path for name, path in paths.items() if min(-path[1], path[2]) < inf}
    bounds = {name: pair for name, pair in limits.bounds.items() if name not in equations.unknowns}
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


def _filled(pair: Any, default: Interval) -> Interval:
    """A range whose open sides are taken from another."""
    low, high = pair or (None, None)
    return default[0] if low is None else low, default[1] if high is None else high
