"""Collecting a run's steps as they finish."""

from typing import TYPE_CHECKING, Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.cases.case import Case
from ampc_pyomo.cases.scenario import Scenario
from ampc_pyomo.simulation.operator import Operator
from ampc_pyomo.simulation.result import Result
from ampc_pyomo.simulation.setpoints import Aim

if TYPE_CHECKING:
    from ampc_pyomo.control.controller import Controller, Move


class Record:
    """A stand-in for the controller, such as a PID to compare with, needs only what the first release asked of it."""

    def __init__(
        self, case: Case, controller: "Controller", scenario: Scenario, start: Array, operator: Operator
    ) -> None:
        self._case, self._controller, self._scenario, self._operator = case, controller, scenario, operator
        self._start, self._steps, self._aims = start, list[tuple[Any, ...]](), dict[int, Aim]()

    def add(self, move: "Move", following: Array, seconds: float) -> None:
        """One append finishes a step, so an interrupt cannot leave half of one."""
        controller, setpoints, k = self._controller, self._scenario.setpoints, len(self._steps)
        if hasattr(move, "target") and setpoints[k] and (k + 1 == len(setpoints) or setpoints[k + 1] != setpoints[k]):
            self._aims[k] = Aim(move.target, tuple(controller.binding()))
        told = (
            np.broadcast_to(move.u, len(self._case.plant.inputs)),
            str(move.status),
            move.reason,
            move.objective,
            getattr(move, "route", ""),
        )
        known = controller.estimates() if hasattr(controller, "estimates") else None
        learned = np.array(controller.estimate), controller.parameter_set, known
        self._steps.append((following, *told, *learned, seconds))

    def result(self, error: BaseException | None) -> Result:
        controller, plant, count = self._controller, self._case.plant, len(self._steps)
        columns = zip(*self._steps, strict=True) if count else [()] * 10
        states, inputs, statuses, reasons, objectives, routes, estimates, sets, known, seconds = columns
        signals, estimated = len(plant.variables) + len(plant.loads), hasattr(controller, "estimates")
        return Result(
            self._case,
            controller.method,
            controller.solvers.problem.name,
            self._scenario,
            np.array([self._start, *states]),
            np.reshape(inputs, (count, len(plant.inputs))),
            statuses,
            reasons,
            np.array(objectives, dtype=float),
            np.reshape(estimates, (count, len(plant.parameters))),
            sets,
            np.array(seconds),
            error,
            routes=routes if any(routes) else (),
            state_estimates=np.reshape([one.values for one in known], (count, signals)) if estimated else None,
            state_bounds=np.reshape([one.bounds for one in known], (count, signals, 2)) if estimated else None,
            promise=getattr(controller, "promise", None),
            aims={k: aim for k, aim in self._aims.items() if k < count},
            updates=dict(self._operator.accepted),
            refused_updates=dict(self._operator.refused),
        )
