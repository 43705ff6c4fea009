"""A Pyomo model as matrices that follow its mutable Params."""

from operator import attrgetter, is_
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.component import ActiveComponent
from scipy import sparse

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.blocks.watched import WatchedConstraint
from ampc_pyomo.errors import InputError
from ampc_pyomo.solvers.compiler.terms import NONE, NotQuadraticError, Terms, is_bare
from ampc_pyomo.solvers.program import Program

# Pyomo's public properties cost ten times as much as its slots, and these are read for every member each step.
_value, _expr, _active, _fixed = map(attrgetter, ("_value", "_expr", "_active", "_fixed"))
_VARIABLE_STATE = [attrgetter(slot) for slot in ("_lb", "_ub", "_domain", "_fixed")]


class CompiledModel:
    """An LP or QP whose structure is read once. :meth:`program` then costs little more than reading its Params.

    A matrix whose numbers are unchanged comes back as the same object, so solvers can keep their factors.
    A maximised objective is negated. Raises :class:`NotQuadraticError` on anything more than a continuous QP.

    >>> model = pyo.ConcreteModel()
    >>> model.x, model.price = pyo.Var(), pyo.Param(initialize=2, mutable=True)
    >>> model.objective = pyo.Objective(expr=model.price * model.x)
    >>> compiled = CompiledModel(model)
    >>> model.price = 3
    >>> compiled.program().cost
    array([3.])
    """

    def __init__(self, model: Any) -> None:
        self.model = model
        self.constraints = list(model.component_data_objects(pyo.Constraint, active=True))
        objectives = list(model.component_data_objects(pyo.Objective, active=True))
        if len(objectives) > 1:
            names = ", ".join(objective.name for objective in objectives)
            raise InputError("model", f"has several active objectives ({names}); deactivate all but one")
        self.sign = -1.0 if objectives and objectives[0].sense == pyo.maximize else 1.0
        self._terms = terms = Terms()
        count = len(self.constraints)
        self._open = np.zeros((2, count))
        for objective in objectives:
            terms.read(0, objective.expr, self.sign)
        for i, constraint in enumerate(self.constraints):
            lower, body, upper = constraint.to_bounded_expression()
            try:
                terms.read(1 + i, body)
            except NotQuadraticError:
                raise NotQuadraticError(constraint.name, "is not linear") from None
            for side, (bound, infinity) in enumerate(((lower, -np.inf), (upper, np.inf))):
                if bound is None:
                    self._open[side, i] = infinity
                else:
                    terms.read(1 + (1 + side) * count + i, bound)
        self.variables, self.column = terms.variables, terms.column
        self._map_entries(count, len(self.variables))
        self._outline = self._read_outline()
        self._variable_state: list[Any] = []

    def is_current(self) -> bool:
        """Whether the model still has the structure that was compiled. Values, bounds and fixing may differ."""
        objects, counts = self._read_outline()
        return counts == self._outline[1] and _identical(objects, self._outline[0])

    def program(self, like: Program | None = None) -> Program:
        """The model's present numbers. With ``like``, its matrices and bounds are known to stand."""
        vectors, size = self._vectors.refresh(), len(self.variables)
        sides = vectors[size + 1 :].reshape(2, -1) + self._open
        if like is None:
            self._read_bounds()
        hessian, matrix = (like.hessian, like.matrix) if like else (self._hessian.refresh(), self._matrix.refresh())
        lower, upper = self._bounds
        return Program(hessian, vectors[:size], vectors[size], matrix, sides[0], sides[1], lower, upper)

    def load(self, x: Array) -> None:
        """Put a solution into the model's variables."""
        for variable, value in zip(self.variables, x.tolist(), strict=True):
            if not variable._fixed:
                variable._value = value

    def values(self) -> Array:
        """The variables' present values, with NaN where there is none."""
        return np.array(list(map(_value, self.variables)), dtype=float)

    def columns(self, members: Any) -> Indices:
        """Where these Vars stand in the program; −1 for one that it does not use."""
        return np.array([self.column.get(id(member), NONE) for member in members], dtype=np.intp)

    def _map_entries(self, count: int, size: int) -> None:
        row, first, second, source, factor = self._terms.table()
        sources = self._terms.sources

        part = (row == 0) & (second != NONE)
        pairs = np.concatenate([first[part], second[part]]), np.concatenate([second[part], first[part]])
        self._hessian = _Matrix(*pairs, np.tile(source[part], 2), np.tile(factor[part], 2), (size, size), sources)
        part = (row > 0) & (row <= count) & (first != NONE)
        self._matrix = _Matrix(row[part] - 1, first[part], source[part], factor[part], (count, size), sources)

        # One vector holds the cost, the constant, the lower sides and the upper sides.
        objective, bounds = (row == 0) & (second == NONE), row > count
        moved = (row > 0) & (row <= count) & (first == NONE)
        slots = [np.where(first[objective] == NONE, size, first[objective]), size + row[bounds] - count]
        slots += [size + row[moved], size + count + row[moved]]
        picks = [(objective, 1), (bounds, 1), (moved, -1), (moved, -1)]
        self._vectors = _Numbers(
            np.concatenate(slots),
            np.concatenate([source[pick] for pick, _ in picks]),
            np.concatenate([sign * factor[pick] for pick, sign in picks]),
            size + 1 + 2 * count,
            sources,
        )

    def _read_outline(self) -> tuple[list[Any], list[int]]:
        """Every object whose replacement changes the structure, and the counts that stand in for some."""
        counts: list[int] = []
        outline = [named.expr for named in self._terms.named]
        outline += map(_fixed, self._terms.frozen)
        blocks = [self.model]
        while blocks:
            for component, _ in blocks.pop()._decl_order:
                if not isinstance(component, ActiveComponent) or component.ctype is pyo.Suffix:
                    continue
                members = component._data.values()
                outline.append(component._active)
                if component.__class__ is WatchedConstraint:
                    outline.append(component)
                    counts += component.changes, len(members)
                    continue
                outline += map(_active, members)
                if component.ctype is pyo.Constraint:
                    outline += map(_expr, members)
                elif component.ctype is pyo.Objective:
                    outline += [part for member in members for part in (member.expr, member.sense)]
                elif component.ctype is pyo.Block:
                    blocks += filter(_active, members)
                elif component.active:
                    raise NotQuadraticError(component.name, "is no ordinary constraint")
        return outline, counts

    def _read_bounds(self) -> None:
        state: list[Any] = []
        for slot in _VARIABLE_STATE:
            state += map(slot, self.variables)
        if not state or not _identical(state, self._variable_state):
            for variable in self.variables:
                if not variable.fixed and not variable.is_continuous():
                    raise NotQuadraticError(variable.name, "is not continuous")
            self._variable_state = state
            self._pinned = [v for v in self.variables if v.fixed]
            self._moving = [v for v in self.variables if not (_plain(v._lb) and _plain(v._ub)) and not v.fixed]
            self._bounds, self._moving_state = np.zeros((2, 0)), [np.nan]
        moving_state = [*map(_value, self._pinned), *(v.bounds for v in self._moving)]
        if moving_state != self._moving_state:
            pairs = [(v.value, v.value) if v.fixed else v.bounds for v in self.variables]
            bounds = np.array(pairs, dtype=float).reshape(-1, 2)
            self._bounds, self._moving_state = (
                np.where(np.isnan(bounds), [-np.inf, np.inf], bounds).T,
                moving_state,
            )


