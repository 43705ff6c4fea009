"""Multiplying out an expression, with its mutable Params and fixed Vars left as symbols.

Pyomo's ``generate_standard_repn(compute_values=False)`` calls some quadratics nonlinear, such as (x − 1)(y − 1) / p.
"""

from typing import Any

from pyomo.core.expr import numeric_expr as nodes
from pyomo.core.expr.numvalue import is_constant, is_potentially_variable, value
from pyomo.core.expr.visitor import identify_variables

# By the ids of a term's free Vars: its coefficient, and those Vars.
Polynomial = dict[tuple[int, ...], tuple[Any, tuple[Any, ...]]]


class DegreeError(Exception):
    """The expression is no polynomial of degree 2 or less."""


def expand(node: Any) -> Polynomial:
    """The terms of an expression of degree 2 or less in its free Vars."""
    if not is_potentially_variable(node):
        return _constant(value(node) if is_constant(node) else node)
    if node.is_variable_type():
        return _constant(node) if node.fixed else {(id(node),): (1.0, (node,))}
    if node.is_named_expression_type():
        return expand(node.expr)
    if isinstance(node, nodes.SumExpression):
        return _sum([term for part in node.args for term in expand(part).values()])
    if isinstance(node, nodes.NegationExpression):
        return _product(_constant(-1.0), expand(node.args[0]))
    if isinstance(node, nodes.ProductExpression):
        return _product(*map(expand, node.args))
    if _is_fixed(node):
        return _constant(node)
    if isinstance(node, nodes.DivisionExpression) and _is_fixed(node.args[1]):
        return _product(_constant(1 / node.args[1]), expand(node.args[0]))
    if isinstance(node, nodes.PowExpression) and is_constant(node.args[1]) and value(node.args[1]) in (1, 2):
        base = expand(node.args[0])
        return base if value(node.args[1]) == 1 else _product(base, base)
    raise DegreeError


def _is_fixed(node: Any) -> bool:
    """Unlike Pyomo's ``is_fixed``, this does not depend on whether a Param is zero just now."""
    return all(variable.fixed for variable in identify_variables(node))


def _constant(coefficient: Any) -> Polynomial:
    return _sum([(coefficient, ())])


def _product(left: Polynomial, right: Polynomial) -> Polynomial:
    if max(map(len, left), default=0) + max(map(len, right), default=0) > 2:
        raise DegreeError
    return _sum([(a * b, first + second) for a, first in left.values() for b, second in right.values()])


def _sum(terms: list[tuple[Any, tuple[Any, ...]]]) -> Polynomial:
    total: Polynomial = {}
    for coefficient, variables in terms:
        key = tuple(sorted(map(id, variables)))
        total[key] = (total[key][0] + coefficient, total[key][1]) if key in total else (coefficient, variables)
    return {key: term for key, term in total.items() if not (is_constant(term[0]) and value(term[0]) == 0)}
