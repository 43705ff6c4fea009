"""Telling a controller, step by step, what a simulation has scheduled."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.cases.case import Case
from ampc_pyomo.cases.scenario import Scenario
from ampc_pyomo.errors import DesignError, InfeasibleError
from ampc_pyomo.plant.limits import Limits

if TYPE_CHECKING:
    from ampc_pyomo.control.controller import Controller

_RETRIES = (0, *(5 * 2**i for i in range(18)))  # steps after an update is due; each try may take several designs


class Operator:
    """``accepted`` holds, by step, the limits in force from then on; ``refused`` why an update was not, when it was
    due.
    """

    def __init__(self, case: Case, scenario: Scenario, controller: "Controller") -> None:
        self._plant, self._scenario, self._controller = case.plant, scenario, controller
        self._ahead = case.simulation.preview if case.simulation else 0
        self._updates = case.updates()
        self._waiting: int | None = None
        self._measured = {name: i for i, (name, load) in enumerate(case.plant.loads.items()) if load.measured}
        self.accepted: dict[int, Limits] = {}
        self.refused: dict[int, str] = {}
        for limits, settings in self._updates.values():  # an earlier run may have left one of them in force
            if _in_force(controller, limits, settings) and not _in_force(controller, case.limits, case.settings):
                self._update(case.limits, case.settings)

    def prepare(self, k: int, values: Array) -> tuple[Any, dict[str, Any]]:
        """Make any update that is due, and give the reading and the other arguments of step k."""
        self._try_update(k)
        scenario, silent = self._scenario, self._scenario.missing[k]
        told: dict[str, Any] = {"setpoint": self._setpoint(k)}
        if self._measured:
            ahead = scenario.loads[k : k + self._ahead + 1]
            told["loads"] = {name: None if name in silent else ahead[:, i] for name, i in self._measured.items()}
        if scenario.manual[k]:
            told["manual"] = scenario.manual[k]
        if not silent:
            return values, told
        return [
            None if name in silent else value for name, value in zip(self._plant.sensors, values, strict=True)
        ], told

    def _setpoint(self, k: int) -> Any:
        setpoints = self._scenario.setpoints
        if not self._ahead:
            return setpoints[k] if setpoints[k] != (setpoints[k - 1] if k else {}) else None
        ahead = setpoints[k : k + self._ahead + 1]
        return {name: [later.get(name, value) for later in ahead] for name, value in setpoints[k].items()}

    def _try_update(self, k: int) -> None:
        due = self._waiting = k if k in self._updates else self._waiting
        if due is None or k - due not in _RETRIES:
            return
        try:
            self._update(*self._updates[due])
        except InfeasibleError as error:
            self.refused.setdefault(due, str(error))
        except DesignError as error:  # waiting does not help
            self.refused[due], self._waiting = str(error), None
        else:
            self.accepted[k], self._waiting = self._updates[due][0], None

    def _update(self, limits: Limits, settings: Any) -> None:
        own = self._controller.settings
        self._controller.update(limits, replace(settings, method=own.method, estimator=own.estimator))


def _in_force(controller: "Controller", limits: Limits, settings: Any) -> bool:
    plant = controller.plant

    def numbers(limits: Limits, settings: Any) -> list[Any]:
        weights = *settings.matrices(plant), settings.move_weight(plant)
        return [*vars(limits.rows(plant)).values(), *weights, settings.horizon, settings.cost, settings.redesign]

    return all(map(np.array_equal, numbers(limits, settings), numbers(controller.limits, controller.settings)))
