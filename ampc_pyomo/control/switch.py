"""The safe switch from one design to another on a running plant.

The last input has been applied, so the new problem is posed at the last sample with that input as its first. If it is
feasible, its shifted plan is feasible at the next sample, and the promise goes on unbroken.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ampc_pyomo.errors import DesignError, InfeasibleError, SolverError
from ampc_pyomo.solvers.program import Outcome
from ampc_pyomo.tubes.planner import Planner
from ampc_pyomo.tubes.protocol import Memory, Tube

_SHRUNK = 0.4  # of the parameter set's last width; so a run redesigns only a few times
_NARROWEST = 1e-3  # of the stated width: below this, parameters no longer decide the tube
_REDESIGNS_TRIED = 4  # bounds the time of a step that redesigns
_NO_WORSE = 1e-6  # in P's objective, relative to 1 + its value


def switch(planner: Planner, memory: Memory, tube: Tube, designs: Iterable[Any], ceiling: float = np.inf) -> Memory:
    """The memory under the first of these designs that is feasible, at a cost of at most ``ceiling``."""
    cause = ""
    for design in designs:
        trial = replace(tube.take_over(memory, design), committed=True, manual={})
        outcome = planner.solve(tube.problem(trial)).outcome
        if outcome == Outcome.OPTIMAL and planner.solver.objective <= ceiling:
            return replace(trial, plan=tube.plan(trial, planner), committed=False, manual=memory.manual)
        if not cause:
            infeasible = outcome == Outcome.INFEASIBLE
            cause = planner.explain_infeasibility() if infeasible else f"the solver ended with: {outcome}"
    raise InfeasibleError(cause or "there is no design")


@contextmanager
def trying(planner: Planner) -> Iterator[None]:
    """On an error, leave the model as it was last posed."""
    stated = planner.stated
    try:
        yield
    except BaseException:
        planner.solve(stated)
        raise


def is_due(memory: Memory) -> bool:
    """Whether enough has been learned since the last attempt, and a new design could put it to use."""
    return (
        memory.redesigned > _NARROWEST
        and memory.tube.is_held_back(memory)
        and _width(memory) < _SHRUNK * memory.redesigned
    )


def redesigned(planner: Planner, memory: Memory) -> Memory:
    """The memory under a design for the learned set, if one is safe to switch to and no worse; else under its own."""
    tube, memory = memory.tube, replace(memory, redesigned=_width(memory))
    present = planner.solve(tube.problem(replace(memory, committed=True, manual={})))
    cost = planner.solver.objective if present.outcome == Outcome.OPTIMAL else np.inf
    with suppress(DesignError, InfeasibleError, SolverError):
        designs = islice(tube.learned_designs(memory), _REDESIGNS_TRIED)
        return switch(planner, memory, tube, designs, cost + _NO_WORSE * (1 + abs(cost)))
    return memory


def _width(memory: Memory) -> float:
    stated, learned = memory.tube.task.plant.parameter_set, memory.tube.parameter_set(memory)
    widths = np.ptp(learned.bounds, axis=1)[stated.scale > 0] / np.ptp(stated.bounds, axis=1)[stated.scale > 0]
    return float(widths.mean()) if len(widths) else 1.0
