"""The rates of an explicit model as one list of NumPy operations, in which nothing is computed twice."""

import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.dae.dynamics import Dynamics
from ampc_pyomo.plant.dae.formula import ARITHMETIC, NUMPY, Operations

Operand = int | float  # the number of a slot, or a constant


class Program:
    """Maps the values of ``dynamics.given``, one array each, to the rates. No group of equations may be implicit."""

    def __init__(self, dynamics: Dynamics) -> None:
        self._slots: list[Any] = [None] * len(dynamics.given)
        self._known: dict[tuple[Any, ...], int] = {}
        self._opposite: dict[int, int] = {}  # for a slot that only negates another, that one
        self._steps: list[tuple[int, Callable[..., Any], list[int]]] = []
        operations: Operations = {name: partial(self._traced, name) for name in NUMPY}
        values = {name: _Line(None, slot) for slot, name in enumerate(dynamics.given)}
        with np.errstate(all="ignore"):
            for group in dynamics.groups:
                line = group.residuals[0].rebuilt(values | {group.unknowns[0]: _Line(1.0, 0.0)}, operations)
                root = self._apply("div", line.constant, self._apply("neg", line.slope))
                values[group.unknowns[0]] = _Line(None, root)
        self._results = [self._slot(values[rate].constant) for rate in dynamics.equations.rates]
        self._run = self._compiled(len(dynamics.given))

    def __call__(self, given: Sequence[Array]) -> Array:
        """A row for each rate."""
        rates = np.empty((len(self._results), len(given[0])))
        self._run(rates, *given)
        return rates

    def _compiled(self, count: int) -> Callable[..., None]:
        """The steps that the results need, as a Python function. Its text holds only the slots' numbers.

        Each array is dropped after its last use, which keeps the others in the processor's cache.
        """
        names = {f"s{slot}": value for slot, value in enumerate(self._slots) if value is not None}
        needed, lines = set(self._results), [f"rates[{row}] = s{slot}" for row, slot in enumerate(self._results)]
        for slot, function, used in reversed(self._steps):
            if slot in needed:
                lines += [f"del s{index}" for index in set(used) - needed if self._slots[index] is None]
                lines.append(f"s{slot} = f{slot}({', '.join(f's{index}' for index in used)})")
                names[f"f{slot}"] = function
                needed.update(used)
        header = f"def run(rates, {', '.join(f's{slot}' for slot in range(count))}):"
        exec("\n    ".join([header, *reversed(lines)]), names)
        return names["run"]

    def _traced(self, name: str, *arguments: Any) -> "_Line":
        lines = [one if isinstance(one, _Line) else _Line(None, one) for one in arguments]
        constant = self._apply(name, *(line.constant for line in lines))
        if not (slopes := [line.slope for line in lines if line.slope is not None]):
            return _Line(None, constant)
        if name in ("sum", "neg"):
            return _Line(self._apply(name, *slopes), constant)
        return _Line(
            self._apply(name, *(line.constant if line.slope is None else line.slope for line in lines)), constant
        )

    def _apply(self, name: str, *operands: Any) -> Operand:
        if all(isinstance(operand, float) for operand in operands):
            return float(NUMPY[name](*map(np.float64, operands)))
        if name == "sum":
            terms = [term for term in operands if not _is(term, 0)]
            return reduce(self._added, terms)
        if name == "neg":
            return self._negated(operands[0])
        if name == "div" and isinstance(operands[1], float) and operands[1]:
            name, operands = "prod", (operands[0], 1 / operands[1])
        if name in ("prod", "mon"):
            for factor, other in (operands, operands[::-1]):
                if isinstance(factor, float) and abs(factor) == 1:
                    return other if factor > 0 else self._negated(other)
        if name in ARITHMETIC and name != "pow" and (_is(operands[0], 0) or (name != "div" and _is(operands[-1], 0))):
            return 0.0
        if name in ("prod", "mon", "div"):
            for place, operand in enumerate(operands):
                if isinstance(operand, int) and operand in self._opposite:
                    plain = (*operands[:place], self._opposite[operand], *operands[place + 1 :])
                    return self._apply("neg", self._apply(name, *plain))
        return self._step(NUMPY[name], operands)

    def _negated(self, slot: int) -> int:
        if slot not in self._opposite:
            self._opposite[self._step(operator.neg, [slot])] = slot
        return self._opposite.get(slot, self._known.get((operator.neg, slot), slot))

    def _added(self, one: Any, other: Any) -> int:
        """Signs are carried outward, where most of them cancel."""
        plain = [self._opposite.get(term) if isinstance(term, int) else None for term in (one, other)]
        if None not in plain:
            return self._negated(self._added(*plain))
        if plain[0] is not None:
            return self._step(operator.sub, [other, plain[0]])
        return self._step(operator.add, [one, other]) if plain[1] is None else self._step(operator.sub, [one, plain[1]])

    def _step(self, function: Callable[..., Any], operands: Sequence[Operand]) -> int:
        used = [self._slot(operand) for operand in operands]
        if (key := (function, *used)) not in self._known:
            self._known[key] = len(self._slots)
            self._steps.append((len(self._slots), function, used))
            self._slots.append(None)
        return self._known[key]

    def _slot(self, operand: Any) -> int:
        if isinstance(operand, int):
            return operand
        if (operand,) not in self._known:
            self._known[operand,] = len(self._slots)
            self._slots.append(np.float64(operand))
        return self._known[operand,]


class _Line:
    """slope · y + constant, for the unknown y that is being solved for. The slope is None where y has no part."""

    def __init__(self, slope: Operand | None, constant: Operand) -> None:
        self.slope, self.constant = slope, constant


def _is(operand: Operand, value: float) -> bool:
    return isinstance(operand, float) and operand == value
