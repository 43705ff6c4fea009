"""What a closed-loop run did, and the figures that judge it."""

import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.linalg import block_diag

from ampc_pyomo.arrays import Array
from ampc_pyomo.cases.case import Case
from ampc_pyomo.cases.scenario import Scenario, Setpoint, Simulation
from ampc_pyomo.plant.limits import LimitRows
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.simulation.cost import references

if TYPE_CHECKING:
    import pandas as pd

# A limit is broken beyond this share of its distance from the operating point: more than solvers miss by.
_BROKEN = 1e-6
# A name such as ``tank[1].level`` addresses a Pyomo component. Any other is one name, and needs quotes.
_COMPONENT = re.compile(r"[A-Za-z_]\w*(\[[\w,*]+\])?(\.[A-Za-z_]\w*(\[[\w,*]+\])?)*", re.ASCII)


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """A run of ``steps`` finished steps, in the user's units.

    ``states`` has one more row than the rest: the state that the last step led to. ``inputs`` are as
    commanded, before any delay. Step k's estimate and parameter set have learned from step k's measurement.
    ``step_times`` are the seconds spent in the controller. ``error`` is what stopped the run early.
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

    @property
    def steps(self) -> int:
        return len(self.inputs)

    @property
    def measured_states(self) -> Array:
        return self.states[:-1] + self.scenario.noise[: self.steps]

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
    def stage_costs(self) -> Array:
        """xᵀQx + uᵀRu at each step, about the operating point or about the setpoint's steady state."""
        weight = block_diag(*self.case.settings.matrices(self.case.plant)[:2])
        reference = references(self.case.plant, weight, self.scenario)[: self.steps]
        deviation = np.hstack([self.states[:-1], self.inputs]) - reference
        return np.einsum("ki,ij,kj->k", deviation, weight, deviation)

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
        return float(self._excess[:, self._rows.penalty == 0].max(initial=0.0))

    @property
    def max_soft_violation(self) -> float:
        return float(self._excess[:, self._rows.penalty > 0].max(initial=0.0))

    @cached_property
    def broken_limits(self) -> dict[str, int]:
        """Each hard limit that was broken by more than rounding, with the first step at which it was."""
        rows, plant = self._rows, self.case.plant
        at_rest = rows.excess(plant.x_operating, plant.u_operating, plant.u_operating)
        reach = np.where(at_rest < 0, -at_rest, np.abs(self._excess[:-1]).max(axis=0, initial=0.0))
        broken = (self._excess > _BROKEN * reach) & (rows.penalty == 0)
        return {rows.names[i]: int(broken[:, i].argmax()) for i in np.flatnonzero(broken.any(axis=0))}

    def signal(self, name: str) -> Array:
        """The course of a state, output or input."""
        plant = self.case.plant
        row, n = plant.signal(name, "name"), len(plant.states)
        return self.inputs @ row[n:] if name in plant.inputs else self.states @ row[:n]

    def as_case(self) -> Case:
        """The case that replays this run exactly, up to and including a step that failed."""
        steps, scenario = min(self.steps + 1, len(self.scenario.setpoints)), self.scenario
        recorded = Simulation(
            scenario.x0,
            _compact(scenario.parameters[:steps]) if self.case.plant.parameters else None,
            steps,
            setpoints=self.case.simulation.setpoints if self.case.simulation else {},
            disturbance=_compact(scenario.disturbances[:steps]),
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
            "parameters_kept": self.parameters_kept,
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
        plant, steps = self.case.plant, np.arange(self.steps)
        signals = {name: self.signal(name)[: self.steps] for name in (*plant.states, *plant.inputs, *plant.outputs)}
        first = [("step", steps), *([("time", steps * plant.sample_time)] if plant.sample_time else [])]
        rest: list[tuple[str, Any]] = []
        if self.scenario.noise.any():
            rest += zip((f"{name} measured" for name in plant.states), self.measured_states.T, strict=True)
        for name in dict.fromkeys(name for setpoint in self.setpoints for name in setpoint):
            rest.append((f"{name} setpoint", np.array([held.get(name, np.nan) for held in self.setpoints])))
        bounds = self.parameter_bounds
        for i, name in enumerate(plant.parameters):
            rest += [(f"{name} true", self.true_parameters[:, i]), (f"{name} estimate", self.estimates[:, i])]
            rest += [(f"{name} low", bounds[:, i, 0]), (f"{name} high", bounds[:, i, 1])]
        rest += [("stage_cost", self.stage_costs), ("objective", self.objectives), ("status", self.statuses)]
        rest += [("reason", self.reasons), ("step_time", self.step_times)]
        # A user's own name keeps its column, and ours makes way for it.
        taken = set(signals)
        own = [{_unused(name, taken): values for name, values in group} for group in (first, rest)]
        return own[0] | signals | own[1]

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
        names = (*plant.states, *plant.inputs, *plant.outputs)
        series = {key(name): self.signal(name)[: self.steps].tolist() for name in names}
        return TimeSeriesData(series, (np.arange(self.steps) * (plant.sample_time or 1)).tolist())

    def __repr__(self) -> str:
        stopped = "" if self.error is None else f", stopped by {self.error!r}"
        figures = f"total cost {self.total_cost:.6g}, max violation {self.max_violation:.3g}"
        return f"Result({self.method}, {self.steps} steps, {figures}{stopped})"

    @cached_property
    def _rows(self) -> LimitRows:
        return self.case.limits.rows(self.case.plant)

    @cached_property
    def _excess(self) -> Array:
        """One row per state. The last has no input, so only limits on states apply to it."""
        rows, rest = self._rows, self.case.plant.u_operating
        excess = rows.excess(self.states, np.vstack([self.inputs, rest]), np.vstack([rest, self.inputs]))
        sizes = np.abs(self.states) @ np.abs(rows.state.T) + np.abs(rows.input) @ np.abs(rest)
        excess[np.abs(excess) <= 8 * np.spacing(sizes + np.abs(rows.bound))] = 0.0  # rounding
        excess[-1, rows.input.any(axis=1)] = -np.inf
        return excess


def _compact(rows: Array) -> Array:
    return rows[0] if (rows == rows[0]).all() else rows


def _unused(name: str, taken: set[str]) -> str:
    free = next(name + "_" * i for i in range(len(taken) + 1) if name + "_" * i not in taken)
    taken.add(free)
    return free
