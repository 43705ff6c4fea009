"""Zhang & Shi's terminal condition."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import dot, indices
from ampc_pyomo.blocks.problem.builder import TERMINAL, Builder, Pattern


@dataclass(frozen=True, eq=False)
class PaperTerminal:
    """D β_N ≤ 1, which puts section N in the invariant set Z, and 0 ≤ β − V z ≤ γ at step N + M.

    Args:
        shape: V.
        multipliers: D, with D V equal to the rows of Z.
        origins: Marks the limit row that each row of Z descends from, so that a refusal can name it.
            The last column is for rows that descend from none.
    """

    shape: Array
    multipliers: Array
    origins: Array
    gamma: float
    structure = None

    def numbers(self) -> dict[str, tuple[Array, Pattern]]:
        return {
            "terminal_multiplier": (self.multipliers, None),
            "terminal_origin": (self.origins, None),
            "gamma": (np.array([self.gamma]), None),
        }

    def declare(self, builder: Builder) -> None:
        D, origin, (γ,) = (builder.params[name] for name in self.numbers())
        β, z, N = builder.section, builder.deviation, builder.frame.horizon
        overhang = builder.excess(1, TERMINAL)
        excess = [*(builder.excess(1, name) for name in builder.frame.plant.limits.names), overhang]

        @builder.constraint(indices(len(D)))
        def terminal_set(i: int) -> Any:
            return dot(D[i], β[N]) <= 1 + dot(origin[i], excess)

        @builder.constraint(indices(len(self.shape)))
        def terminal_floor(i: int) -> Any:
            return β[-1, i] >= dot(self.shape[i], z[-1])

        @builder.constraint(indices(len(self.shape)))
        def terminal_ceiling(i: int) -> Any:
            return β[-1, i] - dot(self.shape[i], z[-1]) <= γ + overhang
