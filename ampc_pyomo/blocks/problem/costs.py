"""What problem P minimises."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import indices, quadratic
from ampc_pyomo.blocks.problem.prices import RETREAT_PRICE
from ampc_pyomo.blocks.problem.workbench import Pattern, Workbench


@dataclass(frozen=True, eq=False)
class EstimatedCost:
    """Σ ‖z_l − z_s‖²_Q + ‖u_l − u_s‖²_R over the horizon, plus ‖z_N − z_s‖² in the terminal weight."""

    terminal_weight: Array
    structure = None

    def numbers(self) -> dict[str, tuple[Array, Pattern]]:
        return {"terminal_weight": (self.terminal_weight, None)}

    def declare(self, bench: Workbench) -> None:
        plant, N = bench.frame.plant, bench.frame.horizon
        stages = [quadratic(plant.Q, bench.deviation[l]) + quadratic(plant.R, bench.effort[l]) for l in range(N)]
        bench.costs += [*stages, quadratic(bench.params["terminal_weight"], bench.deviation[N])]


@dataclass(frozen=True, eq=False)
class WorstCaseCost:
    """ξᵀ W ξ with ξ = (x − z_s, v₀ − v_s, …, v_{N−1} − v_s): Zhang & Shi's bound on the cost to go."""

    W: Array
    structure = None

    def numbers(self) -> dict[str, tuple[Array, Pattern]]:
        return {"W": (self.W, None)}

    def declare(self, bench: Workbench) -> None:
        ξ = np.concatenate([bench.deviation[0], bench.excursion.ravel()])
        bench.costs.append(quadratic(bench.params["W"], ξ))


@dataclass(frozen=True, eq=False)
class Target:
    """‖v_s − move‖² in ``weight``: draws the steady move to the one that meets the setpoints.

    Setpoints enter P here alone, so no setpoint can make it infeasible.
    """

    move: Array
    weight: Array
    structure = None

    def numbers(self) -> dict[str, tuple[Array, Pattern]]:
        return {"target_move": (self.move, None), "target_weight": (self.weight, None)}

    def declare(self, bench: Workbench) -> None:
        v_s, target = bench.steady_move, bench.params["target_move"]
        miss = bench.variables("miss", bench.frame.plant.inputs)

        @bench.constraint(indices(len(miss)), defines=miss)
        def miss_is(i: int) -> Any:
            return miss[i] == v_s[i] - target[i]

        bench.costs.append(quadratic(bench.params["target_weight"], miss))
        if bench.frame.retreats:
            gaps = zip(bench.moves[-1], v_s, strict=True)
            bench.costs += [RETREAT_PRICE * bench.frame.cost_size * (held - steady) ** 2 for held, steady in gaps]
