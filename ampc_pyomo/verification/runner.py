"""Drawing and running a campaign's closed loops. The seed and a run's number alone decide its draws."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.cases.case import Case, load_case, save_case
from ampc_pyomo.cases.scenario import Simulation
from ampc_pyomo.control.controller import Controller
from ampc_pyomo.errors import AmpcError, InputError
from ampc_pyomo.plant.parameter_draws import draw_parameters
from ampc_pyomo.simulation.closed_loop import simulate
from ampc_pyomo.simulation.result import Result
from ampc_pyomo.verification.findings import Run
from ampc_pyomo.verification.judge import judge
from ampc_pyomo.verification.starts import find_edge
from ampc_pyomo.verification.upsets import KINDS, Upsets, crashed

# Finding the region's edge costs about as much as a run, so this many runs share a ray. Each twelve runs hold
# every combination of start, parameters and disturbance.
RUNS_PER_RAY = 4
_SAME_RUN = 1e-6  # in typical sizes: solvers' warm starts move only the last digits


@dataclass(frozen=True, eq=False)
class Campaign:
    """All that a worker needs besides the controller. ``anchor`` is a feasible measured state."""

    case: Case
    seed: int
    steps: int
    anchor: Array


class Runner:
    """Runs a campaign's loops on one controller, which it resets each time."""

    def __init__(self, campaign: Campaign, controller: Controller) -> None:
        self._campaign, self._controller = campaign, controller

    def run(self, numbers: Sequence[int]) -> Iterator[Run]:
        """The runs with these numbers, which share a ray. Run 0 is the case's own simulation, if it has one."""
        campaign, controller = self._campaign, self._controller
        controller.reset()
        edge = find_edge(controller, campaign.anchor, self._random(0, numbers[0] // RUNS_PER_RAY))
        for number in numbers:
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", ".*so no limit is guaranteed")  # each derived case repeats it
                if number or campaign.case.simulation is None:
                    kinds, result = self._drawn(number, edge.state)
                else:
                    kinds, result = ("case", "case", "case"), _simulate(campaign.case, controller, campaign.steps)
                if isinstance(result.error, InputError):
                    raise result.error
                run = judge(result, number, kinds, controller.scaled.size[: len(edge.state)])
                run = replace(run, edge_in_doubt=edge.in_doubt and run.start == "edge")
                run = self._with_replay(run, result) if run.faults else run
            yield run

    def _random(self, *key: int) -> np.random.Generator:
        return np.random.default_rng(np.random.SeedSequence(self._campaign.seed, spawn_key=key))

    def _drawn(self, number: int, edge: Array) -> tuple[tuple[str, str, str], Result]:
        campaign, case, random = self._campaign, self._campaign.case, self._random(1, number)
        on_edge, vertex, kind = number % 2 == 1, number % 4 < 2, KINDS[number % len(KINDS)]
        theta = draw_parameters(case.plant.parameter_set, random, vertex)
        simulation = Simulation(
            edge if on_edge else campaign.anchor + random.random() * (edge - campaign.anchor),
            theta,
            campaign.steps,
            seed=int(random.integers(2**63)),
            setpoints={} if case.simulation is None else case.simulation.setpoints,
            disturbance="none",
            noise="none",
            drift="random" if kind == "uniform" else self._drift_goal(theta, random),
        )
        result = Upsets(case, self._controller, kind, campaign.steps, random).run(simulation)
        return ("edge" if on_edge else "inside", "vertex" if vertex else "inside", kind), result

    def _drift_goal(self, theta: Array, random: np.random.Generator) -> Any:
        """A vertex to drift to at full speed, if the parameters that drift can reach it within the set."""
        plant = self._campaign.case.plant
        goal = np.where(plant.drift, draw_parameters(plant.parameter_set, random, vertex=True), theta)
        return goal if plant.drift.any() and plant.parameter_set.contains(goal) else "random"

    def _with_replay(self, run: Run, result: Result) -> Run:
        """Add the case file, and try it as ``ampc run`` would. That chooses its design for the file's own start."""
        with TemporaryDirectory() as folder:
            path = Path(folder, "case.yaml")
            save_case(replace(result.as_case(), name=f"{result.case.name}, run {run.number}"), path)
            text = path.read_text(encoding="utf-8")
            try:
                again = _simulate(load_case(path), self._designed_anew, None)
            except AmpcError:
                return replace(run, replay=text)
        size = self._controller.scaled.size[: result.states.shape[1]]
        same = again.statuses == result.statuses and type(again.error) is type(result.error)
        same = same and np.allclose(again.states / size, result.states / size, rtol=_SAME_RUN, atol=_SAME_RUN)
        return replace(run, replay=text, replays_alone=same)

    @cached_property
    def _designed_anew(self) -> Controller:
        case = self._campaign.case
        return Controller(case.plant, case.limits, case.settings, self._controller.solvers)


def _simulate(case: Case, controller: Controller, steps: int | None) -> Result:
    try:
        return simulate(case, controller, steps=steps)
    except Exception as error:
        return crashed(error)
