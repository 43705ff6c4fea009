"""Reading a Pyomo expression as a polynomial whose coefficients stay tied to their mutable Params."""

import math
from array import array
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.param import ParamData
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import is_constant, is_potentially_variable
from pyomo.core.expr.visitor import identify_variables

from ampc_pyomo.arrays import Indices
from ampc_pyomo.errors import InputError
from ampc_pyomo.solvers.compiler.polynomial import DegreeError, expand
from ampc_pyomo.tolerances import FEASIBILITY

NONE = -1  # in place of a variable, in constant and linear terms


class NotQuadraticError(InputError):
    """The model is more than a continuous LP or QP, so it needs a general solver."""


class Terms:
    """A table of terms ``factor · source · first · second``, each belonging to a numbered row.

    ``first`` and ``second`` number ``variables``. A source is a mutable Param or an expression of such;
    source 0 is the number 1. ``named`` and ``frozen`` list the named Expressions that were read through and
    the fixed Vars that were taken as constants: the table is stale once one of them changes.
    """

    def __init__(self) -> None:
        self.variables: list[Any] = []
        self.sources: list[Any] = [1.0]
        self.named: list[Any] = []
        self.frozen: list[Any] = []
        self.column: dict[int, int] = {}
        self._source: dict[int, int] = {}
        self._entries = array("q")
        self._factors = array("d")

    def table(self) -> tuple[Indices, Indices, Indices, Indices, np.ndarray]:
        """The columns row, first, second, source and factor."""
        row, first, second, source = np.frombuffer(self._entries, dtype=np.int64).reshape(-1, 4).T
        return row, first, second, source, np.frombuffer(self._factors)

    def read(self, row: int, node: Any, factor: float = 1.0) -> None:
        """Add ``factor · node`` to a row, or raise a DegreeError."""
        kind = node.__class__
        if kind is nodes.MonomialTermExpression:
            self._add(row, factor, *node.args)
        elif kind is nodes.LinearExpression or kind is nodes.SumExpression:
            for term in node.args:
                if term.__class__ is nodes.MonomialTermExpression:
                    self._add(row, factor, *term.args)
                else:
                    self.read(row, term, factor)
        elif not is_potentially_variable(node):
            self._add(row, factor, node)
        elif node.is_variable_type():
            self._add(row, factor, 1.0, node)
        elif kind is nodes.NegationExpression:
            self.read(row, node.args[0], -factor)
        elif node.is_named_expression_type():
            self.named.append(_stated(node))
            self.read(row, node.expr, factor)
        elif kind is nodes.ProductExpression and isinstance(node.args[0], int | float):
            self.read(row, node.args[1], factor * node.args[0])
        elif kind is nodes.ProductExpression and self._is_bilinear(row, *node.args):
            self._add(row, factor, node.args[0].args[0], node.args[0].args[1], node.args[1])
        else:
            self._read_general(row, node, factor)

    def read_whole(self, row: int, node: Any, factor: float = 1.0) -> bool:
        """As :meth:`read`; but a node of too high a degree only has its Vars numbered, and gives False."""
        count = len(self._factors)
        try:
            self.read(row, node, factor)
        except DegreeError:
            del self._factors[count:], self._entries[4 * count :]
            for variable in identify_variables(node):
                self._number(variable)
            return False
        return True

    def read_side(self, row: int, node: Any) -> None:
        """Add a constraint's lower or upper side to a row. Any Var in it must be fixed, and stands for its value."""
        if is_potentially_variable(node):
            if not all(variable.fixed for variable in identify_variables(node)):
                raise DegreeError
            self._freeze(node)
        self._add(row, 1.0, node)

    def _freeze(self, node: Any) -> None:
        self.named += _named_within(node)
        fixed = [variable for variable in identify_variables(node) if variable.fixed]
        require_values(fixed)
        self.frozen += fixed

    @staticmethod
    def _is_bilinear(row: int, left: Any, right: Any) -> bool:
        is_variable = is_potentially_variable(right) and right.is_variable_type()
        if not (row == 0 and left.__class__ is nodes.MonomialTermExpression and is_variable):
            return False
        # A fixed Var times another is a linear term; in the Hessian it would look nonconvex.
        return left.args[1] is right or not (left.args[1].fixed or right.fixed)

    def _read_general(self, row: int, node: Any, factor: float) -> None:
        """Slower, and right for any expression. Only row 0 may be quadratic."""
        self._freeze(node)
        terms = expand(node).values()
        if row and any(len(variables) > 1 for _, variables in terms):
            raise DegreeError
        for coefficient, variables in terms:
            self._add(row, factor, coefficient, *variables)

    def _add(self, row: int, factor: float, coefficient: Any, first: Any = None, second: Any = None) -> None:
        source = self._source.get(id(coefficient), 0)
        if not source:
            if coefficient.__class__ is float or is_constant(coefficient):
                factor *= coefficient if coefficient.__class__ is float else pyo.value(coefficient)
                if not factor and first is None:
                    return
            elif coefficient.__class__ is nodes.NPV_NegationExpression:
                return self._add(row, -factor, coefficient.args[0], first, second)
            else:
                source = self._source[id(coefficient)] = len(self.sources)
                self.sources.append(coefficient)
        self._entries.extend((row, self._number(first), NONE if second is None else self._number(second), source))
        self._factors.append(factor)

    def _number(self, variable: Any) -> int:
        if variable is None:
            return NONE
        column = self.column.get(id(variable))
        if column is None:
            column = self.column[id(variable)] = len(self.variables)
            self.variables.append(variable)
        return column


def require_values(fixed: list[Any]) -> None:
    """Refuse a fixed Var that has no value, or one outside its own bounds."""
    for variable in fixed:
        value, (lower, upper) = variable.value, variable.bounds
        if value is None or not math.isfinite(value):
            raise InputError(variable.name, f"is fixed at {value}; fix it at a number, or unfix it")
        slack = 10 * FEASIBILITY * (1 + abs(value))  # it may be fixed where a solver left it
        if (lower is not None and value < lower - slack) or (upper is not None and value > upper + slack):
            raise InputError(variable.name, f"is fixed at {value:g}, outside its bounds; change one or the other")


def is_bare(source: Any) -> bool:
    """Whether a source is a Param, whose value can be read without evaluating anything."""
    return isinstance(source, ParamData)


def _stated(named: Any) -> Any:
    if named.expr is None:
        raise InputError(named.name, "has no expression, or is no longer in the model; state what uses it again")
    return named


def _named_within(node: Any) -> list[Any]:
    found, stack = [], [node]
    while stack:
        node = stack.pop()
        if is_potentially_variable(node) and node.is_expression_type():
            stack += node.args
            if node.is_named_expression_type():
                found.append(_stated(node))
    return found
