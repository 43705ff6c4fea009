"""From a measurement to the controller's next memory, and from that to the data of problem P."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array, by_name
from ampc_pyomo.blocks.problem.block import ProblemData
from ampc_pyomo.control.formulation import Formulation
from ampc_pyomo.control.memory import Memory
from ampc_pyomo.control.target import Setpoints, scale_setpoints
from ampc_pyomo.errors import ContradictionError, InputError, NotApplicableError, SolverError
from ampc_pyomo.plant.plant import Plant

# The share of each step's prediction error that enters the estimate of a constant disturbance:
# an offset fades in some twenty steps, and random disturbances are mostly averaged out.
_BIAS_GAIN = 0.15
_ABSURD = 1e10  # typical sizes; instruments mark a bad value with numbers such as 1e30


class Observer:
    """Nothing here changes a memory: each method returns a new one.

    Args:
        checks_data: Whether the method claims anything that data could contradict.
        resets: Whether a contradiction resets the parameter set, in place of raising.
    """

    def __init__(self, plant: Plant, formulation: Formulation, checks_data: bool, resets: bool) -> None:
        self._plant, self._formulation, self._checks_data, self._resets = plant, formulation, checks_data, resets
        self._scheme, self._scaled = formulation.scheme, formulation.scheme.plant
        self._estimator = self._scheme.estimator
        self.prior = self._estimator.start()
        self.no_setpoints = scale_setpoints({}, plant, self._scaled)
        self._setpoints: tuple[Mapping[str, float], Setpoints] = {}, self.no_setpoints

    def read(self, memory: Memory, x: Any, setpoint: Mapping[str, float] | None) -> tuple[Memory, Array]:
        """The memory with these setpoints, and the scaled state that x makes with the past inputs."""
        scaled = self._scaled
        state = scaled.scale_state(by_name(x, self._plant.states, "measured state"))
        if np.abs(state).max() > _ABSURD:
            name = self._plant.states[int(np.abs(state).argmax())]
            raise InputError(f"measured state.{name}", "is too far out of range to be a measurement; check the sensor")
        if setpoint is not None:
            if len(self._scaled_setpoints(setpoint).values) and not self._scheme.tracking:
                raise NotApplicableError("setpoint", "this method only holds the operating point; use adaptive")
            memory = replace(memory, setpoint={name: float(value) for name, value in setpoint.items()})
        if len(scaled.sources):
            u = scaled.scale_input(self.last_input(memory))
            past = u[scaled.actuator] if memory.state is None else np.concatenate([memory.state, u])[scaled.sources]
            state = np.concatenate([state, past])
        return memory, state

    def learn(self, memory: Memory, state: Array) -> tuple[Memory, str]:
        """The memory after the step that led to ``state``, and what contradicts the stated bounds if anything."""
        if memory.state is None:
            return memory, ""
        scaled, belief, design = self._scaled, memory.belief, memory.design
        u = scaled.scale_input(self.last_input(memory))
        transition = scaled.transition(memory.state, u, state[: scaled.measured])
        plan = None if memory.plan is None else memory.plan.shifted()
        try:
            belief = self._estimator.update(belief, transition) if self._checks_data else belief
        except ContradictionError as error:
            contradiction = f"step {memory.step}: the data contradict the stated bounds: {error}"
            if not self._resets:
                cure = "widen the bounds, or set controller.on_contradiction to reset"
                raise ContradictionError(f"{contradiction}; {cure}") from None
            return replace(memory, design=memory.first, belief=self.prior, plan=None), contradiction
        except SolverError as error:
            warnings.warn(f"step {memory.step}: nothing was learned: {error}", stacklevel=3)
            belief = self._estimator.without_data(belief)
        if belief.offsets is not memory.belief.offsets:
            design = self._formulation.follow(design, belief, None if plan is None else plan.as_vector(state))
        latest = np.column_stack([transition.regressor, transition.observed])
        evidence = _BIAS_GAIN * latest + (0.0 if memory.evidence is None else (1 - _BIAS_GAIN) * memory.evidence)
        return replace(memory, design=design, belief=belief, plan=plan, evidence=evidence), ""

    def data(self, memory: Memory) -> ProblemData:
        scaled, bias = self._scaled, None
        if memory.evidence is not None and self._scheme.tracking and (memory.setpoint or scaled.is_perturbed):
            bias = np.zeros(len(scaled.states))
            bias[: scaled.measured] = memory.evidence[:, -1] - memory.evidence[:, :-1] @ memory.belief.estimate
        return self._formulation.data(memory.design, memory.belief, bias, self._scaled_setpoints(memory.setpoint))

    def last_input(self, memory: Memory) -> Array:
        return self._plant.u_operating if memory.input is None else memory.input

    def _scaled_setpoints(self, given: Mapping[str, float]) -> Setpoints:
        if not isinstance(given, dict) or given != self._setpoints[0]:
            scaled = scale_setpoints(given, self._plant, self._scaled)
            self._setpoints = dict(given), scaled
        return self._setpoints[1]
