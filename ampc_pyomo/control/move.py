"""What a step returns."""

from collections.abc import Callable
from dataclasses import dataclass, field
from enum import StrEnum

from ampc_pyomo.arrays import Array
from ampc_pyomo.geometry.polytope import Polytope


class Status(StrEnum):
    """``optimal``: P's checked solution. ``fallback``: the last plan, shifted, which is still safe.
    ``relaxed``: the promise does not cover this move; only the input limits are sure to hold."""

    OPTIMAL = "optimal"
    FALLBACK = "fallback"
    RELAXED = "relaxed"


@dataclass(frozen=True, eq=False)
class Move:
    """One step's result.

    Args:
        u: The input to apply, one value per input, in the user's units.
        objective: Problem P's objective at the plan.
        status: Whether the promise covers it.
        reason: Why the status is not optimal, or what missing readings or manual inputs leave of the promise.
        route: How P was solved: with no solver, as a small QP or as the whole model, and by whom.
    """

    u: Array
    objective: float
    status: Status
    reason: str = ""
    route: str = ""
    _sections: Callable[[], list[Polytope]] = field(default=list, repr=False, kw_only=True)
    _target: Callable[[], dict[str, float]] = field(default=dict, repr=False, kw_only=True)

    @property
    def target(self) -> dict[str, float]:
        """The steady-state target: by name, the steady values that the controller is heading for.

        It differs from a setpoint that limits or other setpoints put out of reach. Empty where there is no plan.
        """
        return self._target()

    @property
    def tube(self) -> list[Polytope]:
        """Where the state can be at each step ahead, in the user's units.

        Empty without a tube. Faces that involve past inputs, loads or an observer's error are left out.
        """
        return self._sections()
