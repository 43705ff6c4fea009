"""A run as the named columns of ``trajectory.csv``."""

from typing import Any

import numpy as np

from ampc_pyomo.cases.scenario import Scenario
from ampc_pyomo.plant.description import AnyPlant


class Layout:
    """Which columns a run has. Its plant and scenario decide that, so rows can be written before it ends."""

    def __init__(self, plant: AnyPlant, scenario: Scenario) -> None:
        silent = any(scenario.missing)
        self._has_readings, self._has_manual = silent or scenario.noise.any(), any(scenario.manual)
        self._setpoints = list(dict.fromkeys(name for setpoint in scenario.setpoints for name in setpoint))
        exact = {name for name, noise in zip(plant.sensors, plant.noise, strict=True) if not noise}
        exact |= {name for name, load in plant.loads.items() if load.measured}
        self._estimated = [silent or name not in exact for name in (*plant.variables, *plant.loads)]

    def columns(self, result: Any, first_step: int = 0) -> dict[str, Any]:
        plant, steps = result.case.plant, first_step + np.arange(result.steps)
        signals = {name: result.signal(name)[: result.steps] for name in (*plant.signals, *plant.loads)}
        first = [("step", steps), *([("time", steps * plant.sample_time)] if plant.sample_time else [])]
        rest: list[tuple[str, Any]] = []
        if self._has_readings:
            rest += zip((f"{name} measured" for name in plant.sensors), result.readings.T, strict=True)
        for name in self._setpoints:
            rest.append((f"{name} setpoint", np.array([held.get(name, np.nan) for held in result.setpoints])))
        bounds = result.parameter_bounds
        for i, name in enumerate(plant.parameters):
            rest += [(f"{name} true", result.true_parameters[:, i]), (f"{name} estimate", result.estimates[:, i])]
            rest += [(f"{name} low", bounds[:, i, 0]), (f"{name} high", bounds[:, i, 1])]
        rest += [("stage_cost", result.stage_costs), ("objective", result.objectives), ("status", result.statuses)]
        rest += [("reason", result.reasons), ("step_time", result.step_times)]
        for i, name in enumerate((*plant.variables, *plant.loads)):
            if self._estimated[i] and result.state_bounds is not None:
                low, high = result.state_bounds[:, i].T
                rest += [
                    (f"{name} estimate", result.state_estimates[:, i]),
                    (f"{name} low", low),
                    (f"{name} high", high),
                ]
        if self._has_manual:
            rest.append(("manual", [", ".join(held) for held in result.scenario.manual[: result.steps]]))
        if result.state_bounds is not None:
            rest.append(("route", result.routes))
        # A user's own name keeps its column, and ours makes way for it.
        taken = set(signals)
        own = [{_unused(name, taken): values for name, values in group} for group in (first, rest)]
        return own[0] | signals | own[1]


def is_estimated(result: Any, i: int) -> bool:
    """Whether a variable, or after them a load, was ever known less than exactly."""
    if result.state_bounds is None or not result.steps:
        return False
    widest = np.ptp(result.state_bounds[:, i], axis=1).max()
    return bool(
        widest > 1e-5 * np.ptp(result.state_estimates[:, i]) + 1e-6 * np.abs(result.state_estimates[:, i]).max()
    )


def _unused(name: str, taken: set[str]) -> str:
    free = next(name + "_" * i for i in range(len(taken) + 1) if name + "_" * i not in taken)
    taken.add(free)
    return free
