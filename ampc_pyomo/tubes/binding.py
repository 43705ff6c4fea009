"""Which constraints problem P's solution presses against."""

from collections import Counter

from ampc_pyomo.tubes.planner import Planner

_PRESSED = 1e-5  # of a typical size; solvers stop within 1e-7 of a limit


def binding_limits(planner: Planner) -> list[str]:
    """The limits that have no slack, those of the most steps first, and then the user's constraints that have none."""
    pressed = Counter(name for (_, name), row in planner.block.limit.items() if row.active and row.slack() < _PRESSED)
    own = [row.name for row in planner.solver.additions() if row.slack() < _PRESSED * (1 + abs(row()))]
    return [f"the limit {name}" for name, _ in pressed.most_common()] + [f"your constraint {name}" for name in own]
