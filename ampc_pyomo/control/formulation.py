"""From a design and a belief to the data of problem P."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.problem.block import ProblemData
from ampc_pyomo.blocks.problem.builder import Frame
from ampc_pyomo.blocks.problem.costs import EstimatedCost, WorstCaseCost
from ampc_pyomo.blocks.problem.prediction import Prediction
from ampc_pyomo.control.design import Design
from ampc_pyomo.control.schemes import Scheme
from ampc_pyomo.control.target import Setpoints, steady_target
from ampc_pyomo.design.cost_bound import CostBound
from ampc_pyomo.design.lyapunov import lyapunov
from ampc_pyomo.estimation.estimator import Belief
from ampc_pyomo.plant.family import Family

T = TypeVar("T")


class Formulation:
    """Joins a scheme with a cost. A part of P whose inputs are the same objects as last time is not made anew."""

    def __init__(self, scheme: Scheme, worst_case: bool) -> None:
        self.scheme, self._worst_case = scheme, worst_case
        self._made: dict[str, tuple[tuple[Any, ...], Any]] = {}

    def designs(self) -> Iterator[Design]:
        for design in self.scheme.designs():
            yield (
                replace(design, W=self.cost_bound(design).solve(self.family(design))) if self._worst_case else design
            )

    def follow(self, design: Design, belief: Belief, plan: Array | None) -> Design:
        """The design for a newer belief. The new W prices the shifted ``plan`` ξ no higher (Assumption 3)."""
        design = self.scheme.follow(design, belief)
        if self._worst_case and self.scheme.updates and not self.scheme.plant.drift.any():
            W = self.cost_bound(design).solve(self.family(design), design.W, plan)
            return replace(design, W=W, priced_plan=plan)
        return design

    def data(self, design: Design, belief: Belief, bias: Array | None, setpoints: Setpoints) -> ProblemData:
        """``bias`` is the constant disturbance that the prediction assumes."""
        frame = self._once(self._frame, design.K)
        steps = design.last if design.terminal else frame.horizon
        prediction = self._once(self._prediction, design.K, belief.estimate, bias, steps)
        tube, terminal = self._once(self.scheme.parts, design, belief.offsets)
        cost = self._once(self._cost, design, belief.estimate)
        target = self._once(steady_target, frame, prediction, setpoints) if frame.tracking else None
        return ProblemData(frame, prediction, tube, cost, terminal, target)

    def cost_bound(self, design: Design) -> CostBound:
        return self._once(self._cost_bound, design.K)

    def trace_weights(self) -> Array:
        """With these, the trace of the scaled W is that of W in the user's units."""
        plant = self.scheme.plant
        return np.concatenate([plant.state_size, np.tile(plant.input_size, self.scheme.horizon)]) ** -2

    def family(self, design: Design) -> Family:
        """The plants that the design still covers."""
        stated = self.scheme.family
        if design.weights is None:
            return stated
        if stated.vertices is not None:
            return replace(stated, vertices=np.unique(design.weights[-1, 0], axis=0) @ stated.vertices)
        upper, lower = (design.weights[-1] @ [1.0, -1.0]).T
        return stated.rescaled((upper + lower) / 2, (upper - lower) / 2)

    def _once(self, make: Callable[..., T], *inputs: Any) -> T:
        seen, made = self._made.get(make.__name__, ((), None))
        if seen and all(a is b or (type(a) is int and a == b) for a, b in zip(seen, inputs, strict=True)):
            return cast(T, made)
        self._made[make.__name__] = inputs, (new := make(*inputs))
        return new

    def _frame(self, K: Array) -> Frame:
        plant, scheme = self.scheme.plant, self.scheme
        cost_to_go = self._cost_to_go(K, scheme.family.center)
        return Frame(plant, K, scheme.horizon, scheme.tracking, float(max(cost_to_go.max(), plant.R.diagonal().min())))

    def _prediction(self, K: Array, estimate: Array, bias: Array | None, steps: int) -> Prediction:
        A, B, offset = self.scheme.family.at(estimate)
        return Prediction(A + B @ K, B, offset if bias is None else offset + bias, steps)

    def _cost(self, design: Design, estimate: Array) -> EstimatedCost | WorstCaseCost:
        if design.W is not None:
            return WorstCaseCost(design.W)
        fixed = design.terminal_weight
        return EstimatedCost(self._cost_to_go(design.K, estimate) if fixed is None else fixed)

    def _cost_to_go(self, K: Array, theta: Array) -> Array:
        """P with xᵀPx the cost of u = Kx for ever, on the plant at θ."""
        plant, (A, B, _) = self.scheme.plant, self.scheme.family.at(theta)
        return lyapunov(A + B @ K, plant.Q + K.T @ plant.R @ K)

    def _cost_bound(self, K: Array) -> CostBound:
        scheme = self.scheme
        return CostBound(K, scheme.plant.Q, scheme.plant.R, scheme.horizon, scheme.solvers, self.trace_weights())
