"""Drawing what happens on a running plant, as the schedules of a simulation."""

from dataclasses import replace
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.cases.case import Case
from ampc_pyomo.cases.scenario import Simulation
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.tolerances import MAX_HORIZON
from ampc_pyomo.verification.starts import is_read_whole

# Each event's field in a simulation, with its chance in an eventful run. An update takes as long as a design.
CHANCES = {"missing": 0.6, "manual": 0.5, "updates": 0.2, "preview": 0.4}
_LONGEST = 8  # steps that an event lasts
_TIGHTENED = 5  # and a tighter limit: it ends before a refusal, which takes several designs, is tried again
_OPERATOR = 0.3  # an operator sets an input up to this share of the way from the operating point to a limit
_SHIFT = 0.15  # a limit moves by up to this share of its distance from the operating point


def has_events_by_default(case: Case) -> bool:
    """All but the cases that version 1 of the case file could state, whose seeds keep giving the same runs."""
    plain = isinstance(case.plant, Plant) and is_read_whole(case.plant) and case.settings.guarantee == "always"
    return not plain or bool(case.simulation and event_names(case.simulation))


def event_names(simulation: Simulation) -> str:
    return ", ".join(name for name in CHANCES if getattr(simulation, name))


def with_events(case: Case, simulation: Simulation, sizes: Array, random: np.random.Generator) -> Simulation:
    """The simulation with one or more kinds of event, after its first step. ``sizes`` are typical ones."""
    if (steps := simulation.steps) < 2:
        return simulation
    drawn: dict[str, Any] = {
        "missing": _stretches([_silent(case, random) for _ in range(2)], (), steps, random),
        "manual": _stretches([_held(case, sizes, random)], {}, steps, random),
        "updates": _updates(case, steps, random),
        "preview": int(random.integers(1, min(2 * case.settings.horizon, MAX_HORIZON) + 1)),
    }
    chances = np.array(list(CHANCES.values()))
    chosen = random.random(len(chances)) < chances
    if not chosen.any():
        chosen[random.choice(len(chances), p=chances / chances.sum())] = True
    return replace(simulation, **{name: drawn[name] for name, taken in zip(CHANCES, chosen, strict=True) if taken})


def _stretches(
    entries: list[Any], usual: Any, steps: int, random: np.random.Generator, longest: int = _LONGEST
) -> dict[int, Any]:
    """A schedule in which each entry holds for a few steps."""
    schedule = dict[int, Any]()
    for entry in entries:
        first = int(random.integers(1, steps))
        schedule |= {first: entry, first + int(random.integers(1, longest + 1)): usual}
    return schedule


def _some(names: list[str], random: np.random.Generator) -> list[str]:
    """One or more of the names."""
    return [names[i] for i in np.sort(random.permutation(len(names))[: random.integers(len(names)) + 1])]


def _silent(case: Case, random: np.random.Generator) -> list[str]:
    return _some([*case.plant.sensors, *(name for name, load in case.plant.loads.items() if load.measured)], random)


def _held(case: Case, sizes: Array, random: np.random.Generator) -> dict[str, float | None]:
    """Some inputs, each left where it is or set near the operating point."""
    plant, held = case.plant, dict[str, float | None]()
    for name in _some(list(plant.inputs), random):
        i, side = len(plant.variables) + plant.inputs.index(name), random.integers(2)
        usual, limit = plant.operating_point[i], case.limits.bounds.get(name, (None, None))[side]
        room = (2 * side - 1) * sizes[i] if limit is None else limit - usual
        held[name] = None if random.random() < 0.5 else float(usual + random.uniform(0, _OPERATOR) * room)
    return held


def _updates(case: Case, steps: int, random: np.random.Generator) -> dict[int, Any]:
    """One limit is tightened for a few steps, or loosened for good together with a longer horizon."""
    plant, bounds = case.plant, case.limits.bounds
    first, longer = int(random.integers(1, steps)), {"horizon": min(case.settings.horizon + 1, MAX_HORIZON)}
    sides = [(name, side) for name, pair in bounds.items() for side in (0, 1) if pair[side] is not None]
    if not sides:
        return {first: {"controller": longer}}
    name, side = sides[random.integers(len(sides))]
    pair, outward = list(bounds[name]), 2 * side - 1
    room = max(outward * (pair[side] - plant.signal(name, "limits") @ plant.operating_point), 0.0)
    if pair[1 - side] is not None:
        room = min(room, pair[1] - pair[0])
    # The model of a nonlinear plant may mean nothing beyond its limits.
    tighter = random.random() < 0.6 or not getattr(plant, "rests", True)
    pair[side] = float(pair[side] + (-1 if tighter else 1) * outward * random.uniform(0, _SHIFT) * room)
    if tighter:
        return _stretches([{"limits": {name: pair}}], {"limits": {name: list(bounds[name])}}, steps, random, _TIGHTENED)
    return {first: {"limits": {name: pair}, "controller": longer}}
