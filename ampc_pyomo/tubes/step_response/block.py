"""The block of problem P on step responses."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData, declare_custom_block
from pyomo.core.expr.visitor import identify_variables

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import Components, dot, indices, parameters, quadratic
from ampc_pyomo.blocks.problem.edits import Edits
from ampc_pyomo.blocks.pyomo_internals import assign_unless_fixed
from ampc_pyomo.blocks.robust_row import RobustRow, robust_rows_in
from ampc_pyomo.blocks.watched import WatchedConstraint
from ampc_pyomo.errors import InputError
from ampc_pyomo.fast_path.additions import added_constraints
from ampc_pyomo.tubes.step_response.frame import RELAXED_PRICE, Frame, Rows
from ampc_pyomo.tubes.step_response.problem import ProblemData

_ANY = 1e6  # in typical sizes: bounds a move that is free, and a robust row that is waived


class _Edits(Edits):
    """The rows inside the robust limits are the block's own too."""

    def own_rows(self) -> list[Any]:
        inner = (row.component(name) for row in self._block.robust_rows for name in ("guard", "gives", "holds"))
        return [*super().own_rows(), *(rows for rows in inner if rows is not None)]


class _Roles:
    """Which Vars the equations define, and which are excesses, as the solver of a whole model asks."""

    def __init__(self) -> None:
        self.derived: list[Any] = []
        self.definitions: list[Any] = []
        self.least: list[Any] = []
        self.excesses: dict[Any, Any] = {}


