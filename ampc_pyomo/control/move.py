"""What a step returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum

from ampc_pyomo.arrays import Array
from ampc_pyomo.geometry.polytope import Polytope


class Status(StrEnum):
    """``optimal``: P's checked solution. ``fallback``: the last plan, shifted, which is still safe.
    ``relaxed``: the stated bounds have failed; only the input limits are sure to hold."""

    OPTIMAL = "optimal"
    FALLBACK = "fallback"
    RELAXED = "relaxed"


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
    _sections: Callable[[], list[Polytope]] = field(default=list, repr=False, kw_only=True)

    @property
    def tube(self) -> list[Polytope]:
        """Where the state can be at each step ahead, in the user's units.

        Empty without a tube, and where past inputs are among the states (delays, move limits).
        """
        return self._sections()
