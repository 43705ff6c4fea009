"""Pyomo expressions as NumPy programs that evaluate many points at once.

Every operation also takes complex numbers, and branches on their real parts. So Im f(x + ih) / h is the
derivative, exact to rounding, including for tanh, abs and Expr_if.
"""

import operator
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any

import numpy as np
from pyomo.core import expr as nodes
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from ampc_pyomo.errors import InputError

Operations = dict[str, Callable[..., Any]]

_ANGULAR = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
FUNCTIONS = ("exp", "log", "log10", "sqrt", "floor", "ceil", *_ANGULAR, *(f"a{name}" for name in _ANGULAR))
_SWITCHES = ("abs", "floor", "ceil", "max", "min", "Expr_if")
ARITHMETIC: Operations = {
    "sum": lambda *terms: reduce(operator.add, terms),
    "neg": operator.neg,
    "prod": operator.mul,
    "mon": operator.mul,
    "div": operator.truediv,
    "pow": operator.pow,
}
NUMPY: Operations = {
    **ARITHMETIC,
    **{name: getattr(np, name) for name in FUNCTIONS},
    "abs": lambda x: x * np.sign(x.real),
    "floor": lambda x: np.floor(x.real),
    "ceil": lambda x: np.ceil(x.real),
    "max": lambda *terms: reduce(lambda a, b: np.where(a.real >= b.real, a, b), terms),
    "min": lambda *terms: reduce(lambda a, b: np.where(a.real <= b.real, a, b), terms),
    "Expr_if": np.where,
    "==": lambda a, b: a.real == b.real,
    "<": lambda a, b: a.real < b.real,
    "<=": lambda a, b: a.real <= b.real,
    "and": operator.and_,
}


class Formula:
    """One expression, as a list of operations on named symbols.

    Args:
        expression: A Pyomo expression, or the name of a lone symbol.
        resolve: Gives each Var or Param its symbol's name, or its value if it is a constant.
        where: The expression's name, for errors.
    """

    def __init__(self, expression: Any, resolve: Callable[[Any], str | float], where: str) -> None:
        self.where = where
        self.symbols: dict[str, int] = {}
        self._slots: list[Any] = []
        self._steps: list[tuple[int, str, list[int]]] = []
        self._result = self._add(expression, resolve, {})

    def __call__(self, values: Mapping[str, Any]) -> Any:
        return self._run(self._slots.copy(), values, NUMPY)

    def rebuilt(self, values: Mapping[str, Any], operations: Operations) -> Any:
        """The expression in another library's symbols. ``operations`` has all that is not ``ARITHMETIC``."""
        return self._run(
            [slot if slot is None else float(slot) for slot in self._slots], values, ARITHMETIC | operations
        )

    @property
    def switches(self) -> bool:
        """Whether it has a kink or a jump."""
        return any(operation in _SWITCHES for _, operation, _ in self._steps)

    @property
    def text(self) -> str:
        """Equal for formulas that are the same."""
        return repr((self.symbols, [slot if slot is None else float(slot) for slot in self._slots], self._steps))

    def same_as(self, other: "Formula") -> bool:
        return (self.symbols, self._slots, self._steps) == (other.symbols, other._slots, other._steps)

    def is_linear_in(self, name: str) -> bool:
        degree = [0] * len(self._slots)
        degree[self.symbols[name]] = 1
        for slot, operation, arguments in self._steps:
            degrees = [degree[index] for index in arguments]
            if operation in ("sum", "neg"):
                degree[slot] = max(degrees)
            elif operation in ("prod", "mon") or (operation == "div" and not degrees[1]):
                degree[slot] = sum(degrees)
            else:
                degree[slot] = 2 * any(degrees)
        return degree[self._result] == 1

    def _run(self, slots: list[Any], values: Mapping[str, Any], operations: Operations) -> Any:
        for name, slot in self.symbols.items():
            slots[slot] = values[name]
        for slot, operation, arguments in self._steps:
            slots[slot] = operations[operation](*[slots[index] for index in arguments])
        return slots[self._result]

    def _add(self, node: Any, resolve: Callable[[Any], str | float], done: dict[int, int]) -> int:
        """The slot that holds the node's value."""
        if isinstance(node, int | float | np.number | np.bool_):
            return self._slot(np.float64(node))
        if isinstance(node, str) or not node.is_expression_type():
            leaf = resolve(node)
            if not isinstance(leaf, str):
                return self._slot(np.float64(leaf))
            if leaf not in self.symbols:
                self.symbols[leaf] = self._slot(None)
            return self.symbols[leaf]
        if id(node) not in done:
            done[id(node)] = self._operation(node, [self._add(part, resolve, done) for part in node.args])
        return done[id(node)]

    def _operation(self, node: Any, arguments: list[int]) -> int:
        if node.is_named_expression_type():
            return arguments[0]
        if isinstance(node, nodes.RangedExpression):
            sides = [self._step("<" if node.strict[i] else "<=", arguments[i : i + 2]) for i in (0, 1)]
            return self._step("and", sides)
        if isinstance(node, nodes.InequalityExpression):
            return self._step("<" if node.strict else "<=", arguments)
        if isinstance(node, nodes.EqualityExpression):
            return self._step("==", arguments)
        if isinstance(node, MaxExpression | MinExpression):
            return self._step("max" if isinstance(node, MaxExpression) else "min", arguments)
        if isinstance(node, nodes.ExternalFunctionExpression) or node.getname() not in NUMPY:
            raise InputError(
                self.where, f"calls {node.getname()}, which cannot be read; write it as a Pyomo expression"
            )
        return self._step(node.getname(), arguments)

    def _step(self, operation: str, arguments: list[int]) -> int:
        self._steps.append((self._slot(None), operation, arguments))
        return len(self._slots) - 1

    def _slot(self, value: Any) -> int:
        self._slots.append(value)
        return len(self._slots) - 1
