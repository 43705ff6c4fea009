"""A Pyomo model as matrices that follow its mutable Params."""

from operator import is_
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InvalidConstraintError

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.blocks.pyomo_internals import (
    VARIABLE_STATE,
    assign_unless_fixed,
    expression_of,
    is_active,
    is_fixed,
    members_of,
    restricted_among,
    state_of_rows,
    stated_bounds,
    switchable_components,
    value_of,
)
from ampc_pyomo.blocks.watched import WatchedConstraint
from ampc_pyomo.errors import InputError
from ampc_pyomo.solvers.compiler.numbers import Matrix, Numbers
from ampc_pyomo.solvers.compiler.polynomial import DegreeError
from ampc_pyomo.solvers.compiler.terms import NONE, NotQuadraticError, Terms, require_values
from ampc_pyomo.solvers.program import Program

_OPEN = np.array([[-np.inf], [np.inf]])


class CompiledModel:
    """An LP or QP whose structure is read once. :meth:`program` then costs little more than reading its Params.

    A matrix whose numbers are unchanged comes back as the same object, so solvers can keep their factors.
    A maximised objective is negated. Raises :class:`NotQuadraticError` on anything more than a continuous QP;
    or, if ``partly``, leaves that out: a nonlinear row is open on both sides, and an integer is continuous.

    ``restricted`` lists the Vars that are bounded, fixed or discrete, and ``foreign`` the active members of
    components that are no Constraint, Objective or Block.

    >>> model = pyo.ConcreteModel()
    >>> model.x, model.price = pyo.Var(), pyo.Param(initialize=2, mutable=True)
    >>> model.objective = pyo.Objective(expr=model.price * model.x)
    >>> compiled = CompiledModel(model)
    >>> model.price = 3
    >>> compiled.program().cost
    array([3.])
    """

    def __init__(self, model: Any, partly: bool = False) -> None:
        self.model, self._partly = model, partly
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            names = ", ".join(objective.name for objective in objectives)
            raise InputError("model", f"has several active objectives ({names}); deactivate all but one")
        self.objective = objectives[0] if objectives else None
        self.sign = -1.0 if objectives and objectives[0].sense == pyo.maximize else 1.0
        self._terms = terms = Terms()
        self._left_out = self._discrete = False
        if objectives and not terms.read_whole(0, objectives[0].expr, self.sign):
            self._leave_out(objectives[0], "is neither linear nor quadratic")
        self._read_rows()
        self.variables, self.column = terms.variables, terms.column
        self._map_entries(len(self.constraints), len(self.variables))
        self._outline, self._counts, self.foreign = self._read_outline()
        for part in self.foreign:
            self._leave_out(part, "is no ordinary constraint")
        self.restricted: list[Any] = []
        self._moving_state: list[Any] = []
        self._variable_state: list[Any] = []

    @property
    def is_whole(self) -> bool:
        """Whether the last :meth:`program` was all of the model."""
        return not (self._left_out or self._discrete)

    def is_current(self) -> bool:
        """Whether the model still has the structure that was compiled. Values, bounds and fixing may differ."""
        objects, counts, _ = self._read_outline()
        return counts == self._counts and _identical(objects, self._outline)

    def program(self, like: Program | None = None) -> Program:
        """The model's present numbers. With ``like``, its matrices and bounds are known to stand."""
        if like is None:
            self._read_bounds()
        vectors, size = self._vectors.refresh(), len(self.variables)
        sides = vectors[size + 1 :].reshape(2, -1)
        hessian, matrix = (like.hessian, like.matrix) if like else (self._hessian.refresh(), self._matrix.refresh())
        return Program(hessian, vectors[:size], vectors[size], matrix, sides[0], sides[1], *self._bounds)

    def load(self, x: Array) -> None:
        """Put a solution into the model's variables."""
        assign_unless_fixed(self.variables, x.tolist())

    def values(self) -> Array:
        """The variables' present values, with NaN where there is none."""
        return np.array(list(map(value_of, self.variables)), dtype=float)

    def columns(self, members: Any) -> Indices:
        """Where these Vars stand in the program; −1 for one that it does not use."""
        return np.array([self.column.get(id(member), NONE) for member in members], dtype=np.intp)

    def _leave_out(self, part: Any, problem: str) -> None:
        if not self._partly:
            raise NotQuadraticError(part.name, problem)
        self._left_out = True

    def _read_rows(self) -> None:
        terms, count = self._terms, len(self.constraints)
        self._stated = np.zeros((2, count), dtype=bool)
        for i, constraint in enumerate(self.constraints):
            try:
                lower, body, upper = constraint.to_bounded_expression()
                if not terms.read_whole(1 + i, body):
                    self._leave_out(constraint, "is not linear")
                    continue
                for side, bound in enumerate((lower, upper)):
                    if bound is not None:
                        self._stated[side, i] = True
                        terms.read_side(1 + (1 + side) * count + i, bound)
            except (DegreeError, InvalidConstraintError):
                problem = "has a free Var as a side of its range; fix the Var, or state two constraints"
                raise InputError(constraint.name, problem) from None

    def _map_entries(self, count: int, size: int) -> None:
        row, first, second, source, factor = self._terms.table()
        sources = self._terms.sources

        part = (row == 0) & (second != NONE)
        pairs = np.concatenate([first[part], second[part]]), np.concatenate([second[part], first[part]])
        self._hessian = Matrix(*pairs, np.tile(source[part], 2), np.tile(factor[part], 2), (size, size), sources)
        part = (row > 0) & (row <= count) & (first != NONE)
        self._matrix = Matrix(row[part] - 1, first[part], source[part], factor[part], (count, size), sources)

        # One vector holds the cost, the constant, the lower sides and the upper sides.
        objective, bounds = (row == 0) & (second == NONE), row > count
        moved = np.flatnonzero((row > 0) & (row <= count) & (first == NONE))
        lower, upper = (moved[stated[row[moved] - 1]] for stated in self._stated)
        slots = [np.where(first[objective] == NONE, size, first[objective]), size + row[bounds] - count]
        slots += [size + row[lower], size + count + row[upper]]
        picks = [(objective, 1), (bounds, 1), (lower, -1), (upper, -1)]
        unstated = np.flatnonzero(~self._stated)
        self._vectors = Numbers(
            np.concatenate([*slots, size + 1 + unstated]),
            np.concatenate([*(source[pick] for pick, _ in picks), 0 * unstated]),
            np.concatenate([*(sign * factor[pick] for pick, sign in picks), np.where(unstated < count, *_OPEN)]),
            size + 1 + 2 * count,
            sources,
            finite=size + 1,
        )

    def _read_outline(self) -> tuple[list[Any], list[Any], list[Any]]:
        """Every object whose replacement changes the structure, the counts that stand in for some, and ``foreign``."""
        counts: list[Any] = []
        foreign: list[Any] = []
        outline = [named.expr for named in self._terms.named]
        outline += map(is_fixed, self._terms.frozen)
        blocks = [self.model]
        while blocks:
            for component in switchable_components(blocks.pop()):
                if component.__class__ is WatchedConstraint:
                    outline.append(component)
                    counts.append(state_of_rows(component))
                elif (kind := component.ctype) is not pyo.Suffix:
                    members = members_of(component)
                    outline += is_active(component), *map(is_active, members)
                    if kind is pyo.Constraint:
                        outline += map(expression_of, members)
                    elif kind is pyo.Objective:
                        outline += [part for member in members for part in (member.expr, member.sense)]
                    elif kind is pyo.Block:
                        blocks += filter(is_active, members)
                    elif component.active:
                        foreign += filter(is_active, members)
        return outline + foreign, counts, foreign

    def _read_bounds(self) -> None:
        special = restricted_among(self.variables)
        state: list[Any] = [None, *special]
        for slot in VARIABLE_STATE:
            state += map(slot, special)
        if not _identical(state, self._variable_state):
            discrete = [v for v in special if not v.fixed and not v.is_continuous()]
            if discrete and not self._partly:
                raise NotQuadraticError(discrete[0].name, "is not continuous")
            self._discrete = bool(discrete)
            self._pinned = [v for v in special if v.fixed] + self._terms.frozen
            self._moving = [v for v in special if not _has_plain_bounds(v)]
            self._variable_state, self._moving_state = state, [np.nan]
        moving_state = [*map(value_of, self._pinned), *map(_bounds, self._moving)]
        if moving_state != self._moving_state:
            pairs = [(v.value, v.value) if v.fixed else _bounds(v) for v in special]
            require_values(self._pinned)
            stated = np.array(pairs, dtype=float).reshape(-1, 2).T
            free = np.isnan(stated).all(axis=0).tolist()
            self.restricted = [v for v, is_free in zip(special, free, strict=True) if not is_free or v.is_integer()]
            bounds = np.repeat(_OPEN, len(self.variables), axis=1)
            bounds[:, self.columns(special)] = np.where(np.isnan(stated), _OPEN, stated)
            self._bounds, self._moving_state = tuple(bounds), moving_state


def _bounds(variable: Any) -> tuple[Any, Any]:
    try:
        return variable.bounds
    except (ArithmeticError, TypeError, ValueError):
        raise InputError(variable.name, "has a bound that is no number; give it one, or None") from None


def _identical(left: list[Any], right: list[Any]) -> bool:
    return len(left) == len(right) and all(map(is_, left, right))


def _has_plain_bounds(variable: Any) -> bool:
    return all(bound is None or isinstance(bound, int | float) for bound in stated_bounds(variable))
