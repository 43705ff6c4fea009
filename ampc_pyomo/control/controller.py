"""The controller: learn, refresh problem P, solve, check, and fall back if need be."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array, by_name
from ampc_pyomo.blocks.problem.block import ProblemData, problem_block
from ampc_pyomo.control.actuators import Actuators
from ampc_pyomo.control.design import Design
from ampc_pyomo.control.exports import design_block, export_block
from ampc_pyomo.control.formulation import Formulation
from ampc_pyomo.control.memory import Memory
from ampc_pyomo.control.methods import PARTS
from ampc_pyomo.control.move import Move, Plan, Status
from ampc_pyomo.control.planner import Planner
from ampc_pyomo.control.saved import SavedController, read_controller, write_controller
from ampc_pyomo.control.schemes import Scheme
from ampc_pyomo.control.settings import ControllerSettings
from ampc_pyomo.control.summary import describe
from ampc_pyomo.control.target import Setpoints, scale_setpoints
from ampc_pyomo.errors import (
    ContradictionError,
    DesignError,
    InfeasibleError,
    InputError,
    NotApplicableError,
    SolverError,
)
from ampc_pyomo.estimation.choice import make_estimator
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.plant.scaled import scale_plant
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.solvers.program import Outcome, Solution

# The share of each step's prediction error that enters the estimate of a constant disturbance:
# an offset fades in some twenty steps, and random disturbances are mostly averaged out.
_BIAS_GAIN = 0.15


class Controller:
    """A robust adaptive tube MPC. Call :meth:`step` once a sample.

    Args:
        solvers: By default HiGHS, with Clarabel for matrix inequalities.
        start: The state from which it will start, if known. The design is chosen so as to cover it.

    >>> from ampc_pyomo import load_case
    >>> case = load_case("zhang_shi")
    >>> controller = Controller(case.plant, case.limits, case.settings)
    >>> controller.step([8, 8]).u.round(2)
    array([1.14])
    """

    def __init__(
        self,
        plant: Plant,
        limits: Limits,
        settings: ControllerSettings,
        solvers: Solvers | None = None,
        start: Any = None,
    ) -> None:
        self._prepare(plant, limits, settings, solvers or Solvers())
        self._begin(next(self._designs()))
        if start is not None:
            memory, state, _ = self._observe(start, None, None)
            self._first = self._solve_first(memory, state)[0].design
            self.reset()

    def step(self, x: Any, setpoint: Mapping[str, float] | None = None, applied: Any = None) -> Move:
        """Learn from the measured state x and choose the next input. On any error the controller stays as it was.

        Args:
            setpoint: Values for named states, outputs or inputs. They hold until others are given; ``{}`` ends them.
            applied: The input that really acted since the last step, where it differed from the move.
                At the first step it is the input that acted until now; by default, the operating point's.
        """
        memory, state, contradiction = self._observe(x, setpoint, applied)
        if memory.step:
            solution = self._planner.solve(self._data(memory), state)
        else:
            memory, solution = self._solve_first(memory, state)
        plan: Plan | None
        if solution.outcome == Outcome.OPTIMAL:
            plan = self._planner.plan(memory.design)
            move = self._move(memory, state, plan, Status.RELAXED if contradiction else Status.OPTIMAL, contradiction)
        else:
            move, plan = self._rescue(memory, state, solution, contradiction)
        self._memory = replace(memory, step=memory.step + 1, state=state, input=move.u.copy(), plan=plan)
        return move

    def solve(self, x: Any, setpoint: Mapping[str, float] | None = None) -> Move:
        """Solve problem P at any state with what is known now. Nothing is learned or remembered."""
        memory, state = self._read(self._memory, x, setpoint)
        solution = self._planner.solve(self._data(memory), state)
        if solution.outcome != Outcome.OPTIMAL:
            raise self._refusal(memory, state, solution)
        return self._move(memory, state, self._planner.plan(memory.design), Status.OPTIMAL)

    def covers(self, x: Any) -> bool:
        """Whether :meth:`solve` would find a safe move at x. This skips the search for the limit to blame."""
        memory, state = self._read(self._memory, x, None)
        solution = self._planner.solve(self._data(memory), state)
        if solution.outcome not in (Outcome.OPTIMAL, Outcome.INFEASIBLE):
            raise self._refusal(memory, state, solution)
        return solution.outcome == Outcome.OPTIMAL

    def reset(self, keep_learned: bool = False) -> None:
        """Start afresh. After a gap in the measurements, ``keep_learned`` keeps the setpoints and the
        parameter set, unless parameters drift."""
        memory = replace(self._memory, state=None, plan=None)
        if not keep_learned:
            memory = Memory(self._first, self._first, self._prior)
        elif self.scaled.drift.any():
            memory = replace(memory, design=memory.first, belief=self._prior)
        self._memory = memory
        self._planner.solver.forget()

    @property
    def method(self) -> str:
        return self.settings.method

    @property
    def model(self) -> Any:
        """The live Pyomo model; problem P is its block ``mpc``. What you add holds from the next step on."""
        return self._planner.model

    @property
    def parameter_set(self) -> ParameterSet:
        """Where the true parameters must lie, given the data so far."""
        return self.scaled.prior.narrowed(self._estimator.polytope(self._memory.belief))

    @property
    def estimate(self) -> Array:
        """The parameter values that costs are predicted with."""
        return self.scaled.prior.from_unit(self._memory.belief.estimate)

    @property
    def design(self) -> Design:
        """The gain, tube and terminal sets as they stand, in the units of ``scaled``."""
        return self._memory.design

    def describe(self) -> dict[str, str]:
        """The design and its margins, in words."""
        return describe(self._formulation, self.design, self.method, self._kind)

    def block(self, name: str = "problem", x: Any = None, setpoint: Mapping[str, float] | None = None) -> Any:
        """A fresh block for a model of your own, with what is known now. ``problem`` is P at the state x."""
        if name != "problem":
            return design_block(self._formulation, self._memory, name)
        if x is None:
            raise InputError("x", "is missing; give the state at which to pose the problem")
        memory, state = self._read(self._memory, x, setpoint)
        return problem_block(self._data(memory), state)

    def export(self, path: str | Path, block: str = "problem") -> float:
        """Write a block as .lp, .mps or .nl, and return its optimal value. P is written as last posed."""
        return export_block(self._formulation, self._memory, self._planner, block, Path(path))

    def save(self, path: str | Path) -> None:
        """Write the whole state atomically. Of the constraints added to ``model``, only the names are kept."""
        added = sorted({*self._awaited, *self._planner.added_names()})
        saved = SavedController(self.plant, self.limits, self.settings, self.solvers, self._first, self._memory, added)
        write_controller(saved, path)

    @classmethod
    def load(cls, path: str | Path, solvers: Solvers | None = None, drop_constraints: bool = False) -> "Controller":
        """A saved controller, which goes on with the same moves.

        It refuses to step until the constraints that had been added are added again, unless ``drop_constraints``.
        """
        saved, controller = read_controller(path), cls.__new__(cls)
        controller._prepare(saved.plant, saved.limits, saved.settings, solvers or saved.solvers)
        controller._begin(saved.first)
        controller._memory, controller._awaited = saved.memory, [] if drop_constraints else list(saved.added)
        return controller

    def __repr__(self) -> str:
        return f"Controller({self.method}, step {self._memory.step}, {self.plant!r}, {self.parameter_set!r})"

    def _prepare(self, plant: Plant, limits: Limits, settings: ControllerSettings, solvers: Solvers) -> None:
        self._planner: Planner
        self.plant, self.limits, self.settings, self.solvers = plant, limits, settings, solvers
        method, (Q, R, K) = PARTS[settings.method], settings.matrices(plant)
        self.scaled = scaled = scale_plant(plant, limits, Q, R)
        self._kind = settings.estimator.kind or method.estimator
        self._estimator = make_estimator(self._kind, scaled, settings.estimator, solvers)
        self._prior = self._estimator.start()
        gain = None if K is None else scaled.scale_gain(K)
        self._scheme = method.scheme(scaled, self._estimator, settings.horizon, gain, method.updates, solvers)
        self._formulation = Formulation(self._scheme, (settings.cost or method.cost) == "worst_case")
        self._actuators = Actuators(limits.rows(plant), scaled.input_size)
        self._tried: list[Design] = []
        self._untried = self._formulation.designs()
        self._setpoints: tuple[Mapping[str, float], Setpoints] = {}, scale_setpoints({}, plant, scaled)
        self._awaited: list[str] = []

    def _begin(self, design: Design) -> None:
        self._first, self._memory = design, Memory(design, design, self._prior)
        self._planner = Planner(self._scheme, self._data(self._memory))

    def _designs(self) -> Iterator[Design]:
        """Every design, each computed once and only when asked for."""
        for number in count():
            if number == len(self._tried):
                if (design := next(self._untried, None)) is None:
                    return
                self._tried.append(design)
            yield self._tried[number]

    def _read(self, memory: Memory, x: Any, setpoint: Mapping[str, float] | None) -> tuple[Memory, Array]:
        """The memory with these setpoints, and the scaled state that x makes with the past inputs."""
        scaled = self.scaled
        if missing := [name for name in self._awaited if self.model.find_component(name) is None]:
            cure = "add them to controller.model again, or load with drop_constraints=True"
            raise InputError("model", f"lacks the constraints {', '.join(missing)} that it was saved with; {cure}")
        self._awaited = []
        state = scaled.scale_state(by_name(x, self.plant.states, "measured state"))
        if setpoint is not None:
            if len(self._scaled_setpoints(setpoint).values) and not self._scheme.tracking:
                raise NotApplicableError("setpoint", f"{self.method} only holds the operating point; use adaptive")
            memory = replace(memory, setpoint={name: float(value) for name, value in setpoint.items()})
        if len(scaled.sources):
            u = scaled.scale_input(self._last_input(memory))
            past = u[scaled.actuator] if memory.state is None else np.concatenate([memory.state, u])[scaled.sources]
            state = np.concatenate([state, past])
        return memory, state

    def _observe(self, x: Any, setpoint: Mapping[str, float] | None, applied: Any) -> tuple[Memory, Array, str]:
        """The memory after learning from x, the scaled state, and what contradicts the stated bounds if anything."""
        memory = self._memory
        if applied is not None:
            memory = replace(memory, input=by_name(applied, self.plant.inputs, "applied"))
        memory, state = self._read(memory, x, setpoint)
        if memory.state is None:
            return memory, state, ""
        scaled, belief, design = self.scaled, memory.belief, memory.design
        u = scaled.scale_input(self._last_input(memory))
        transition, plan = scaled.transition(memory.state, u, state[: scaled.measured]), memory.plan
        plan = None if plan is None else plan.shifted()
        try:
            if design.tube is not None or self._kind != "none":
                belief = self._estimator.update(belief, transition)
        except ContradictionError as error:
            contradiction = f"step {memory.step}: the data contradict the stated bounds: {error}"
            if self.settings.on_contradiction == "raise":
                cure = "widen the bounds, or set controller.on_contradiction to reset"
                raise ContradictionError(f"{contradiction}; {cure}") from None
            return replace(memory, design=memory.first, belief=self._prior, plan=None), state, contradiction
        if belief.offsets is not memory.belief.offsets:
            design = self._formulation.follow(design, belief, None if plan is None else plan.as_vector(state))
        latest = np.column_stack([transition.regressor, transition.observed])
        evidence = _BIAS_GAIN * latest + (0.0 if memory.evidence is None else (1 - _BIAS_GAIN) * memory.evidence)
        return replace(memory, design=design, belief=belief, plan=plan, evidence=evidence), state, ""

    def _data(self, memory: Memory) -> ProblemData:
        scaled, bias = self.scaled, None
        if memory.evidence is not None and self._scheme.tracking and (memory.setpoint or scaled.is_perturbed):
            bias = np.zeros(len(scaled.states))
            bias[: scaled.measured] = memory.evidence[:, -1] - memory.evidence[:, :-1] @ memory.belief.estimate
        return self._formulation.data(memory.design, memory.belief, bias, self._scaled_setpoints(memory.setpoint))

    def _scaled_setpoints(self, given: Mapping[str, float]) -> Setpoints:
        if not isinstance(given, dict) or given != self._setpoints[0]:
            scaled = scale_setpoints(given, self.plant, self.scaled)
            self._setpoints = dict(given), scaled
        return self._setpoints[1]

    def _last_input(self, memory: Memory) -> Array:
        return self.plant.u_operating if memory.input is None else memory.input

    def _solve_first(self, memory: Memory, state: Array) -> tuple[Memory, Solution]:
        """Solve P at the start; if the design leaves it infeasible, try the others."""
        solution = self._planner.solve(self._data(memory), state)
        if solution.outcome != Outcome.INFEASIBLE:
            return memory, solution
        with suppress(DesignError, SolverError):
            for design in self._designs() if self._is_rescuable(state) else ():
                trial = replace(memory, first=design, design=design)
                if design is not memory.design:
                    found = self._planner.solve(self._data(trial), state)
                    if found.outcome == Outcome.OPTIMAL:
                        return trial, found
        return memory, self._planner.solve(self._data(memory), state)

    def _is_rescuable(self, state: Array) -> bool:
        """No design helps where even the central plant, known exactly, must break a limit."""
        scheme = Scheme(self.scaled, self._estimator, self.settings.horizon, None, False, self.solvers)
        formulation = Formulation(scheme, worst_case=False)
        design = replace(self._first, last=scheme.horizon + 1, terminal=None, W=None)
        data = formulation.data(design, self._prior, None, self._setpoints[1])
        return Planner(scheme, data).solve(data, state).outcome != Outcome.INFEASIBLE

    def _rescue(self, memory: Memory, state: Array, failure: Solution, contradiction: str) -> tuple[Move, Plan | None]:
        """A move although P gave none: the shifted plan if it is still safe, else a relaxed one if allowed."""
        plan, reason = memory.plan, self._describe_failure(failure)
        infeasible = failure.outcome == Outcome.INFEASIBLE
        unguarded = memory.design.tube is None
        if plan is not None and plan.covers(state) and not (unguarded and infeasible):
            if broken := self._planner.adopt(plan.moves):
                raise InfeasibleError(f"step {memory.step}: {reason}, and the last plan breaks your {broken[0]}")
            return self._move(memory, state, plan, Status.FALLBACK, reason), plan
        if not memory.step or not (unguarded or self.settings.on_contradiction == "reset"):
            raise self._refusal(memory, state, failure)
        reason = contradiction or reason
        if infeasible and self._planner.solve_relaxed() is not None:
            moves = self._planner.plan(memory.design).moves
        elif broken := self._planner.adopt(moves := np.zeros((self.settings.horizon + 1, len(self.plant.inputs)))):
            raise InfeasibleError(f"step {memory.step}: {reason}, and no move was found that keeps your {broken[0]}")
        u = self._input(memory, state, moves)
        return Move(u, self._planner.solver.objective, Status.RELAXED, reason), None

    def _refusal(self, memory: Memory, state: Array, failure: Solution) -> InfeasibleError | SolverError:
        if failure.outcome == Outcome.INFEASIBLE:
            return InfeasibleError(f"step {memory.step}: no safe move: {self._planner.explain_infeasibility(state)}")
        return SolverError(
            f"step {memory.step}: {self._describe_failure(failure)}, and no earlier plan covers the state"
        )

    def _describe_failure(self, failure: Solution) -> str:
        detail = f" ({failure.message})" if failure.message else ""
        return f"{self.solvers.problem.name} ended problem P with: {failure.outcome}{detail}"

    def _input(self, memory: Memory, state: Array, moves: Array) -> Array:
        u = self.scaled.unscale_input(memory.design.K @ state + moves[0])
        return self._actuators.hold(u, self._last_input(memory))

    def _move(self, memory: Memory, state: Array, plan: Plan, status: Status, reason: str = "") -> Move:
        u = self._input(memory, state, plan.moves)
        return Move(u, self._planner.solver.objective, status, reason, plan, self.scaled)
