"""The block of problem P."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData, declare_custom_block

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.blocks.algebra import dot, indices, parameters, store, values_of
from ampc_pyomo.blocks.problem.builder import TERMINAL, Builder, Frame, Part, TubePart
from ampc_pyomo.blocks.problem.costs import EstimatedCost, Target, WorstCaseCost
from ampc_pyomo.blocks.problem.edits import Edits
from ampc_pyomo.blocks.problem.prediction import Prediction
from ampc_pyomo.blocks.problem.prices import DISCOUNT, INPUT_PRICE, SOFT_PRICE, STATE_PRICE
from ampc_pyomo.blocks.problem.signals import name_signals, require_horizon
from ampc_pyomo.tolerances import BACK_OFF


@dataclass(frozen=True, eq=False)
class ProblemData:
    """All that problem P is stated from. ``state`` is the scaled state that it starts at."""

    frame: Frame
    state: Array
    prediction: Prediction
    tube: TubePart
    cost: EstimatedCost | WorstCaseCost
    terminal: Part | None = None
    target: Target | None = None

    @property
    def parts(self) -> list[Part]:
        parts = (self.prediction, self.tube, self.cost, self.terminal, self.target)
        return [part for part in parts if part is not None]


class _CountingBuilder(Builder):
    """Lists the Vars that one assembly uses, among those that the block has ever had."""

    def __init__(self, *arguments: Any) -> None:
        super().__init__(*arguments)
        self.used: list[Any] = []

    def variable(self, name: str, key: Any) -> Any:
        self.used.append(member := super().variable(name, key))
        member.parent_component().of_problem_p = True
        return member


@declare_custom_block("ProblemBlock")
class ProblemBlockData(BlockData):
    """Problem P: minimise ``cost`` over the corrections v in u = Kx + v, with the whole tube inside the limits.

    These Expressions are in the user's names and units, for constraints of your own:
    ``applied_input[name]``, and the estimated plant's ``planned_input[l, name]`` and ``predicted_state[l, name]``.
    The Vars are scaled deviations from the operating point. ``cost`` starts as ``stated_cost``, and is yours to
    add to. :class:`Edits` says what becomes of other changes when the block takes new data.
    """

    _builder: _CountingBuilder
    _edits: Edits
    _enforced: list[tuple[Any, Any]] | None = None  # while relaxed: what ``relax(False)`` puts back

    def refresh(self, data: ProblemData) -> None:
        """Take new data: by storing its numbers where the structure allows, and else by reassembling."""
        old = getattr(self, "_stated", None)
        self.relax(False)
        if old is None or old.frame is not data.frame or len(before := old.parts) != len(parts := data.parts):
            return self._assemble(data)
        numbers: dict[str, Any] = {"measured": data.state}
        for was, now in zip(before, parts, strict=True):
            if was is not now:
                if _outline(was) != _outline(now):
                    return self._assemble(data)
                for name, (values, pattern) in now.numbers().items():
                    numbers[name] = values if pattern is None else values.take(self._entries(name, pattern, values))
        self._edits.store(numbers)
        object.__setattr__(self, "_stated", data)  # past Pyomo's slow search for a component

    def relax(self, relaxed: bool) -> None:
        """Let hard limits be broken at a high price, or enforce them again. The applied input's never are."""
        if relaxed and self._enforced is None:
            numbers = [(self.price, self._relaxed_prices)]
            if self._stated.target is not None:
                numbers.append((self.target_weight, DISCOUNT * values_of(self.target_weight)))
            self._enforced = [(param, values_of(param)) for param, _ in numbers]
            self._released = [(excess, excess.value) for excess in self._hard_excesses if excess.fixed]
            for param, values in numbers:
                store(param, values)
            for excess, _ in self._released:
                excess.unfix()
        elif not relaxed and self._enforced is not None:
            for param, values in self._enforced:
                store(param, values)
            for excess, value in self._released:
                excess.fix(value)
            self._enforced = None

    def retired(self, members: list[Any]) -> list[Any]:
        """Those of some Vars and Params that were the block's, and that a reassembly has left out of P."""
        used = set(map(id, self._builder.used))

        def is_retired(member: Any) -> bool:
            if (component := member.parent_component()) is None:
                return True
            in_use = id(member) in used if member.is_variable_type() else component.parent_block() is not None
            return hasattr(component, "of_problem_p") and not in_use

        return list(filter(is_retired, members))

    @property
    def edits(self) -> Edits:
        return self._edits

    @property
    def stated(self) -> ProblemData:
        """The data that the block holds now."""
        return self._stated

    @property
    def builder(self) -> Builder:
        return self._builder

    def _entries(self, name: str, pattern: np.ndarray, values: Array) -> Indices:
        """Where the entries that a Param has stand among its flat values."""
        if name not in self._patterns:
            self._patterns[name] = np.flatnonzero(np.broadcast_to(pattern, values.shape))
        return self._patterns[name]

    def _assemble(self, data: ProblemData) -> None:
        self._patterns: dict[str, Indices] = {}
        with PauseGC():  # millions of small objects are made, and none is garbage
            self._declare(data)

    def _declare(self, data: ProblemData) -> None:
        plant, N = data.frame.plant, data.frame.horizon
        earlier: list[str] = []
        if not hasattr(self, "_builder"):
            self._edits, self._held = Edits(self), set[tuple[int, str]]()
            self.stated_cost = pyo.Expression()
            self.cost = pyo.Expression(expr=self.stated_cost)
        else:
            require_horizon(self, N)
            self._edits.before_reassembly()
            earlier = self._builder.owned
        for name in earlier:
            if not isinstance(self.component(name), pyo.Param):  # a Param lives on where its entries do
                self.del_component(name)
        builder = self._builder = _CountingBuilder(self, data.frame, data.tube.last)
        x, measured = builder.variables("state", plant.states), parameters(self, "measured", data.state)
        builder.owned.append("measured")
        builder.steady_correction = builder.variables("steady_move", plant.inputs if data.frame.tracking else ())
        held = builder.variables("retreat_move", plant.inputs) if data.frame.retreats else builder.steady_correction
        builder.moves = builder.variables("move", N, plant.inputs)
        builder.state, builder.corrections = x, [*builder.moves, held]

        @builder.constraint(indices(len(x)), defines=x)
        def state_is(i: int) -> Any:
            return x[i] == measured[i]

        for part in data.parts:
            builder.add_numbers(part)
            part.declare(builder)
        self._declare_limits(data)
        self.stated_cost.expr = pyo.quicksum([*builder.costs, self._price_excesses(data.frame)])
        name_signals(self._builder)
        for name in set(earlier) - set(builder.owned):
            self.del_component(name)
        for name in builder.owned:
            self.component(name).of_problem_p = True
        formulas = [self.stated_cost, self.applied_input, self.planned_input, self.predicted_state]
        self._edits.after_reassembly(builder.owned, formulas)
        self._stated = data

    def _declare_limits(self, data: ProblemData) -> None:
        builder, limits = self._builder, data.frame.plant.limits
        rows = {name: row for row, name in enumerate(limits.names)}

        @builder.constraint([(l, name) for l in range(builder.last + 1) for name in rows])
        def limit(l: int, name: str) -> Any:
            row = rows[name]
            reach = data.tube.reach(builder, l, row) if l else builder.first_reach(row)
            # At step 0 the state is as it is, and an input is clipped to its own limits exactly.
            steps = l or 0.5 * (limits.G[row].any() and not data.frame.plant.on_inputs[row])
            bound = float(limits.bound[row] - np.clip(limits.bound[row] / 2, 0, BACK_OFF * steps))
            if not limits.hard[row]:
                bound += builder.excess(l, name)
            elif l or not data.frame.plant.on_inputs[row]:
                bound += builder.excess(min(l, 1), name)
            return reach + dot(*builder.correction(l, limits.G[row])) <= bound

    def _price_excesses(self, frame: Frame) -> Any:
        limits, excesses = frame.plant.limits, self._builder.excesses
        names, hard = [*limits.names, TERMINAL], np.append(limits.hard, True)
        soft = np.minimum(np.append(limits.penalty, 0.0), SOFT_PRICE * frame.cost_size)
        relaxed = frame.cost_size * np.where(np.append(frame.plant.on_inputs, True), INPUT_PRICE, STATE_PRICE)
        self._relaxed_prices = np.where(hard, relaxed, DISCOUNT * soft)
        self._hold_excesses({key for key in excesses if hard[names.index(key[1])]})
        price = dict(zip(names, parameters(self, "price", soft), strict=True))
        self._builder.owned.append("price")
        return pyo.quicksum(price[name] * excess * excess for (_, name), excess in excesses.items())

    def _hold_excesses(self, hard: set[tuple[int, str]]) -> None:
        """Fix at zero the excesses of limits that have become hard. The others stay as the user left them."""
        excesses = self._builder.excesses
        for key, excess in excesses.items():
            if key in hard and key not in self._held:
                excess.fix(0.0)
            elif key in self._held and key not in hard:
                excess.unfix()
        self._held = hard | (self._held - excesses.keys())
        self._hard_excesses = [excess for key, excess in excesses.items() if key in hard]


def problem_block(data: ProblemData) -> Any:
    """Problem P, ready to attach to any model. Minimise its ``cost``."""
    block = ProblemBlock(concrete=True)  # type: ignore[name-defined]  # noqa: F821
    block.refresh(data)
    return block


def _outline(part: Part) -> object:
    forms = [(values.shape, pattern is None or pattern.tobytes()) for values, pattern in part.numbers().values()]
    return type(part), part.structure, forms
