"""What a user has added to the model that holds problem P, judged by Pyomo's own evaluation."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.visitor import identify_mutable_parameters, identify_variables

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import InputError
from ampc_pyomo.solvers.compiler.model import CompiledModel
from ampc_pyomo.solvers.program import Program
from ampc_pyomo.tolerances import FEASIBILITY

# Looser than the check of the compiled rows, so that rounding alone never sets the two at odds.
_TOLERANCE = 10 * FEASIBILITY
_ROUNDING = 1e-12


class Additions:
    """The user's constraints, bounds, fixings and objective in a compiled model whose block ``problem`` is P.

    The user's rows are in the user's units, so each is measured against its largest coefficient on a free Var:
    ``weights`` holds the reciprocals, and 1 for P's own rows.
    """

    def __init__(self, compiled: CompiledModel, problem: Any) -> None:
        self._compiled = compiled
        self.constraints = added_constraints(compiled.model, problem)
        row = {id(constraint): i for i, constraint in enumerate(compiled.constraints)} if self.constraints else {}
        self._rows = [row.get(id(constraint)) for constraint in self.constraints]
        self._excesses = set(map(id, problem.builder.excesses.values()))
        objective = compiled.objective
        as_stated = objective is None or (objective.expr is problem.cost and problem.cost.expr is problem.stated_cost)
        self.objective = None if as_stated else objective
        self.weights = np.ones(len(compiled.constraints))
        self.variables: list[Any] = []  # those that the user bounded or fixed
        self._restricted: list[Any] | None = None
        self._weighed: Program | None = None
        for part in filter(lambda part: part is not None, [*self.constraints, self.objective]):
            _refuse_stale(part, problem)

    def refresh(self, program: Program) -> None:
        """Follow the program that the compiled model has just given."""
        if self._compiled.restricted is not self._restricted:
            self._restricted = self._compiled.restricted
            self.variables = [v for v in self._restricted if id(v) not in self._excesses or v.has_ub() or v.has_lb()]
        last, matrix = self._weighed, program.matrix
        if self._rows and (last is None or last.matrix is not matrix or last.lower is not program.lower):
            free, self._weighed = program.lower < program.upper, program
            for row in filter(lambda row: row is not None, self._rows):
                entries = slice(*matrix.indptr[row:][:2])
                largest = np.abs(matrix.data[entries][free[matrix.indices[entries]]]).max(initial=0.0)
                self.weights[row] = 1 / (largest or 1.0)

    def broken(self, x: Array) -> list[str]:
        """What the model's present values break, by name. ``x`` holds them too, and what fixed Vars would be."""
        column = self._compiled.column
        names = [name for v in self.variables if (name := _broken_restriction(v, x[column[id(v)]]))]
        for constraint, row in zip(self.constraints, self._rows, strict=True):
            if not _holds(constraint, None if row is None else 1 / self.weights[row]):
                names.append(constraint.name)
        return names + [part.name for part in self._compiled.foreign if not _is_met(part)]

    def names(self) -> list[str]:
        """The components that restrict the solution."""
        parts = [*self.constraints, *self._compiled.foreign, *self.variables]
        return sorted({part.parent_component().name for part in parts})


def added_constraints(model: Any, problem: Any) -> list[Any]:
    """The active Constraints that the user added or rewrote."""
    own = set(map(id, problem.edits.own_rows()))
    components = [rows for rows in model.component_objects(pyo.Constraint, active=True) if id(rows) not in own]
    return [row for rows in components for row in rows.values() if row.active] + problem.edits.rewritten_rows()


def _refuse_stale(part: Any, problem: Any) -> None:
    """Refuse a constraint or objective that leans on something which a reassembly has taken out of P."""
    variables = list(identify_variables(part.expr))
    stale = problem.retired([*variables, *identify_mutable_parameters(part.expr)])
    if stale and len(problem.retired(variables)) < len(variables):
        raise InputError(part.name, "uses a Var or Param that problem P no longer has; state it again, or remove it")


def _broken_restriction(variable: Any, value: float) -> str:
    if variable.fixed:
        return "" if _within(value, variable.value, variable.value, None) else f"fixing of {variable.name}"
    if not _within(value, variable.lb, variable.ub, None):
        return f"bound on {variable.name}"
    whole = not variable.is_integer() or abs(value - round(value)) <= 10 * _TOLERANCE  # MIP solvers stop at 1e-5
    return "" if whole else f"domain of {variable.name}"


def _holds(constraint: Any, size: float | None) -> bool:
    lower, body, upper = constraint.to_bounded_expression(evaluate_bounds=True)
    return _within(evaluate(body), lower, upper, size)


def _within(value: float, lower: float | None, upper: float | None, size: float | None) -> bool:
    if not math.isfinite(value):
        return False
    slack = _TOLERANCE * (1 + abs(value) if size is None else size) + _ROUNDING * abs(value)
    return (lower is None or value >= lower - slack) and (upper is None or value <= upper + slack)


def _is_met(part: Any) -> bool:
    """Whether an SOS constraint holds. No other kind can be checked, so none counts as met."""
    if part.ctype is not pyo.SOSConstraint:
        return False
    ordered = sorted(part.get_items(), key=lambda item: item[1])
    used = [k for k, (variable, _) in enumerate(ordered) if abs(variable.value or 0.0) > 10 * _TOLERANCE]
    return not used or used[-1] - used[0] < part.level


def evaluate(expression: Any) -> float:
    """Pyomo's value of an expression; NaN where it has none."""
    try:
        return float(pyo.value(expression, exception=False))
    except (ArithmeticError, TypeError, ValueError):
        return math.nan