@declare_custom_block("ResponseBlock")
class ResponseBlockData(BlockData):
    """Problem P: minimise ``cost`` over the moves, with every plant of the set inside the hard limits.

    These Expressions are in the user's names and units, for constraints of your own: ``applied_input[name]``, and the
    estimated plant's ``planned_input[l, name]`` and ``predicted_state[l, name]``, the last for each output until it
    has settled. The Vars are scaled deviations from the operating point. ``cost`` is yours to add to.

    ``limit`` holds the limits on inputs, ``soft_limit`` those on the estimated plant, and ``robust_limit[l, name].row``
    is a :class:`RobustRow`.
    """

    edits: Edits
    robust_limit: Any
    _owned: list[str]

    def refresh(self, data: ProblemData) -> None:
        """Take new data: by storing its numbers, or under other limits or settings by reassembling."""
        if hasattr(self, "stated") and self.stated.frame is data.frame:
            self.edits.store({name: values[where] for name, (values, where) in _numbers(data).items()})
        else:
            with PauseGC():  # millions of small objects are made, and none is garbage
                self._assemble(data)
        self.stated: ProblemData = data

    def lower_by_duality(self) -> None:
        with PauseGC():
            for row in self.robust_rows:
                row.lower_by_duality()

    def relax(self, relaxed: bool) -> None:
        """Let the robust limits be broken at a high price, or enforce them again."""
        for excess in self.builder.excesses.values():
            if relaxed:
                excess.unfix()
            else:
                excess.fix(0.0)

    def load(self, moves: Array) -> None:
        """Give the plan's Vars the values that these moves, flat, lead to."""
        data, planned = self.stated, moves.reshape(self.moves.shape)
        pairs = [(self.moves, moves), (self.inputs, data.last + planned.cumsum(axis=0))]
        pairs += [(self.outputs, data.forecast.free + data.prediction @ moves), (self._excesses, data.excesses(moves))]
        for members, values in pairs:
            assign_unless_fixed(members.flat, values.ravel().tolist())

    def enforced(self) -> list[bool]:
        """Whether each robust row is still in force: a user can switch off or delete it, or what holds it."""
        active = set(map(id, robust_rows_in(self)))
        return [id(row) in active and (row.component("holds") is None or row.holds.active) for row in self.robust_rows]

    def retired(self, members: list[Any]) -> list[Any]:
        """Those of some Vars that were the block's, and that a reassembly has left out of P."""
        return [member for member in members if id(member) in self._retired]

    def __setstate__(self, state: Any) -> None:
        super().__setstate__(state)
        self._retired: set[int] = set()  # nothing that is in force refers to one

    def _assemble(self, data: ProblemData) -> None:
        frame, off = data.frame, []
        if hasattr(self, "stated"):
            self._require_reach(frame)
            self.edits.before_reassembly()
            labels = _labels(self.stated.frame, self.stated.frame.robust)
            off = [label for label, enforced in zip(labels, self.enforced(), strict=True) if not enforced]
            for name in (*self._owned, "robust_limit"):
                if self.component(name).ctype is not pyo.Param:
                    self.del_component(name)
        else:
            self.edits, self.stated_cost = _Edits(self), pyo.Expression()
            self.cost = pyo.Expression(expr=self.stated_cost)
            for name in ("applied_input", "planned_input", "predicted_state"):
                self.add_component(name, pyo.Expression(pyo.Any))
        before = getattr(self, "used", [])
        self.used: list[Any] = []
        self.builder, self.robust_rows, self._owned = _Roles(), list[RobustRow](), list[str]()
        numbers = {name: self._parameters(name, *given) for name, given in _numbers(data).items()}
        self._declare_prediction(frame, numbers)
        self._declare_limits(frame, numbers)
        self.robust_limit = pyo.Block(_labels(frame, frame.robust))
        if data.uncertainty is not None:
            self._declare_robust_limits(frame, numbers)
        self.stated_cost.expr = self._cost(frame, numbers)
        self._name_signals(frame)
        self._retired = set(map(id, before)) - set(map(id, self.used))
        self.edits.after_reassembly(self._owned, [self.applied_input, self.planned_input, self.predicted_state])
        for index in set(off) & set(self.robust_limit):
            self.robust_limit[index].deactivate()
        self.relax(False)

    def _require_reach(self, frame: Frame) -> None:
        """Refuse a shorter plan than the user's constraints or cost speak of."""
        beyond = set(map(id, [*self.inputs[frame.horizon :].flat, *self.moves[frame.moves :].flat]))
        beyond |= set(map(id, self.outputs[frame.last + 1 :].flat))
        if frame.horizon < self.stated.frame.horizon:
            for row in added_constraints(self.model(), self):
                if beyond & set(map(id, identify_variables(row.expr))):
                    raise InputError(
                        "controller.horizon", f"is too short for your constraint {row.name}; remove that first"
                    )

    def _declare_prediction(self, frame: Frame, numbers: dict[str, Components]) -> None:
        plant, N, m = frame.model.plant, frame.horizon, len(frame.S)
        move = self.moves = self._variables("move", range(frame.moves), plant.inputs)
        u = self.inputs = self._variables("input", range(frame.moves), plant.inputs)
        y = self.outputs = self._variables("output", range(frame.last + 1), plant.outputs)

        @self._constraint(indices(frame.moves, m), defines=u)
        def input_is(l: int, j: int) -> Any:
            return u[l, j] == (u[l - 1, j] if l else numbers["last_input"][j]) + move[l, j]

        @self._constraint(indices(*y.shape), defines=y)
        def predicts(l: int, i: int) -> Any:
            steps = numbers["step_response"][frame.ages[l, :N], i]
            return y[l, i] == numbers["free_response"][l, i] + dot(steps.ravel(), move[:N].flat)

        @self._constraint(indices(frame.moves, m))
        def move_range(l: int, j: int) -> Any:
            return numbers["least_move"][l, j], move[l, j], numbers["largest_move"][l, j]

    def _declare_limits(self, frame: Frame, numbers: dict[str, Components]) -> None:
        exact, predicted = (
            {label: r for r, label in enumerate(_labels(frame, rows))} for rows in (frame.exact, frame.predicted)
        )
        self._excesses = np.array([self._variable("excess", label) for label in predicted], dtype=object)

        @self._constraint(exact)
        def limit(l: int, name: str) -> Any:
            r = exact[l, name]
            return dot(frame.exact.inputs[r], self.moves.flat) <= numbers["limit_side"][r]

        @self._constraint(predicted)
        def soft_limit(l: int, name: str) -> Any:
            r = predicted[l, name]
            reach = dot(frame.F[frame.predicted.limit[r]], self.outputs[l]) + dot(
                frame.predicted.inputs[r], self.moves.flat
            )
            return reach - self._excesses[r] <= numbers["soft_side"][r]

    def _declare_robust_limits(self, frame: Frame, numbers: dict[str, Components]) -> None:
        model, rows, move = frame.model, frame.robust, self.moves.ravel()
        size = self._variables("move_size", range(frame.moves), model.plant.inputs).ravel()

        @self._constraint([(k, sign) for k in range(len(move)) for sign in (1, -1)])
        def move_size_is(k: int, sign: int) -> Any:
            return sign * move[k] <= size[k]

        # Entry 0 of an output's regressor is its central response, and the others multiply its unknowns.
        used = np.column_stack([model.unknowns < model.count, np.ones(len(model.unknowns), dtype=bool)])
        places = sorted(set(zip(frame.term_output.tolist(), frame.term_step.tolist(), strict=True)))
        keys = [(i, l, c) for i, l in places for c in (0, *(1 + np.flatnonzero(used[i])).tolist())]
        regressor = {key: self._variable("regressor", key) for key in keys}

        @self._constraint(keys, defines=np.array(list(regressor.values()), dtype=object))
        def regressor_is(i: int, l: int, c: int) -> Any:
            steps = frame.robust_basis[i, :, frame.robust_ages[l], c]
            return regressor[i, l, c] == numbers["free_regressor"][i, l, c] + dot(steps.ravel(), move)

        for r, (l, name) in enumerate(_labels(frame, rows)):
            factors, d = frame.F[rows.limit[r]].tolist(), model.dimension
            outputs = np.flatnonzero(factors).tolist()
            excess = self.builder.excesses.setdefault(name, self._variable("robust_excess", name))
            certain = dot([factors[i] for i in outputs], [regressor[i, l, 0] for i in outputs])
            bound = (
                numbers["robust_side"][r] + excess - certain - dot(rows.inputs[r], move) - dot(frame.margins[r], size)
            )
            direction = [factors[i] * regressor[i, l, 1 + c] for i in outputs for c in np.flatnonzero(used[i]).tolist()]
            low, high = numbers["low"][outputs, l], numbers["high"][outputs, l]
            box = low[:, :d][used[outputs]], high[:, :d][used[outputs]]
            normals = _side_by_side([numbers["normal"][i][:, used[i]] for i in outputs])
            row = RobustRow(direction, bound, *box, normals, low[:, d:].ravel(), high[:, d:].ravel())
            self.robust_limit[l, name].row = row
            self.robust_rows.append(row)

    def _cost(self, frame: Frame, numbers: dict[str, Components]) -> Any:
        N, errors, misses = frame.horizon, self.outputs - numbers["reference"], self.inputs - numbers["input_target"]
        terms = [_form(count * frame.Q, error) for count, error in zip(frame.output_counts, errors, strict=True)]
        terms += [_form(count * frame.R, miss) for count, miss in zip(frame.input_counts, misses, strict=False)]
        terms += [weight * miss**2 for weight, miss in zip(numbers["pull"], misses[N - 1], strict=True)]
        terms += [quadratic(frame.S if l < N else np.diag(frame.retreat), move) for l, move in enumerate(self.moves)]
        terms += [
            price * excess**2
            for price, excess in zip(frame.prices[frame.predicted.limit].tolist(), self._excesses, strict=True)
        ]
        return pyo.quicksum(
            [*terms, *(RELAXED_PRICE * float(frame.cost_size) * e**2 for e in self.builder.excesses.values())]
        )

    def _name_signals(self, frame: Frame) -> None:
        plant, origin, size = frame.model.plant, frame.model.plant.operating_point.tolist(), frame.model.size.tolist()
        named = (
            (self.predicted_state, self.outputs, plant.outputs, 0),
            (self.planned_input, self.inputs[: frame.horizon], plant.inputs, len(plant.outputs)),
        )
        for expressions, members, names, first in named:
            for index in [index for index in expressions if index[0] >= len(members)]:
                del expressions[index]
            for l, k in indices(*members.shape):
                expressions[l, names[k]] = origin[first + k] + size[first + k] * members[l, k]
        for name in plant.inputs:
            self.applied_input[name] = self.planned_input[0, name].expr

    def _parameters(self, name: str, values: Array, where: Array) -> Components:
        self._owned.append(name)
        return parameters(self, name, values, where)

    def _variables(self, name: str, steps: range, names: Iterable[str]) -> Components:
        return np.array([[self._variable(name, (l, key)) for key in names] for l in steps], dtype=object)

    def _variable(self, name: str, key: Any) -> Any:
        """Vars outlive a reassembly, so a user's constraint on them stays in force."""
        if self.component(name) is None:
            self.add_component(name, pyo.Var(pyo.Any, dense=False))
        self.used.append(member := self.component(name)[key])
        return member

    def _constraint(self, index: Iterable[Any], defines: Components | None = None) -> Callable[[Any], None]:
        def declare(rule: Any) -> None:
            self.add_component(rule.__name__, rows := WatchedConstraint(list(index)))
            for key in rows.index_set():
                rows[key] = rule(*key)
            self._owned.append(rule.__name__)
            if defines is not None:
                self.builder.derived += defines.ravel().tolist()
                self.builder.definitions += rows.values()

        return declare


