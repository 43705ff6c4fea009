"""What a closed-loop run did, and the figures that judge it."""

import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import block_diag

from ampc_pyomo.arrays import Array
from ampc_pyomo.cases.case import Case
from ampc_pyomo.cases.scenario import Scenario, Setpoint, Simulation
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.simulation.cost import references
from ampc_pyomo.simulation.setpoints import Aim, MissedSetpoint, missed_setpoints
from ampc_pyomo.simulation.table import Layout
from ampc_pyomo.simulation.violations import Violations

if TYPE_CHECKING:
    import pandas as pd

    from ampc_pyomo.tubes.protocol import Promise

# A true value counts as within its bounds up to this share of the signal's course: integrators are not exact.
_WITHIN = 1e-6
# A name such as ``tank[1].level`` addresses a Pyomo component. Any other is one name, and needs quotes.
_COMPONENT = re.compile(r"[A-Za-z_]\w*(\[[\w,*]+\])?(\.[A-Za-z_]\w*(\[[\w,*]+\])?)*", re.ASCII)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A run of ``steps`` finished steps, in the user's units.

    Args:
        case, method, solver: What was run.
        scenario: Its draws and schedules.
        states: The true ``plant.variables``, with one more row than the rest: where the last step led.
        inputs: As commanded, before any delay.
        statuses, reasons, objectives, routes: Those of each :class:`Move`.
        estimates, parameter_sets: Step k's have learned from step k's reading.
        step_times: The seconds spent in the controller.
        error: What stopped the run early.
        state_estimates: Of the variables and then the loads, by step.
        state_bounds: Of the same: steps × signals × (low, high).
        promise: What the controller promised.
        aims: What it aimed at, and pressed against, at each setpoint's last step.
        updates: By step, the limits in force from then on.
        refused_updates: By the step at which an update was due, why it was not accepted then.
    """

    case: Case
    method: str
    solver: str
    scenario: Scenario
    states: Array
    inputs: Array
    statuses: tuple[str, ...]
    reasons: tuple[str, ...]
    objectives: Array
    estimates: Array
    parameter_sets: tuple[ParameterSet, ...]
    step_times: Array
    error: BaseException | None = None
    routes: tuple[str, ...] = ()
    state_estimates: Array | None = None
    state_bounds: Array | None = None
    promise: "Promise | None" = None
    aims: Mapping[int, Aim] = field(default_factory=dict)
    updates: Mapping[int, Limits] = field(default_factory=dict)
    refused_updates: Mapping[int, str] = field(default_factory=dict)

    @property
    def steps(self) -> int:
        return len(self.inputs)

    @property
    def readings(self) -> Array:
        """What the sensors gave: steps × sensors, with NaN for nothing."""
        plant = self.case.plant
        values = self.states[:-1] @ plant.sensor_rows.T + self.scenario.noise[: self.steps]
        for k, silent in enumerate(self.scenario.missing[: self.steps]):
            if silent:
                values[k, [name in silent for name in plant.sensors]] = np.nan
        return values

    @property
    def measured_states(self) -> Array:
        """The readings, under the name that they have where every state is measured."""
        return self.readings

    @property
    def loads(self) -> Array:
        """The true loads: steps × loads."""
        return self.scenario.loads[: self.steps] if self.case.plant.loads else np.zeros((self.steps, 0))

    @property
    def setpoints(self) -> tuple[Setpoint, ...]:
        return self.scenario.setpoints[: self.steps]

    @property
    def true_parameters(self) -> Array:
        return self.scenario.parameters[: self.steps]

    @cached_property
    def parameters_kept(self) -> bool:
        """Whether θ* lay in the controller's parameter set at every step."""
        return all(map(ParameterSet.contains, self.parameter_sets, self.true_parameters))

    @cached_property
    def states_kept(self) -> bool:
        """Whether the true variables and loads lay within the controller's bounds at every step."""
        return self.first_lost_state is None

    @cached_property
    def first_lost_state(self) -> tuple[int, str] | None:
        """The first step at which one did not, and its name."""
        if self.state_bounds is None or not self.steps:
            return None
        true, plant = np.hstack([self.states[:-1], self.loads]), self.case.plant
        slack = _WITHIN * np.ptp(true, axis=0) + 1e-9 * np.abs(true).max(axis=0)
        lost = np.argwhere((true < self.state_bounds[:, :, 0] - slack) | (true > self.state_bounds[:, :, 1] + slack))
        return (int(lost[0, 0]), (*plant.variables, *plant.loads)[lost[0, 1]]) if len(lost) else None

    @cached_property
    def missed_setpoints(self) -> list[MissedSetpoint]:
        """Each setpoint that had not been reached by its last step, with the cause."""
        return list(missed_setpoints(self))

    @cached_property
    def stage_costs(self) -> Array:
        """xᵀQx + uᵀRu + ΔuᵀSΔu at each step, about the operating point or about the setpoint's steady state."""
        weight = block_diag(*self.case.settings.matrices(self.case.plant)[:2])
        reference = references(self.case.plant, weight, self.scenario.between(0, self.steps))
        deviation = np.hstack([self.states[:-1], self.inputs]) - reference
        moves, S = (
            np.diff(self.inputs, axis=0, prepend=[self.case.plant.u_operating]),
            self.case.settings.move_weight(self.case.plant),
        )
        return np.einsum("ki,ij,kj->k", deviation, weight, deviation) + np.einsum("ki,ij,kj->k", moves, S, moves)

    @property
    def total_cost(self) -> float:
        return float(self.stage_costs.sum())

    @property
    def performance_index(self) -> float:
        """Zhang & Shi's J̄p: the stage costs of steps 0 to T, over T."""
        return self.total_cost / max(self.steps - 1, 1)

    @property
    def max_violation(self) -> float:
        """The most by which the true states, the last included, or the inputs broke a hard limit."""
        return self.violations.most(hard=True)

    @property
    def max_soft_violation(self) -> float:
        """The same for soft limits."""
        return self.violations.most(hard=False)

    @property
    def broken_limits(self) -> dict[str, int]:
        """Each hard limit that was broken by more than rounding, with the first step at which it was."""
        return {name: steps[0] for name, steps in self.violations.steps.items()}

    @cached_property
    def violations(self) -> Violations:
        """Every step at which a hard limit was broken."""
        return Violations(
            self.case.plant, {0: self.case.limits, **self.updates}, self.states, self.inputs, self.scenario.manual
        )

    def signal(self, name: str) -> Array:
        """The true course of one signal. That of a state or output has one more value than there are steps.

        Args:
            name: A state, output, input or load.
        """
        plant = self.case.plant
        if name in plant.loads:
            return self.loads[:, list(plant.loads).index(name)]
        row, n = plant.signal(name, "name"), len(plant.variables)
        return self.inputs @ row[n:] if name in plant.inputs else self.states @ row[:n]

    def as_case(self) -> Case:
        """The case that replays this run exactly, up to and including a step that failed."""
        steps, scenario = min(self.steps + 1, len(self.scenario.setpoints)), self.scenario
        recorded = replace(
            self.case.simulation or Simulation(),
            x0=scenario.x0 if self.case.plant.states else None,
            true_parameters=_compact(scenario.parameters[:steps]) if self.case.plant.parameters else None,
            steps=steps,
            seed=0,
            disturbance=_compact(scenario.disturbances[:steps]) if self.case.plant.states else "none",
            noise=_compact(scenario.noise[:steps]),
            drift="none",
        )
        return replace(self.case, settings=replace(self.case.settings, method=self.method), simulation=recorded)

    def summary(self) -> dict[str, Any]:
        """The content of ``summary.json``."""
        names, learned = list(self.case.plant.parameters), self.parameter_sets[-1:]
        return {
            "case": self.case.name,
            "method": self.method,
            "solver": self.solver,
            "steps": self.steps,
            "planned_steps": len(self.scenario.setpoints),
            "error": None if self.error is None else str(self.error) or "interrupted",
            "total_cost": self.total_cost,
            "performance_index": self.performance_index,
            "max_violation": self.max_violation,
            "max_soft_violation": self.max_soft_violation,
            "broken_limits": self.broken_limits,
            "statuses": dict(Counter(self.statuses)),
            "routes": dict(Counter(self.routes)),
            "guarantee": self.promise and self.promise.text,
            "missed_setpoints": [asdict(missed) for missed in self.missed_setpoints],
            "refused_updates": {str(step): reason for step, reason in self.refused_updates.items()},
            "parameters_kept": self.parameters_kept,
            "states_kept": self.states_kept,
            "estimate": dict(zip(names, self.estimates[-1].tolist(), strict=True)) if learned else {},
            "parameter_bounds": dict(zip(names, learned[0].bounds.tolist(), strict=True)) if learned else {},
            "parameter_set_size": self.parameter_set_size,
            "median_step_time": float(np.median(self.step_times)) if self.steps else None,
            "max_step_time": float(self.step_times.max()) if self.steps else None,
            "cautions": list(self.case.cautions),
        }

    @property
    def parameter_set_size(self) -> float:
        """The last parameter set's volume over the first one's."""
        first, last = (self.parameter_sets[k].size for k in (0, -1)) if self.steps else (1.0, 1.0)
        return last / first if first else 1.0

    def columns(self) -> dict[str, Any]:
        """The run as named columns with one entry per step, as in ``trajectory.csv``."""
        return Layout(self.case.plant, self.scenario).columns(self)

    @cached_property
    def parameter_bounds(self) -> Array:
        """Each parameter's guaranteed range: steps × parameters × (low, high)."""
        shape = (self.steps, len(self.case.plant.parameters), 2)
        return np.reshape([learned.bounds for learned in self.parameter_sets], shape)

    def to_frame(self) -> "pd.DataFrame":
        """The run as a table with one row per step."""
        import pandas as pd

        return pd.DataFrame(self.columns())

    def to_time_series(self) -> Any:
        """States, inputs and outputs as ``pyomo.contrib.mpc`` ``TimeSeriesData``, keyed by name."""
        from pyomo.contrib.mpc import TimeSeriesData
        from pyomo.core.base.componentuid import ComponentUID

        def key(name: str) -> Any:
            return ComponentUID(name if _COMPONENT.fullmatch(name) else repr(name))

        plant = self.case.plant
        names = (*plant.signals, *plant.loads)
        series = {key(name): self.signal(name)[: self.steps].tolist() for name in names}
        return TimeSeriesData(series, (np.arange(self.steps) * (plant.sample_time or 1)).tolist())

    def __repr__(self) -> str:
        stopped = "" if self.error is None else f", stopped by {self.error!r}"
        figures = f"total cost {self.total_cost:.6g}, max violation {self.max_violation:.3g}"
        return f"Result({self.method}, {self.steps} steps, {figures}{stopped})"


def _compact(rows: Array) -> Array:
    return rows[0] if (rows == rows[0]).all() else rows
