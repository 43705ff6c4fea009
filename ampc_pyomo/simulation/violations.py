"""Where a run broke the limits that were in force."""

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.description import AnyPlant
from ampc_pyomo.plant.limits import LimitRows, Limits

# A limit is broken beyond this share of its distance from the operating point: more than solvers miss by.
_BROKEN = 1e-6


class Violations:
    """``limits`` holds, by step, those in force from then on. The last of ``states`` has no input.

    Move limits bind the controller, and so not an input that is in ``manual`` at that step.
    """

    def __init__(
        self,
        plant: AnyPlant,
        limits: Mapping[int, Limits],
        states: Array,
        inputs: Array,
        manual: Sequence[Collection[str]] = (),
    ) -> None:
        self._plant, rest, starts = plant, plant.u_operating, [*limits, len(states)]
        self._stretches: list[tuple[LimitRows, Array]] = []
        previous = np.vstack([rest, inputs])
        for k, held in enumerate(manual[: len(inputs)]):
            if held:
                previous[k] = np.where([name in held for name in plant.inputs], inputs[k], previous[k])
        for first, end in pairwise(starts):
            rows = limits[first].rows(plant)
            excess = rows.excess(states, np.vstack([inputs, rest]), previous)
            sizes = np.abs(states) @ np.abs(rows.state.T) + np.abs(rows.input) @ np.abs(rest)
            excess[np.abs(excess) <= 8 * np.spacing(sizes + np.abs(rows.bound))] = 0.0  # rounding
            excess[-1, rows.input.any(axis=1)] = excess[:first] = excess[end:] = -np.inf
            self._stretches.append((rows, excess))

    def most(self, hard: bool) -> float:
        """The largest excess over a hard limit, or over a soft one."""
        return max(float(excess[:, (rows.penalty == 0) == hard].max(initial=0.0)) for rows, excess in self._stretches)

    @cached_property
    def steps(self) -> dict[str, list[int]]:
        """Each hard limit that was broken by more than rounding, with the steps at which it was."""
        plant, found = self._plant, dict[str, list[int]]()
        for rows, excess in self._stretches:
            at_rest = rows.excess(plant.x_operating, plant.u_operating, plant.u_operating)
            seen = np.abs(np.where(np.isfinite(excess), excess, 0.0)[:-1]).max(axis=0, initial=0.0)
            broken = (excess > _BROKEN * np.where(at_rest < 0, -at_rest, seen)) & (rows.penalty == 0)
            for i in np.flatnonzero(broken.any(axis=0)):
                found.setdefault(rows.names[i], []).extend(np.flatnonzero(broken[:, i]).tolist())
        return found
