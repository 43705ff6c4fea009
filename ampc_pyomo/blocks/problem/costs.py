"""What problem P minimises."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import dot, indices, quadratic
from ampc_pyomo.blocks.problem.builder import Builder, Pattern
from ampc_pyomo.blocks.problem.prices import RETREAT_PRICE


@dataclass(frozen=True, eq=False)
class EstimatedCost:
    """Σ ‖z_l − z_s‖²_Q + ‖u_l − u_s‖²_R over the horizon, plus ‖z_N − z_s‖² in the terminal weight."""

    terminal_weight: Array
    structure = None

    def numbers(self) -> dict[str, tuple[Array, Pattern]]:
        return {"terminal_weight": (self.terminal_weight, None)}

    def declare(self, builder: Builder) -> None:
        plant, N = builder.frame.plant, builder.frame.horizon
        stages = [quadratic(plant.Q, builder.deviation[l]) + quadratic(plant.R, builder.effort[l]) for l in range(N)]
        builder.costs += [*stages, quadratic(builder.params["terminal_weight"], builder.deviation[N])]


@dataclass(frozen=True, eq=False)
class MoveCost:
    """Σ ‖u_l − u_{l−1}‖²_S up to the step after the horizon, from the input ``previous`` that acted until now."""

    previous: Array
    structure = None

    def numbers(self) -> dict[str, tuple[Array, Pattern]]:
        return {"previous_input": (self.previous, None)}

    def declare(self, builder: Builder) -> None:
        frame, effort, N = builder.frame, builder.effort, builder.frame.horizon
        Δu = builder.variables("input_change", N + 1, frame.plant.inputs)

        @builder.constraint(indices(*Δu.shape), defines=Δu)
        def input_change_is(l: int, i: int) -> Any:
            if l == 0:
                return Δu[0, i] == builder.planned_input(0, i) - builder.params["previous_input"][i]
            return Δu[l, i] == (effort[l, i] if l < N else dot(frame.K[i], builder.deviation[N])) - effort[l - 1, i]

        builder.costs += [quadratic(frame.S, row) for row in Δu]


@dataclass(frozen=True, eq=False)
class WorstCaseCost:
    """ξᵀ W ξ with ξ = (x − z_s, v₀ − v_s, …, v_{N−1} − v_s): Zhang & Shi's bound on the cost to go."""

    W: Array
    structure = None

    def numbers(self) -> dict[str, tuple[Array, Pattern]]:
        return {"W": (self.W, None)}

    def declare(self, builder: Builder) -> None:
        ξ = np.concatenate([builder.deviation[0], builder.excursion.ravel()])
        builder.costs.append(quadratic(builder.params["W"], ξ))


@dataclass(frozen=True, eq=False)
class Target:
    """‖v_s − correction‖² in ``weight``: draws the steady correction to that of the steady-state target.

    Setpoints enter P here alone, so no setpoint can make it infeasible.
    """

    correction: Array
    weight: Array
    structure = None

    def numbers(self) -> dict[str, tuple[Array, Pattern]]:
        return {"target_move": (self.correction, None), "target_weight": (self.weight, None)}

    def declare(self, builder: Builder) -> None:
        v_s, target = builder.steady_correction, builder.params["target_move"]
        miss = builder.variables("miss", builder.frame.plant.inputs)

        @builder.constraint(indices(len(miss)), defines=miss)
        def miss_is(i: int) -> Any:
            return miss[i] == v_s[i] - target[i]

        builder.costs.append(quadratic(builder.params["target_weight"], miss))
        if builder.frame.retreats:
            gaps = zip(builder.corrections[-1], v_s, strict=True)
            builder.costs += [RETREAT_PRICE * builder.frame.cost_size * (held - steady) ** 2 for held, steady in gaps]
