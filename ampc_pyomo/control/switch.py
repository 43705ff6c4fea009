"""The safe switch from one design to another on a running plant.

A design takes over only where its own problem is feasible, so its shifted plan is feasible at the next sample, and the
promise goes on unbroken. Between two samples the last input is ``committed``: the problem is then posed at the last
sample, with that input as its first.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice
from typing import Any

import numpy as np

from ampc_pyomo.control.start import Starter
from ampc_pyomo.errors import DesignError, InfeasibleError, SolverError
from ampc_pyomo.solvers.program import Outcome
from ampc_pyomo.tubes.planner import Planner
from ampc_pyomo.tubes.protocol import Memory, Task

_SHRUNK = 0.4  # of the parameter set's last width; so a run redesigns only a few times
_NARROWEST = 1e-3  # of the stated width: below this, parameters no longer decide the tube
_REDESIGNS_TRIED = 4  # bounds the time of a step that redesigns
_UPDATES_TRIED = 6  # and that of an update which is refused
_NO_WORSE = 1e-6  # in the plan's cost, relative to 1 + its value
_PATIENCE = 10  # samples: a plan that is held back for fewer is only in a transient
_BACKING = 4  # an attempt at step k that finds no feasible design waits 4k samples, so it is made ever more rarely


def updated(planner: Planner, memory: Memory, task: Task, starter: Starter) -> Memory:
    """The memory under the first design for a new task that is feasible."""
    if (known := memory.tube.state_estimate(memory)) is None:
        start = next(starter.candidates())
        planner.solve(start.tube.problem(kept := start.tube.take_over(memory, start.first)))
        return kept
    rows = task.limits.rows(task.plant)
    on_states = (rows.penalty == 0) & ~rows.input.any(axis=1)
    is_beyond = (rows.state @ known.values[: len(task.plant.variables)] > rows.bound)[on_states].any()
    cause = ""
    # No other design helps a plant that is outside its new limits, and each takes a while.
    for before, design in islice(_trials(memory, task, starter), 1 if is_beyond else _UPDATES_TRIED):
        outcome, switched = _tried(planner, before, design, committed=True)
        if switched is not None:
            return switched
        if not cause:
            infeasible = outcome == Outcome.INFEASIBLE
            cause = planner.explain_infeasibility() if infeasible else f"the solver ended with: {outcome}"
    raise InfeasibleError(f"the update is refused, and nothing has changed: {cause}")


def _trials(memory: Memory, task: Task, starter: Starter) -> Iterator[tuple[Memory, Any]]:
    """Designs for a new task, each with the memory under its tube and a design for the stated set.

    The present design serves first, since it is quickly carried over, unless other weights call for another gain.
    Those for the learned set follow the first new one.
    """
    old = memory.tube.task
    retuned = not all(np.array_equal(getattr(old, name), getattr(task, name)) for name in ("Q", "R", "S", "K"))
    if not retuned:
        yield from _carried_over(memory, task)
    for number, fresh in enumerate(starter.candidates()):
        yield (kept := fresh.tube.take_over(memory, fresh.first)), fresh.first
        if not number and _width(kept) < _SHRUNK:
            with suppress(DesignError, SolverError):
                yield from ((kept, design) for design in islice(kept.tube.learned_designs(kept), 2))
        if not number and retuned:
            yield from _carried_over(memory, task)


def _carried_over(memory: Memory, task: Task) -> Iterator[tuple[Memory, Any]]:
    tube = type(memory.tube)(task)
    with suppress(DesignError, SolverError):
        if (first := tube.adapted(memory, memory.first)) is not None:
            yield tube.take_over(memory, first), tube.adapted(memory, memory.design)


@contextmanager
def trying(planner: Planner) -> Iterator[None]:
    """On an error, leave the model as it was last posed."""
    stated = planner.stated
    try:
        yield
    except BaseException:
        planner.solve(stated)
        raise


def redesigned_if_due(planner: Planner, memory: Memory) -> Memory:
    """Redesign once limits have kept the plan from a setpoint for a while, and the set has shrunk enough."""
    if not memory.setpoint or memory.redesigned <= _NARROWEST or not memory.tube.is_held_back(memory):
        return replace(memory, held_back=0) if memory.held_back > 0 else memory
    memory = replace(memory, held_back=min(memory.held_back + 1, _PATIENCE))
    if memory.held_back < _PATIENCE or _width(memory) >= _SHRUNK * memory.redesigned:
        return memory
    return redesigned(planner, memory, committed=False)


def redesigned(planner: Planner, memory: Memory, committed: bool) -> Memory:
    """The memory under a design for the learned set, if one is safe to switch to and no worse; else under its own."""
    postponed = replace(memory, held_back=-_BACKING * memory.step)
    tube, memory = memory.tube, replace(memory, redesigned=_width(memory), held_back=0)
    present = planner.solve(tube.problem(replace(memory, committed=committed, manual={})))
    cost = tube.plan_cost(memory, planner) if present.outcome == Outcome.OPTIMAL else np.inf
    feasible = []
    with suppress(DesignError, SolverError):
        for design in islice(tube.learned_designs(memory), _REDESIGNS_TRIED):
            switched = _tried(planner, memory, design, committed)[1]
            if switched is not None and tube.plan_cost(switched, planner) <= cost + _NO_WORSE * (1 + abs(cost)):
                return switched
            feasible.append(switched is not None)
    return postponed if feasible and not any(feasible) else memory


def _tried(planner: Planner, memory: Memory, design: Any, committed: bool) -> tuple[Outcome, Memory | None]:
    tube = memory.tube
    trial = replace(tube.take_over(memory, design), committed=committed, manual={})
    if (outcome := planner.solve(tube.problem(trial)).outcome) != Outcome.OPTIMAL:
        return outcome, None
    return outcome, replace(trial, plan=tube.plan(trial, planner), committed=False, manual=memory.manual)


def _width(memory: Memory) -> float:
    stated, learned = memory.tube.task.plant.parameter_set, memory.tube.parameter_set(memory)
    widths = np.ptp(learned.bounds, axis=1)[stated.scale > 0] / np.ptp(stated.bounds, axis=1)[stated.scale > 0]
    return float(widths.mean()) if len(widths) else 1.0
