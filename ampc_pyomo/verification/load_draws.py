"""Drawing the loads of a run, within their ranges and rates."""

from collections.abc import Mapping

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.loads import Load, load_ranges, load_rates

_RESTLESSNESS = (0.03, 0.2, 1.0)  # the chance at each step that a load takes another aim; each load draws one
_SWINGS = 3.0  # in a run, on average, of a pushing load


def draw_loads(
    loads: Mapping[str, Load], first: Array, kind: str, steps: int, random: np.random.Generator, jumps: bool = True
) -> Array:
    """A row for each step and for the end. Each load moves toward its aim at its full rate.

    Under ``uniform`` the aims lie anywhere in the range, and else at its ends. Under ``pushing`` all loads rest for a
    long time, so that the controller comes to count on them, and then swing to their other ends at once. Without
    ``jumps``, those that have no rate stay where they start.
    """
    (low, high), rates = (
        load_ranges(loads).T,
        load_rates(loads) * [jumps or load.rate is not None for load in loads.values()],
    )
    chances, course = random.choice(_RESTLESSNESS, len(loads)), np.tile(first, (steps + 1, 1))
    aim, at_top = first, random.random(len(loads)) < 0.5
    for k in range(1, steps + 1 if loads else 0):
        turns = random.random() < _SWINGS / steps if kind == "pushing" else random.random(len(loads)) < chances
        at_top = at_top ^ turns
        aim = np.where(turns, random.uniform(low, high), aim) if kind == "uniform" else np.where(at_top, high, low)
        course[k] = aim.clip(course[k - 1] - rates, course[k - 1] + rates)
    return course
