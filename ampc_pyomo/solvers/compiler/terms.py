"""Reading a Pyomo expression as a polynomial whose coefficients stay tied to their mutable Params."""

from array import array
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.param import ParamData
from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import is_constant, is_potentially_variable
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn

from ampc_pyomo.arrays import Indices
from ampc_pyomo.errors import InputError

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
        """Add ``factor · node`` to a row."""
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
            self.named.append(node)
            self.read(row, node.expr, factor)
        elif kind is nodes.ProductExpression and isinstance(node.args[0], int | float):
            self.read(row, node.args[1], factor * node.args[0])
        elif kind is nodes.ProductExpression and self._is_bilinear(row, *node.args):
            self._add(row, factor, node.args[0].args[0], node.args[0].args[1], node.args[1])
        else:
            self._read_general(row, node, factor)

    @staticmethod
    def _is_bilinear(row: int, left: Any, right: Any) -> bool:
        is_variable = is_potentially_variable(right) and right.is_variable_type()
        return row == 0 and left.__class__ is nodes.MonomialTermExpression and is_variable

    def _read_general(self, row: int, node: Any, factor: float) -> None:
        """Pyomo's own reader: slower, and right for any expression. Only row 0 may be quadratic."""
        form = generate_standard_repn(node, compute_values=False, quadratic=row == 0)
        if form.nonlinear_expr is not None:
            raise NotQuadraticError("model", "is neither linear nor quadratic")
        self.frozen += [variable for variable in identify_variables(node) if variable.fixed]
        self.named += _named_within(node)
        self._add(row, factor, form.constant)
        for coefficient, variable in zip(form.linear_coefs, form.linear_vars, strict=True):
            self._add(row, factor, coefficient, variable)
        for coefficient, pair in zip(form.quadratic_coefs, form.quadratic_vars, strict=True):
            self._add(row, factor, coefficient, *pair)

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


def is_bare(source: Any) -> bool:
    """Whether a source is a Param, whose value can be read without evaluating anything."""
    return isinstance(source, ParamData)


def _named_within(node: Any) -> list[Any]:
    found, stack = [], [node]
    while stack:
        node = stack.pop()
        if is_potentially_variable(node) and node.is_expression_type():
            stack += node.args
            if node.is_named_expression_type():
                found.append(node)
    return found
