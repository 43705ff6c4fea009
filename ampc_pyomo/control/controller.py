"""The controller: learn, refresh problem P, solve, check, and fall back if need be."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

import numpy as np

from ampc_pyomo.arrays import Array, by_name
from ampc_pyomo.blocks.problem.block import problem_block
from ampc_pyomo.control.actuators import Actuators
from ampc_pyomo.control.methods import PARTS, TUBES, make_task
from ampc_pyomo.control.move import Move, Status
from ampc_pyomo.control.saved import SavedController, read_controller, write_controller
from ampc_pyomo.control.settings import ControllerSettings
from ampc_pyomo.control.start import Starter, fresh_memory
from ampc_pyomo.errors import ContradictionError, InfeasibleError, InputError, SolverError
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.solvers.export import export_model
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.solvers.program import Outcome, Solution
from ampc_pyomo.tubes.planner import Planner
from ampc_pyomo.tubes.protocol import Memory, Plan, Sample, Task

_ABSURD = 1e10  # typical sizes; instruments mark a bad value with numbers such as 1e30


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
        self._begin(next(self._starter.candidates()))
        if start is not None:
            memory, sample = self._read(start, None)
            chosen = self._starter.solve(self._planner, memory.tube.update(memory, sample), sample)[0]
            self._start = fresh_memory(chosen.tube, chosen.first)
            self.reset()

    def step(self, x: Any, setpoint: Mapping[str, float] | None = None, applied: Any = None) -> Move:
        """Learn from the measured state x and choose the next input. On any error the controller stays as it was.

        Args:
            setpoint: Values for named states, outputs or inputs. They hold until others are given; ``{}`` ends them.
            applied: The input that really acted since the last step, where it differed from the move.
                At the first step it is the input that acted until now; by default, the operating point's.
        """
        memory, sample = self._read(x, setpoint, applied)
        memory, contradiction = self._learn(memory, sample)
        if memory.step:
            solution = self._planner.solve(memory.tube.problem(memory))
        else:
            memory, solution = self._starter.solve(self._planner, memory, sample)
        plan: Plan | None
        if solution.outcome == Outcome.OPTIMAL:
            plan = memory.tube.plan(memory, self._planner.block.builder)
            move = self._move(memory, plan, Status.RELAXED if contradiction else Status.OPTIMAL, contradiction)
        else:
            move, plan = self._rescue(memory, solution, contradiction)
        self._memory = replace(memory, step=memory.step + 1, input=move.u.copy(), plan=plan)
        return move

    def solve(self, x: Any, setpoint: Mapping[str, float] | None = None) -> Move:
        """Solve problem P at any state with what is known now. Nothing is learned or remembered."""
        memory = self._suppose(x, setpoint)
        solution = self._planner.solve(memory.tube.problem(memory))
        if solution.outcome != Outcome.OPTIMAL:
            raise self._refusal(memory, solution)
        return self._move(memory, memory.tube.plan(memory, self._planner.block.builder), Status.OPTIMAL)

    def covers(self, x: Any) -> bool:
        """Whether :meth:`solve` would find a safe move at x. This skips the search for the limit to blame."""
        memory = self._suppose(x, None)
        solution = self._planner.solve(memory.tube.problem(memory))
        if solution.outcome not in (Outcome.OPTIMAL, Outcome.INFEASIBLE):
            raise self._refusal(memory, solution)
        return solution.outcome == Outcome.OPTIMAL

    def reset(self, keep_learned: bool = False) -> None:
        """Start afresh. After a gap in the measurements, ``keep_learned`` keeps the setpoints and the
        parameter set, unless parameters drift."""
        self._memory = self._memory.tube.resume(self._memory) if keep_learned else self._start
        self._planner.solver.forget()

    @property
    def scaled(self) -> Any:
        """The plant as the design sees it: sampled, in scaled deviations from the operating point."""
        return self._memory.tube.scaled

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
        return self._memory.tube.parameter_set(self._memory)

    @property
    def estimate(self) -> Array:
        """The parameter values that costs are predicted with."""
        return self._memory.tube.parameter_estimate(self._memory)

    @property
    def design(self) -> Any:
        """The gain, tube and terminal sets as they stand, in the units of ``scaled``."""
        return self._memory.design

    def describe(self) -> dict[str, str]:
        """The design and its margins, in words."""
        return {"Method": self.method} | self._memory.tube.describe(self.design)

    def block(self, name: str = "problem", x: Any = None, setpoint: Mapping[str, float] | None = None) -> Any:
        """A fresh block for a model of your own, with what is known now. ``problem`` is P at the state x."""
        if name != "problem":
            return self._memory.tube.block(self._memory, name)
        if x is None:
            raise InputError("x", "is missing; give the state at which to pose the problem")
        memory = self._suppose(x, setpoint)
        return problem_block(memory.tube.problem(memory))

    def export(self, path: str | Path, block: str = "problem") -> float:
        """Write a block as .lp, .mps or .nl, and return its optimal value. P is written as last posed."""
        path, memory = Path(path), self._memory
        if block == "problem":
            return self._planner.export(path)
        model, value = memory.tube.solved_model(memory, block, "nlp" if path.suffix.lower() == ".nl" else "lp")
        export_model(model, path)
        return value

    def save(self, path: str | Path) -> None:
        """Write the whole state atomically. Of the constraints added to ``model``, only the names are kept."""
        added = sorted({*self._awaited, *self._planner.added_names()})
        memory = replace(self._memory, tube=cast(Any, self._memory.tube.name))
        write_controller(SavedController(self.plant, self.limits, self.settings, self.solvers, memory, added), path)

    @classmethod
    def load(cls, path: str | Path, solvers: Solvers | None = None, drop_constraints: bool = False) -> "Controller":
        """A saved controller, which goes on with the same moves.

        It refuses to step until the constraints that had been added are added again, unless ``drop_constraints``.
        """
        saved, controller = read_controller(path), cls.__new__(cls)
        task = controller._prepare(saved.plant, saved.limits, saved.settings, solvers or saved.solvers)
        tube = TUBES[str(saved.memory.tube)](task)
        controller._begin(fresh_memory(tube, saved.memory.first))
        controller._memory = replace(saved.memory, tube=tube)
        controller._awaited = [] if drop_constraints else list(saved.added)
        return controller

    def __repr__(self) -> str:
        return f"Controller({self.method}, step {self._memory.step}, {self.plant!r}, {self.parameter_set!r})"

    def _prepare(self, plant: Plant, limits: Limits, settings: ControllerSettings, solvers: Solvers) -> Task:
        self.plant, self.limits, self.settings, self.solvers = plant, limits, settings, solvers
        task = make_task(plant, limits, settings, solvers)
        self._starter = Starter(task, PARTS[settings.method].tubes)
        self._awaited: list[str] = []
        return task

    def _begin(self, start: Memory) -> None:
        self._start = self._memory = start
        self._actuators = Actuators(self.limits.rows(self.plant), start.tube.scaled.input_size)
        self._planner: Planner = Planner(start.tube.problem(start), self.solvers.problem)

    def _read(self, x: Any, setpoint: Mapping[str, float] | None, applied: Any = None) -> tuple[Memory, Sample]:
        """The memory with these setpoints and this applied input, and the checked sample."""
        if missing := [name for name in self._awaited if self.model.find_component(name) is None]:
            cure = "add them to controller.model again, or load with drop_constraints=True"
            raise InputError("model", f"lacks the constraints {', '.join(missing)} that it was saved with; {cure}")
        self._awaited, memory = [], self._memory
        if applied is not None:
            memory = replace(memory, input=by_name(applied, self.plant.inputs, "applied"))
        reading = by_name(x, self.plant.states, "measured state")
        if (sizes := np.abs(self.scaled.scale_state(reading))).max() > _ABSURD:
            name = self.plant.states[int(sizes.argmax())]
            raise InputError(f"measured state.{name}", "is too far out of range to be a measurement; check the sensor")
        if setpoint is not None:
            memory.tube.check_setpoint(setpoint)
            memory = replace(memory, setpoint={name: float(value) for name, value in setpoint.items()})
        return memory, Sample(reading, self._last_input(memory))

    def _suppose(self, x: Any, setpoint: Mapping[str, float] | None) -> Memory:
        memory, sample = self._read(x, setpoint)
        return memory.tube.suppose(memory, sample)

    def _learn(self, memory: Memory, sample: Sample) -> tuple[Memory, str]:
        """The memory after this sample, and what contradicts the stated bounds if anything."""
        try:
            return memory.tube.update(memory, sample), ""
        except ContradictionError as error:
            contradiction = f"step {memory.step}: the data contradict the stated bounds: {error}"
        if self.settings.on_contradiction != "reset":
            raise ContradictionError(f"{contradiction}; widen the bounds, or set controller.on_contradiction to reset")
        return memory.tube.restart(memory, sample), contradiction

    def _rescue(self, memory: Memory, failure: Solution, contradiction: str) -> tuple[Move, Plan | None]:
        """A move although P gave none: the shifted plan if it is still safe, else a relaxed one if allowed."""
        tube, plan, reason = memory.tube, memory.plan, self._describe_failure(failure)
        infeasible = failure.outcome == Outcome.INFEASIBLE
        if plan is not None and tube.covers(memory, plan) and (tube.robust or not infeasible):
            if broken := self._planner.adopt(plan.corrections):
                raise InfeasibleError(f"step {memory.step}: {reason}, and the last plan breaks your {broken[0]}")
            return self._move(memory, plan, Status.FALLBACK, reason), plan
        if not memory.step or (tube.robust and self.settings.on_contradiction != "reset"):
            raise self._refusal(memory, failure)
        reason, corrections = contradiction or reason, np.zeros((self.settings.horizon + 1, len(self.plant.inputs)))
        if infeasible and self._planner.solve_relaxed() is not None:
            corrections = tube.plan(memory, self._planner.block.builder).corrections
        elif broken := self._planner.adopt(corrections):
            raise InfeasibleError(f"step {memory.step}: {reason}, and no move was found that keeps your {broken[0]}")
        return Move(self._input(memory, corrections), self._planner.solver.objective, Status.RELAXED, reason), None

    def _refusal(self, memory: Memory, failure: Solution) -> InfeasibleError | SolverError:
        if failure.outcome == Outcome.INFEASIBLE:
            return InfeasibleError(f"step {memory.step}: no safe move: {self._planner.explain_infeasibility()}")
        return SolverError(
            f"step {memory.step}: {self._describe_failure(failure)}, and no earlier plan covers the state"
        )

    def _describe_failure(self, failure: Solution) -> str:
        detail = f" ({failure.message})" if failure.message else ""
        return f"{self.solvers.problem.name} ended problem P with: {failure.outcome}{detail}"

    def _last_input(self, memory: Memory) -> Array:
        return self.plant.u_operating if memory.input is None else memory.input

    def _input(self, memory: Memory, corrections: Array) -> Array:
        return self._actuators.hold(memory.tube.input(memory, corrections), self._last_input(memory))

    def _move(self, memory: Memory, plan: Plan, status: Status, reason: str = "") -> Move:
        u, sections = self._input(memory, plan.corrections), memory.tube.sections(memory, plan)
        return Move(u, self._planner.solver.objective, status, reason, _sections=sections)
