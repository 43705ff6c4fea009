"""Drawing and running a campaign's closed loops. The seed and a run's number alone decide its draws."""

import warnings
from collections.abc import Iterator, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.cases.case import Case
from ampc_pyomo.cases.scenario import Simulation
from ampc_pyomo.control.controller import Controller
from ampc_pyomo.plant.parameter_draws import draw_parameters
from ampc_pyomo.simulation.result import Result
from ampc_pyomo.verification.events import with_events
from ampc_pyomo.verification.findings import Run
from ampc_pyomo.verification.judge import judge
from ampc_pyomo.verification.load_draws import draw_loads
from ampc_pyomo.verification.replay import Replays, run_as_stated
from ampc_pyomo.verification.sizes import typical_sizes
from ampc_pyomo.verification.starts import Start, StartSearch, find_edge, is_read_whole
from ampc_pyomo.verification.upsets import KINDS, Upsets

# Finding the region's edge costs about as much as a run, so this many runs share a ray. Each twelve runs hold
# every combination of start, parameters and disturbance.
RUNS_PER_RAY = 4
_EVENTFUL = (False, False, True, False, True)  # in turn: five shares no factor with twelve, so events meet them all
_RAY, _RUN, _START, _LOADS, _EVENTS = range(5)  # the streams of random numbers


@dataclass(frozen=True, eq=False)
class Campaign:
    """All that a worker needs besides the controller. Starts are sought from ``anchor``."""

    case: Case
    seed: int
    steps: int
    anchor: Start
    events: bool


class Runner:
    """Runs a campaign's loops, each on a fresh copy of one controller."""

    def __init__(self, campaign: Campaign, controller: Controller) -> None:
        self._campaign, self._controller, self._sizes = campaign, controller, typical_sizes(controller)
        self._replays = Replays(campaign.case, controller.solvers, self._sizes)

    def run(self, numbers: Sequence[int]) -> Iterator[Run]:
        """The runs with these numbers, which share a ray. Run 0 is the case's own simulation, if it has one."""
        campaign, case, edge = self._campaign, self._campaign.case, None
        if is_read_whole(case.plant):
            edge = find_edge(case, self._fresh(), campaign.anchor, self._random(_RAY, numbers[0] // RUNS_PER_RAY))
        for number in numbers:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*so no limit is guaranteed")  # each derived case repeats it
                if number or case.simulation is None:
                    run = self._drawn(number, edge)
                else:
                    run = self._judged(run_as_stated(case, self._fresh(), campaign.steps), 0, ("case", "case", "case"))
            yield run

    def _fresh(self) -> Controller:
        """A run may update its controller's limits, so it gets one of its own."""
        controller = copy(self._controller)
        controller.reset()
        return controller

    def _random(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._campaign.seed, spawn_key=key))

    def _drawn(self, number: int, edge: Start | None) -> Run:
        campaign, case, random = self._campaign, self._campaign.case, self._random(_RUN, number)
        on_edge, vertex, kind = number % 2 == 1, number % 4 < 2, KINDS[number % len(KINDS)]
        kinds = "edge" if on_edge else "inside", "vertex" if vertex else "inside", kind
        theta = draw_parameters(case.plant.parameter_set, random, vertex)
        share, seed = 1.0 if on_edge else random.random(), int(random.integers(2**63))
        drift = "random" if kind == "uniform" else self._drift_goal(theta, random)
        upsets, anchor = Upsets(case, controller := self._fresh(), kind, campaign.steps, random), campaign.anchor
        if edge is None:
            search = StartSearch(case, controller, theta, upsets.first_error)
            start = search.draw(anchor, on_edge, self._random(_START, number))
        else:
            start = edge if on_edge else Start(anchor.state + share * (edge.state - anchor.state), edge.loads)
        if start is None:
            return Run(number, "none", *kinds[1:], 0, None, None, 0.0, 0, "", {})

        stream = self._random(_LOADS, number)
        jumps = controller.promise.kind != "look_ahead" or stream.random() < 0.5  # that promise lapses at a jump
        loads = draw_loads(case.plant.loads, start.loads, kind, campaign.steps, stream, jumps)
        simulation = Simulation(
            start.state if case.plant.states else None,
            theta,
            campaign.steps,
            seed,
            setpoints={} if case.simulation is None else case.simulation.setpoints,
            disturbance="none",
            noise="none",
            drift=drift,
            loads=loads if case.plant.loads else {},
        )
        if campaign.events and _EVENTFUL[number % len(_EVENTFUL)]:
            simulation = with_events(case, simulation, self._sizes, self._random(_EVENTS, number))
        return replace(self._judged(upsets.run(simulation), number, kinds), edge_in_doubt=start.in_doubt)

    def _drift_goal(self, theta: Array, random: np.random.Generator) -> Any:
        """A vertex to drift to at full speed, if the parameters that drift can reach it within the set."""
        plant = self._campaign.case.plant
        goal = np.where(plant.drift, draw_parameters(plant.parameter_set, random, vertex=True), theta)
        return goal if plant.drift.any() and plant.parameter_set.contains(goal) else "random"

    def _judged(self, result: Result, number: int, kinds: tuple[str, str, str]) -> Run:
        run = judge(result, number, kinds, self._sizes)
        return self._replays.added_to(run, result) if run.faults else run
