"""What a step returns, and the plan behind it."""

from dataclasses import dataclass, field, replace
from enum import StrEnum

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.tolerances import FEASIBILITY


class Status(StrEnum):
    """``optimal``: P's checked solution. ``fallback``: the last plan, shifted, which is still safe.
    ``relaxed``: the stated bounds have failed; only the input limits are sure to hold."""

    OPTIMAL = "optimal"
    FALLBACK = "fallback"
    RELAXED = "relaxed"


@dataclass(frozen=True, eq=False)
class Plan:
    """Moves v that keep the limits from anywhere in the tube {x : shape · x ≤ offsets[l]}, in scaled units.

    The last move is held for ever, and keeps the plant in ``final`` once the sections run out.
    """

    moves: Array
    steady_state: Array
    shape: Array
    offsets: Array
    final: Polytope

    def shifted(self) -> "Plan":
        return replace(self, moves=np.concatenate([self.moves[1:], self.moves[-1:]]), offsets=self.offsets[1:])

    def covers(self, state: Array) -> bool:
        section = Polytope(self.shape, self.offsets[0]) if len(self.offsets) else self.final
        return section.contains(state, FEASIBILITY)

    def as_vector(self, state: Array) -> Array:
        """ξ, on which the cost bound acts."""
        return np.concatenate([state - self.steady_state, (self.moves[:-1] - self.moves[-1]).ravel()])


@dataclass(frozen=True, eq=False)
class Move:
    """One step's result.

    Args:
        u: The input to apply, in the user's units.
        objective: Problem P's objective at the plan.
        reason: Why the status is not optimal.
    """

    u: Array
    objective: float
    status: Status
    reason: str = ""
    _plan: Plan | None = field(default=None, repr=False)
    _plant: ScaledPlant | None = field(default=None, repr=False)

    @property
    def tube(self) -> list[Polytope]:
        """Where the measured state can be at each step ahead, in the user's units.

        Empty without a tube, and where past inputs are among the states (delays, move limits).
        """
        plan, plant = self._plan, self._plant
        if plan is None or plant is None or len(plant.sources):
            return []
        normals = plan.shape / plant.state_size
        return [Polytope(normals, offsets + normals @ plant.origin[: plant.measured]) for offsets in plan.offsets]
