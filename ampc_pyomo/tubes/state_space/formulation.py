"""From a design and an estimate to the data of problem P."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar, cast

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.problem.block import ProblemData
from ampc_pyomo.blocks.problem.builder import Frame, TubePart
from ampc_pyomo.blocks.problem.costs import EstimatedCost, WorstCaseCost
from ampc_pyomo.blocks.problem.prediction import Prediction
from ampc_pyomo.design.cost_bound import CostBound
from ampc_pyomo.design.lyapunov import lyapunov
from ampc_pyomo.plant.family import Family
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.tubes.state_space.design import Design
from ampc_pyomo.tubes.state_space.target import Setpoints, steady_target

T = TypeVar("T")


class Formulation:
    """The prediction, cost and target of P on one plant. A part whose inputs are as last time is not made anew.

    Args:
        vertices: Those of the stated parameter set, or None for the unit box.
        tracking: Whether the steady correction is free, so that setpoints can be followed.
    """

    def __init__(
        self, plant: ScaledPlant, vertices: Array | None, horizon: int, tracking: bool, solvers: Solvers
    ) -> None:
        self.plant, self.family, self.horizon = plant, plant.family(vertices), horizon
        self._tracking, self._solvers = tracking, solvers
        self._made: dict[str, tuple[tuple[Any, ...], Any]] = {}

    def data(
        self, design: Design, tube: TubePart, state: Array, theta: Array, bias: Array | None, setpoints: Setpoints
    ) -> ProblemData:
        """P with no terminal part. ``bias`` is the constant disturbance that the prediction assumes."""
        frame = self.once(self._frame, design.K)
        steps = design.last if design.terminal else frame.horizon
        prediction = self.once(self._prediction, design.K, theta, bias, steps)
        cost = self.once(self._cost, design, theta)
        target = self.once(steady_target, frame, prediction, setpoints) if frame.tracking else None
        return ProblemData(frame, state, prediction, tube, cost, target=target)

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
        """``make(*inputs)``, or its last result if the inputs are the very same objects."""
        seen, made = self._made.get(make.__name__, ((), None))
        if seen and all(a is b or (type(a) is int and a == b) for a, b in zip(seen, inputs, strict=True)):
            return cast(T, made)
        self._made[make.__name__] = inputs, (new := make(*inputs))
        return new

    def _frame(self, K: Array) -> Frame:
        cost_size = max(self._cost_to_go(K, self.family.center).max(), self.plant.R.diagonal().min())
        return Frame(self.plant, K, self.horizon, self._tracking, float(cost_size))

    def _prediction(self, K: Array, theta: Array, bias: Array | None, steps: int) -> Prediction:
        A, B, offset = self.family.at(theta)
        return Prediction(A + B @ K, B, offset if bias is None else offset + bias, steps)

    def _cost(self, design: Design, theta: Array) -> EstimatedCost | WorstCaseCost:
        if design.W is not None:
            return WorstCaseCost(design.W)
        fixed = design.terminal_weight
        return EstimatedCost(self._cost_to_go(design.K, theta) if fixed is None else fixed)

    def _cost_to_go(self, K: Array, theta: Array) -> Array:
        """P with xᵀPx the cost of u = Kx for ever, on the plant at θ."""
        A, B, _ = self.family.at(theta)
        return lyapunov(A + B @ K, self.plant.Q + K.T @ self.plant.R @ K)

    def _cost_bound(self, K: Array) -> CostBound:
        return CostBound(K, self.plant.Q, self.plant.R, self.horizon, self._solvers, self.trace_weights())