class _Numbers:
    """A vector that is linear in some of the sources."""

    def __init__(self, slot: Indices, source: Indices, factor: Array, size: int, sources: list[Any]) -> None:
        used = np.unique(source[source > 0]).tolist()
        bare = [i for i in used if is_bare(sources[i])]
        general = [i for i in used if not is_bare(sources[i])]
        place = np.zeros(len(sources), dtype=np.intp)
        place[bare + general] = np.arange(1, len(used) + 1)
        self._bare, self._general = [sources[i] for i in bare], [sources[i] for i in general]
        self._map = sparse.csr_array((factor, (slot, place[source])), shape=(size, len(used) + 1))
        self._seen: list[Any] = []

    def refresh(self) -> Array:
        values = [1.0, *map(_value, self._bare), *map(pyo.value, self._general)]
        if values != self._seen:
            try:
                numbers = self._map @ np.array(values, dtype=float)
            except (TypeError, ValueError):
                numbers = np.array([np.nan])
            if np.isnan(numbers).any():
                raise InputError("model", "has a Param that is NaN or has no value; give it a number")
            self._seen, self._numbers = values, numbers
        return self._numbers


class _Matrix:
    """A sparse matrix of fixed pattern that is linear in some of the sources."""

    def __init__(
        self,
        row: Indices,
        column: Indices,
        source: Indices,
        factor: Array,
        shape: tuple[int, int],
        sources: list[Any],
    ) -> None:
        keys, slot = np.unique(row * shape[1] + column, return_inverse=True)
        rows, columns = np.divmod(keys, max(shape[1], 1))
        self._pattern = (
            columns.astype(np.int32),
            np.searchsorted(rows, np.arange(shape[0] + 1)).astype(np.int32),
        )
        self._entries, self._shape = _Numbers(slot, source, factor, len(keys), sources), shape
        self._data: Array | None = None

    def refresh(self) -> sparse.csr_array:
        data = self._entries.refresh()
        if data is not self._data:
            self._data, self._matrix = data, sparse.csr_array((data, *self._pattern), shape=self._shape)
        return self._matrix


def _identical(left: list[Any], right: list[Any]) -> bool:
    return len(left) == len(right) and all(map(is_, left, right))


def _plain(bound: Any) -> bool:
    return bound is None or isinstance(bound, int | float)
