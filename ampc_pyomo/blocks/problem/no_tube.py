"""Ordinary MPC, which trusts its prediction."""

from dataclasses import dataclass
from typing import Any

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import dot
from ampc_pyomo.blocks.problem.builder import Builder, Pattern


@dataclass(frozen=True)
class NoTube:
    """The limits act on the predicted states z_l and, as step ``last``, on their steady state."""

    last: int

    @property
    def structure(self) -> object:
        return self.last

    def numbers(self) -> dict[str, tuple[Array, Pattern]]:
        return {}

    def declare(self, builder: Builder) -> None:
        """The prediction has stated all there is."""

    def reach(self, builder: Builder, l: int, row: int) -> Any:
        C = builder.frame.closed_limits[row]
        steady = l >= self.last - builder.frame.plant.limits.G[row].any()  # no input is planned past the horizon
        return dot(C, builder.steady_state) + (0 if steady else dot(C, builder.deviation[l]))