def problem_block(data: ProblemData) -> Any:
    """Problem P, with its robust rows not yet lowered. Minimise its ``cost``."""
    block = ResponseBlock(concrete=True)  # type: ignore[name-defined]  # noqa: F821
    block.refresh(data)
    return block


def _numbers(data: ProblemData) -> dict[str, tuple[Array, Array]]:
    """The mutable Params by name, each with the mask of the entries that exist."""
    frame, free, tube = data.frame, np.isnan(data.pinned), data.uncertainty
    whole = {
        "last_input": data.last,
        "least_move": np.where(free, -_ANY, data.pinned),
        "largest_move": np.where(free, _ANY, data.pinned),
        "free_response": data.forecast.free,
        "reference": data.reference,
        "input_target": data.target,
        "pull": data.pull,
        "limit_side": data.exact_sides,
        "soft_side": data.predicted_sides,
    }
    masked = {"step_response": (data.forecast.steps, np.abs(frame.basis).sum(axis=3).transpose(2, 0, 1) > 0)}
    if tube is not None:
        needed, d = np.zeros((*tube.middle.shape[:2], 1), dtype=bool), frame.model.dimension
        needed[frame.term_output, frame.term_step] = True
        whole["robust_side"] = tube.sides.clip(max=_ANY)
        ranges = {"free_regressor": tube.response, "low": tube.middle - tube.radius, "high": tube.middle + tube.radius}
        masked |= {name: (values, needed) for name, values in ranges.items()} | {
            "normal": (tube.normals[:, d:], needed.any(axis=1, keepdims=True))
        }
    masked |= {name: (values, np.array(True)) for name, values in whole.items()}
    return {name: (values, np.broadcast_to(where, values.shape)) for name, (values, where) in masked.items()}


def _labels(frame: Frame, rows: Rows) -> list[tuple[int, str]]:
    return [(l, frame.names[k]) for l, k in zip(rows.step.tolist(), rows.limit.tolist(), strict=True)]


def _form(weight: Array, members: Components) -> Any:
    """membersᵀ · weight · members, for affine members."""
    return pyo.quicksum(float(weight[i, k]) * members[i] * members[k] for i, k in np.argwhere(weight))


def _side_by_side(parts: list[Components]) -> Components:
    """The normals of a product of polytopes."""
    whole, row, column = np.full(np.sum([part.shape for part in parts], axis=0), 0.0, dtype=object), 0, 0
    for part in parts:
        whole[row : row + part.shape[0], column : column + part.shape[1]] = part
        row, column = row + part.shape[0], column + part.shape[1]
    return whole
