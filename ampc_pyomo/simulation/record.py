"""Collecting a run's steps as they finish."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.cases.case import Case
from ampc_pyomo.cases.scenario import Scenario
from ampc_pyomo.files.atomic import signals_deferred
from ampc_pyomo.simulation.operator import Operator
from ampc_pyomo.simulation.result import Result
from ampc_pyomo.simulation.setpoints import Aim
from ampc_pyomo.simulation.table import Layout

if TYPE_CHECKING:
    from ampc_pyomo.control.controller import Controller, Move

_PERIOD = 1.0  # seconds between calls of ``on_rows``


class Record:
    """A stand-in for the controller, such as a PID to compare with, needs only what the first release asked of it."""

    def __init__(
        self,
        case: Case,
        controller: "Controller",
        scenario: Scenario,
        start: Array,
        operator: Operator,
        on_rows: Callable[[dict[str, Any]], Any] | None,
    ) -> None:
        self._case, self._controller, self._scenario, self._operator = case, controller, scenario, operator
        self._start, self._steps, self._aims = start, list[tuple[Any, ...]](), dict[int, Aim]()
        self._on_rows, self._due = on_rows, time.monotonic() + _PERIOD
        self._layout = None if on_rows is None else Layout(case.plant, scenario)
        self._parts: list[tuple[int, Array, bool]] = []  # each one's end, its stage costs, and whether it kept θ*

    def add(self, move: "Move", following: Array, seconds: float) -> None:
        """One append finishes a step, so an interrupt cannot leave half of one."""
        controller, setpoints, k = self._controller, self._scenario.setpoints, len(self._steps)
        if hasattr(move, "target") and setpoints[k] and (k + 1 == len(setpoints) or setpoints[k + 1] != setpoints[k]):
            self._aims[k] = Aim(move.target, tuple(controller.binding()))
        u = np.broadcast_to(move.u, len(self._case.plant.inputs))
        told = u, str(move.status), move.reason, move.objective, getattr(move, "route", "")
        known = controller.estimates() if hasattr(controller, "estimates") else None
        self._steps.append((following, *told, np.array(controller.estimate), controller.parameter_set, known, seconds))
        if self._on_rows is not None and time.monotonic() > self._due:
            self._hand_on()

    def result(self, error: BaseException | None) -> Result:
        count = len(self._steps)
        result = replace(
            self._part(0),
            scenario=self._scenario,
            error=error,
            aims={k: aim for k, aim in self._aims.items() if k < count},
            updates=dict(self._operator.accepted),
            refused_updates=dict(self._operator.refused),
        )
        if self._on_rows is not None:
            self._hand_on()
            _, costs, kept = zip(*self._parts, strict=True)
            vars(result).update(stage_costs=np.concatenate(costs), parameters_kept=all(kept))  # slow to find again
        return result

    def _hand_on(self) -> None:
        """Give the new steps to ``on_rows``. The step before them comes along, for the cost of the first move."""
        assert self._on_rows is not None and self._layout is not None
        done = self._parts[-1][0] if self._parts else 0
        part = self._part(first := max(done - 1, 0))
        rows = {name: values[done - first :] for name, values in self._layout.columns(part, first).items()}
        finished = first + part.steps, part.stage_costs[done - first :], part.parameters_kept
        with signals_deferred():
            self._on_rows(rows)
            self._parts.append(finished)
        self._due = time.monotonic() + _PERIOD

    def _part(self, first: int) -> Result:
        """The steps from ``first`` on, as a run of their own."""
        controller, plant, steps = self._controller, self._case.plant, self._steps[first:]
        count, signals = len(steps), len(plant.variables) + len(plant.loads)
        columns = zip(*steps, strict=True) if count else [()] * 10
        states, inputs, statuses, reasons, objectives, routes, estimates, sets, known, seconds = columns
        estimated = hasattr(controller, "estimates")
        return Result(
            self._case,
            controller.method,
            controller.solvers.problem.name,
            self._scenario.between(first, first + count),
            np.array([self._steps[first - 1][0] if first else self._start, *states]),
            np.reshape(inputs, (count, len(plant.inputs))),
            statuses,
            reasons,
            np.array(objectives, dtype=float),
            np.reshape(estimates, (count, len(plant.parameters))),
            sets,
            np.array(seconds),
            routes=routes if estimated else (),
            state_estimates=np.reshape([one.values for one in known], (count, signals)) if estimated else None,
            state_bounds=np.reshape([one.bounds for one in known], (count, signals, 2)) if estimated else None,
            promise=getattr(controller, "promise", None),
        )
