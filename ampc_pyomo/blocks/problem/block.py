"""The block of problem P."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.base.block import BlockData, declare_custom_block

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import dot, indices, parameters, store
from ampc_pyomo.blocks.problem.builder import TERMINAL, Builder, Frame, Part, TubePart
from ampc_pyomo.blocks.problem.costs import EstimatedCost, Target, WorstCaseCost
from ampc_pyomo.blocks.problem.prediction import Prediction
from ampc_pyomo.blocks.problem.prices import DISCOUNT, INPUT_PRICE, SOFT_PRICE, STATE_PRICE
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


@declare_custom_block("ProblemBlock")
class ProblemBlockData(BlockData):
    """Problem P: minimise ``cost`` over the corrections v in u = Kx + v, with the whole tube inside the limits.

    These Expressions are in the user's names and units, for constraints of your own:
    ``applied_input[name]``, and the estimated plant's ``planned_input[l, name]`` and ``predicted_state[l, name]``.
    The Vars are scaled deviations from the operating point.
    """

    _builder: Builder

    def refresh(self, data: ProblemData) -> None:
        """Take new data: by storing its numbers where the structure allows, and else by reassembling."""
        old = getattr(self, "_stated", None)
        if old is None or old.frame is not data.frame or len(old.parts) != len(data.parts):
            return self._assemble(data)
        changes = [(was, now) for was, now in zip(old.parts, data.parts, strict=True) if was is not now]
        if any(_outline(was) != _outline(now) for was, now in changes):
            return self._assemble(data)
        for _, part in changes:
            for name, (values, pattern) in part.numbers().items():
                kept = values if pattern is None else values[np.broadcast_to(pattern, values.shape)]
                store(self.component(name), kept)
        store(self.measured, data.state)
        self._stated = data

    def relax(self, relaxed: bool) -> None:
        """Let hard limits be broken at a high price, or enforce them again. The applied input's never are."""
        for excess in self._hard_excesses:
            if relaxed:
                excess.unfix()
            else:
                excess.fix(0.0)
        store(self.price, self._prices[relaxed])
        if (target := self._stated.target) is not None:
            store(self.target_weight, target.weight * (DISCOUNT if relaxed else 1.0))

    @property
    def stated(self) -> ProblemData:
        """The data that the block holds now."""
        return self._stated

    @property
    def builder(self) -> Builder:
        return self._builder

    def _assemble(self, data: ProblemData) -> None:
        with PauseGC():  # millions of small objects are made, and none is garbage
            self._declare(data)

    def _declare(self, data: ProblemData) -> None:
        plant, N = data.frame.plant, data.frame.horizon
        if self.component("cost") is None:
            self.cost = pyo.Expression()
            self.applied_input = pyo.Expression(plant.inputs)
            self.planned_input = pyo.Expression(range(N), plant.inputs)
            self.predicted_state = pyo.Expression(range(N + 1), plant.states[: plant.measured])
        else:
            for name in self._builder.owned:
                self.del_component(name)
        builder = self._builder = Builder(self, data.frame, data.tube.last)
        x, measured = builder.variables("state", plant.states), parameters(self, "measured", data.state)
        builder.owned.append("measured")
        builder.steady_correction = builder.variables("steady_move", plant.inputs if data.frame.tracking else ())
        held = builder.variables("retreat_move", plant.inputs) if data.frame.retreats else builder.steady_correction
        builder.state, builder.corrections = x, [*builder.variables("move", N, plant.inputs), held]

        @builder.constraint(indices(len(x)), defines=x)
        def state_is(i: int) -> Any:
            return x[i] == measured[i]

        for part in data.parts:
            builder.add_numbers(part)
            part.declare(builder)
        self._declare_limits(data)
        self.cost.expr = pyo.quicksum([*builder.costs, self._price_excesses(data.frame)])
        self._name_signals(data.frame)
        self._stated = data
        self.relax(False)

    def _declare_limits(self, data: ProblemData) -> None:
        builder, limits, C = self._builder, data.frame.plant.limits, data.frame.closed_limits
        rows = {name: row for row, name in enumerate(limits.names)}

        @builder.constraint([(l, name) for l in range(builder.last + 1) for name in rows])
        def limit(l: int, name: str) -> Any:
            row = rows[name]
            reach = data.tube.reach(builder, l, row) if l else dot(C[row], builder.state)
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
        self._prices = {False: soft, True: np.where(hard, relaxed, DISCOUNT * soft)}
        self._hard_excesses = [excess for (_, name), excess in excesses.items() if hard[names.index(name)]]
        price = dict(zip(names, parameters(self, "price", soft), strict=True))
        self._builder.owned.append("price")
        return pyo.quicksum(price[name] * excess * excess for (_, name), excess in excesses.items())

    def _name_signals(self, frame: Frame) -> None:
        builder, plant = self._builder, frame.plant
        origin, size, n = plant.origin.tolist(), plant.size.tolist(), len(plant.states)
        for i, name in enumerate(plant.inputs):
            first = dot(frame.K[i], builder.state) + builder.corrections[0][i]
            self.applied_input[name] = origin[n + i] + size[n + i] * first
            for l in range(frame.horizon):
                steady = dot(frame.K[i], builder.steady_state) + builder.steady_correction[i] if frame.tracking else 0
                self.planned_input[l, name] = origin[n + i] + size[n + i] * (builder.effort[l, i] + steady)
        for l, i in indices(frame.horizon + 1, plant.measured):
            z = builder.deviation[l, i] + (builder.steady_state[i] if frame.tracking else 0)
            self.predicted_state[l, plant.states[i]] = origin[i] + size[i] * z


def problem_block(data: ProblemData) -> Any:
    """Problem P, ready to attach to any model. Minimise its ``cost``."""
    block = ProblemBlock(concrete=True)  # type: ignore[name-defined]  # noqa: F821
    block.refresh(data)
    return block


def _outline(part: Part) -> object:
    return type(part), part.structure, [values.shape for values, _ in part.numbers().values()]
