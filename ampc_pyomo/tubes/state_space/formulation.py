"""From a design and an estimate to the data of problem P."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from operator import is_
from typing import Any, TypeVar, cast

import numpy as np
from scipy.linalg import block_diag

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.problem.block import ProblemData
from ampc_pyomo.blocks.problem.builder import Frame, Part, TubePart
from ampc_pyomo.blocks.problem.costs import EstimatedCost, MoveCost, WorstCaseCost
from ampc_pyomo.blocks.problem.events import LIFTED, ExtendedData, FirstSection, HeldInputs, Preview
from ampc_pyomo.blocks.problem.prediction import Prediction
from ampc_pyomo.design.cost_bound import CostBound
from ampc_pyomo.design.lyapunov import lyapunov
from ampc_pyomo.plant.family import Family
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.tolerances import BACK_OFF
from ampc_pyomo.tubes.protocol import Memory, Task
from ampc_pyomo.tubes.state_space.design import Design
from ampc_pyomo.tubes.state_space.target import Setpoints, scale_setpoints, steady_states, steady_target

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Start:
    """What P is posed from, in scaled units.

    Args:
        state, theta, bias: The state, parameters and constant disturbance with which the cost is predicted.
        pushes: What previewed loads add to ``bias`` at each step ahead; the last row holds.
        first: What is not known of the state.
    """

    state: Array
    theta: Array
    bias: Array | None = None
    pushes: Array | None = None
    first: FirstSection | None = None


class Formulation:
    """The prediction, cost and target of P on one plant. A part whose inputs are as last time is not made anew.

    Args:
        vertices: Those of the parameter set that the design is for, or None for the unit box.
        tracking: Whether the steady correction is free, so that setpoints can be followed.
        cautious: Whether the plan may end in another correction than the steady one.
    """

    def __init__(
        self, task: Task, plant: ScaledPlant, vertices: Array | None, tracking: bool, cautious: bool = False
    ) -> None:
        self.plant, self.family, self.horizon = plant, plant.family(vertices), task.horizon
        self._task, self._tracking, self.cautious = task, tracking, cautious
        self._S = plant.scale_weight(task.S) if task.S.any() else None
        self._made: dict[str, tuple[tuple[Any, ...], Any]] = {}
        self._idle: dict[str, Any] = {}

    def data(
        self, memory: Memory, start: Start, tube: TubePart, terminal: Part | None = None, steps: int | None = None
    ) -> ProblemData:
        """``steps`` are those of the prediction: by default the horizon, or as far as a terminal set lies."""
        design, N, inputs = memory.design, self.horizon, self.plant.inputs
        manual = tuple(i for i, name in enumerate(inputs) if name in memory.manual) if memory.manual else ()
        frame = self.once(self._frame, design.K, manual, int(memory.committed))
        steps = steps or (design.last if design.terminal else N)
        pushes = self._lasting("pushes", start.pushes, np.zeros_like)
        prediction = self.once(self._prediction, design.K, start.theta, start.bias, pushes, steps)
        cost = self.once(self._cost, design, start.theta)
        target, first, others = None, self._first(start.first), list[Part]()
        if frame.tracking:
            target = self.once(steady_target, frame, prediction, self._setpoints_at(memory, N))
            preview = self._preview(memory, frame, prediction, target.correction) if memory.preview else None
            preview = self._lasting("preview", preview, lambda last: Preview(0 * last.pull, 0 * last.constant))
            others += [] if preview is None else [preview]
        if self._S is not None or memory.committed:
            last = self.plant.scale_input(self._task.plant.u_operating if memory.input is None else memory.input)
            others += [MoveCost(last)] if self._S is not None else []
            if memory.committed:
                others.append(HeldInputs(tuple(range(len(inputs))), last, 1))
                lifted = np.full(len(self.plant.limits.bound), -LIFTED)
                first = FirstSection(lifted) if first is None else replace(first, margins=lifted)
        if manual:
            values = self.plant.scale_input(np.array([memory.manual.get(name, 0.0) for name in inputs]))
            others.append(HeldInputs(manual, values[list(manual)], N))
        if first is None and not others:
            return ProblemData(frame, start.state, prediction, tube, cost, terminal, target)
        return ExtendedData(frame, start.state, prediction, tube, cost, terminal, target, first, tuple(others))

    def cost_bound(self, design: Design) -> CostBound:
        return self.once(self._cost_bound, design.K)

    def trace_weights(self) -> Array:
        """With these, the trace of the scaled W is that of W in the user's units."""
        return np.concatenate([self.plant.state_size, np.tile(self.plant.input_size, self.horizon)]) ** -2

    def covered(self, design: Design) -> Family:
        """The plants that the design still covers."""
        stated = self.family
        if design.weights is None:
            return stated
        if stated.vertices is not None:
            return replace(stated, vertices=np.unique(design.weights[-1, 0], axis=0) @ stated.vertices)
        upper, lower = (design.weights[-1] @ [1.0, -1.0]).T
        return stated.rescaled((upper + lower) / 2, (upper - lower) / 2)

    def once(self, make: Callable[..., T], *inputs: Any) -> T:
        """``make(*inputs)``, or its last result if the inputs are the very same objects, or equal whole numbers or
        tuples.
        """
        seen, made = self._made.get(make.__name__, ((), None))
        if seen and (all(map(is_, seen, inputs)) or all(map(_same, seen, inputs))):
            return cast(T, made)
        self._made[make.__name__] = inputs, (new := make(*inputs))
        return new

    def _lasting(self, name: str, part: T | None, idle: Callable[[T], T]) -> T | None:
        """A part that some steps have, or zeros in its place once it has been needed: P then keeps its structure."""
        if part is not None and name not in self._idle:
            self._idle[name] = idle(part)
        return self._idle.get(name) if part is None else part

    def _first(self, first: FirstSection | None) -> FirstSection | None:
        first = self._lasting("first", first, lambda last: FirstSection(0 * last.margins))
        if first is None or (push := self._lasting("push", first.push, np.zeros_like)) is first.push:
            return first
        return replace(first, push=push)

    def _setpoints_at(self, memory: Memory, l: int) -> Setpoints:
        given: Mapping[str, float] = memory.setpoint
        if l and memory.preview:
            given = {**given, **{name: values[min(l, len(values)) - 1] for name, values in memory.preview.items()}}
        return self.once(self._setpoints, tuple(given.items()), tuple(memory.manual.items()))

    def _setpoints(self, given: tuple[Any, ...], manual: tuple[Any, ...]) -> Setpoints:
        return scale_setpoints(dict(given), dict(manual), self._task.plant, self.plant)

    def _preview(self, memory: Memory, frame: Frame, prediction: Prediction, final: Array) -> Preview:
        """The steady-state target is that of the horizon's end, and each step before it is drawn to its own."""
        aims = [self._setpoints_at(memory, l) for l in range(self.horizon)]
        corrections = {
            id(aim): steady_target(frame, prediction, aim).correction for aim in {id(aim): aim for aim in aims}.values()
        }
        shifts = (np.array([corrections[id(aim)] for aim in aims]) - final) @ steady_states(frame, prediction)[:, :-1].T
        # An input must be at its new value as many steps early as it takes to act.
        n, steps = len(self.plant.states), np.arange(self.horizon)
        for i, delay in enumerate(self._task.plant.delay):
            shifts[:, n + i] = np.append(shifts[:, n + i], 0.0)[np.minimum(steps + delay + 1, self.horizon)]
        weighted = shifts @ block_diag(self.plant.Q, self.plant.R)
        return Preview(-2 * weighted, np.array([(weighted * shifts).sum()]))

    def _frame(self, K: Array, manual: tuple[int, ...], made: int) -> Frame:
        plant, effort = self.plant, self.plant.R if self._S is None else self.plant.R + self._S
        cost_size = max(self._cost_to_go(K, self.family.center).max(), effort.diagonal().min())
        if manual:  # the operator answers for the limits that concern only those inputs
            theirs = plant.on_inputs & ~np.delete(plant.limits.G, manual, axis=1).any(axis=1)
            plant = replace(plant, limits=replace(plant.limits, bound=plant.limits.bound + LIFTED * theirs))
        if made:  # an input that has been applied cannot make up for rounding, which its step's back-off is there for
            plant = replace(plant, limits=replace(plant.limits, bound=plant.limits.bound + BACK_OFF / 2))
        retreat = self.cautious, self.cautious and not manual
        return Frame(plant, K, self.horizon, self._tracking, float(cost_size), self._S, *retreat)

    def _model(self, K: Array, theta: Array) -> tuple[Array, Array, Array]:
        A, B, offset = self.family.at(theta)
        return A + B @ K, B, offset

    def _prediction(self, K: Array, theta: Array, bias: Array | None, pushes: Array | None, steps: int) -> Prediction:
        Φ, B, offset = self.once(self._model, K, theta)
        offset = offset if bias is None else offset + bias
        if pushes is None:
            return Prediction(Φ, B, offset, steps)
        pushes = pushes[np.minimum(np.arange(steps + 1), len(pushes) - 1)]
        return Prediction(Φ, B, offset + pushes[-1], steps, pushes[:-1] - pushes[-1])

    def _cost(self, design: Design, theta: Array) -> EstimatedCost | WorstCaseCost:
        if design.W is not None:
            return WorstCaseCost(design.W)
        if design.terminal_weight is not None:
            return EstimatedCost(design.terminal_weight)
        return self.once(self._estimated_cost, design.K, theta)

    def _estimated_cost(self, K: Array, theta: Array) -> EstimatedCost:
        return EstimatedCost(self._cost_to_go(K, theta))

    def _cost_to_go(self, K: Array, theta: Array) -> Array:
        """P with xᵀPx the cost of u = Kx for ever, on the plant at θ."""
        Φ, stage = self._model(K, theta)[0], self.plant.Q + K.T @ self.plant.R @ K
        return lyapunov(Φ, stage if self._S is None else stage + (K @ Φ - K).T @ self._S @ (K @ Φ - K))

    def _cost_bound(self, K: Array) -> CostBound:
        return CostBound(K, self.plant.Q, self.plant.R, self.horizon, self._task.solvers, self.trace_weights())


def _same(a: object, b: object) -> bool:
    return a is b or (type(a) in (int, tuple) and a == b)
