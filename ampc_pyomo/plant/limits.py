"""Limits on states, inputs, outputs, their sums and input moves."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array, as_array, settle
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.plant.description import AnyPlant
from ampc_pyomo.tolerances import ZERO

Range = tuple[float | None, float | None]


@dataclass(frozen=True)
class MixedLimit:
    """low ≤ Σ coefficient · variable ≤ high, in absolute units.

    Args:
        coefficients: By the name of a state, input or output.
        low: The least value of the sum, or None.
        high: The largest, or None.

    >>> MixedLimit({"h1": 1, "h2": 1}, high=30).low is None
    True
    """

    coefficients: Mapping[str, float]
    low: float | None = None
    high: float | None = None


@dataclass(frozen=True, eq=False)
class LimitRows:
    """Limits as rows: state · x + input · u + previous · u₋₁ ≤ bound.

    ``names`` read like ``"x1 <= 17"``. ``penalty`` is 0 for a hard row and the price of a soft one,
    infinite where the user named none.
    """

    state: Array
    input: Array
    previous: Array
    bound: Array
    penalty: Array
    names: tuple[str, ...]

    def excess(self, x: Array, u: Array, previous: Array) -> Array:
        """By how much each row is broken (negative where it holds), for one step or for rows of steps."""
        return x @ self.state.T + u @ self.input.T + previous @ self.previous.T - self.bound


@dataclass(frozen=True)
class Limits:
    """What the plant must stay within, in absolute units. ``None`` leaves a side open.

    Args:
        bounds: ``(low, high)`` by name of a state, input or output.
        mixed: Named limits on sums of those.
        moves: The largest change of an input per step: one number, or ``(fall, rise)`` with fall negative.
        soft: Names from ``bounds`` or ``mixed`` that may be broken at a price: a list, or a price by name
            (cost per step and squared unit of excess). Without a price, a limit yields only where it must.

    >>> Limits({"level": (0, None), "flow": (-1, 1)}, moves={"flow": 0.2}).moves
    {'flow': (-0.2, 0.2)}
    """

    bounds: Mapping[str, Any] = field(default_factory=dict)
    mixed: Mapping[str, MixedLimit] = field(default_factory=dict)
    moves: Mapping[str, Any] = field(default_factory=dict)
    soft: Any = ()

    def __post_init__(self) -> None:
        moves = {name: _move_range(move, f"limits.moves.{name}") for name, move in self.moves.items()}
        soft = self.soft if isinstance(self.soft, Mapping) else dict.fromkeys(self.soft)
        for name, weight in soft.items():
            known = [*self.bounds, *self.mixed]
            if name not in known:
                raise InputError(f"limits.soft.{name}", f"no limit has this name; {suggest(name, known)}")
            if weight is not None and as_array(weight, f"limits.soft.{name}", ()) <= 0:
                raise InputError(f"limits.soft.{name}", "the price must be above zero")
        settle(
            self,
            bounds={name: _range(pair, f"limits.{name}") for name, pair in self.bounds.items()},
            mixed={
                name: MixedLimit(dict(row.coefficients), *_range((row.low, row.high), f"limits.mixed.{name}"))
                for name, row in self.mixed.items()
            },
            moves=moves,
            soft={name: weight and float(weight) for name, weight in soft.items()},
        )

    def rows(self, plant: AnyPlant) -> LimitRows:
        """The limits as rows over a plant's variables.

        Args:
            plant: Whose names the limits use.
        """
        n, m = len(plant.variables), len(plant.inputs)
        prices = {name: price or np.inf for name, price in self.soft.items()}
        ranges: list[tuple[str, Array, Range, float]] = []
        for name, pair in self.bounds.items():
            row = np.concatenate([plant.signal(name, f"limits.{name}"), np.zeros(m)])
            ranges.append((name, row, pair, prices.get(name, 0.0)))
        for name, limit in self.mixed.items():
            where, row = f"limits.mixed.{name}", np.zeros(n + 2 * m)
            if name in self.bounds:
                raise InputError(where, "another limit has this name; rename it")
            for variable, coefficient in limit.coefficients.items():
                row[: n + m] += as_array(coefficient, where, ()) * plant.signal(variable, where)
            if not row.any():
                raise InputError(where, "all its coefficients are zero; give at least one")
            ranges.append((name, row, (limit.low, limit.high), prices.get(name, 0.0)))
        for name, pair in self.moves.items():
            if name not in plant.inputs:
                raise InputError(f"limits.moves.{name}", f"is not an input; {suggest(name, plant.inputs)}")
            row = plant.signal(name, "limits.moves")
            ranges.append((f"move of {name}", np.concatenate([row, -row[n:]]), pair, 0.0))
        sides = [
            (f"{name} {relation} {value:.12g}", np.concatenate([sign * row, [sign * value, penalty]]))
            for name, row, (low, high), penalty in ranges
            for relation, sign, value in (("<=", 1, high), (">=", -1, low))
            if value is not None
        ]
        table = np.reshape([numbers for _, numbers in sides], (len(sides), n + 2 * m + 2)) + 0.0
        state, inputs, previous = np.split(table[:, :-2], [n, n + m], axis=1)
        return LimitRows(state, inputs, previous, table[:, -2], table[:, -1], tuple(name for name, _ in sides))

    def check_operating_point(self, plant: AnyPlant) -> None:
        """Raise unless a plant's operating point keeps the hard limits.

        Args:
            plant: Whose names the limits use.
        """
        rows = self.rows(plant)
        excess = rows.excess(plant.x_operating, plant.u_operating, plant.u_operating)
        terms = np.abs(rows.state) @ np.abs(plant.x_operating) + np.abs(rows.input) @ np.abs(plant.u_operating)
        rounding = ZERO * abs(rows.bound) + 4 * np.spacing(terms)
        for row in np.flatnonzero((excess > rounding) & (rows.penalty == 0) & plant.rests):
            which = "" if plant.operating_point.any() else "is zero unless given, and so "
            problem = f"{which}breaks the limit {rows.names[row]}; give an operating point within the limits"
            raise InputError("plant.operating_point", problem)


def _range(pair: Any, where: str) -> Range:
    if pair is None:
        return None, None
    if isinstance(pair, str) or not isinstance(pair, Sequence | np.ndarray) or len(pair) != 2:
        raise InputError(where, "give [low, high], with null for an open side")
    low, high = (
        None if side is None or side == open_side else float(as_array(side, where, ()))
        for side, open_side in zip(pair, (-np.inf, np.inf), strict=True)
    )
    if low is not None and high is not None and low >= high:
        cure = "swap them" if low > high else "leave some room between them"
        raise InputError(where, f"low {low:g} is not below high {high:g}; {cure}")
    return low, high


def _move_range(move: Any, where: str) -> Range:
    if np.isscalar(move):
        size = float(as_array(move, where, ()))
        move = (-size, size)
    fall, rise = _range(move, where)
    if (fall is not None and fall >= 0) or (rise is not None and rise <= 0):
        raise InputError(where, "must let the input both fall and rise; give a number above zero")
    return fall, rise
