"""From a memory and a sample to a move: learn, solve P, and fall back if need be."""

from dataclasses import replace
from functools import partial

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.control.actuators import Actuators
from ampc_pyomo.control.move import Move, Status
from ampc_pyomo.control.samples import SampleReader
from ampc_pyomo.control.settings import ControllerSettings
from ampc_pyomo.control.start import Starter
from ampc_pyomo.control.switch import redesigned_if_due
from ampc_pyomo.errors import ContradictionError, InfeasibleError, SolverError
from ampc_pyomo.plant.description import AnyPlant
from ampc_pyomo.solvers.program import Outcome, Solution
from ampc_pyomo.tubes.planner import Planner
from ampc_pyomo.tubes.protocol import Memory, Plan, Sample


class Stepper:
    """Makes the moves for one set of limits and settings."""

    def __init__(self, starter: Starter, start: Memory, planner: Planner, settings: ControllerSettings) -> None:
        task, sizes = start.tube.task, start.tube.sizes
        self._starter, self._planner = starter, planner
        self._resets, self._redesigns = settings.on_contradiction == "reset", settings.redesign
        self._plant, self._solver_name = task.plant, task.solvers.problem.name
        self.reader = SampleReader(task.plant, sizes)
        input_sizes = sizes[len(task.plant.variables) :][: len(task.plant.inputs)]
        self._actuators = Actuators(task.limits.rows(task.plant), input_sizes)

    def step(self, memory: Memory, sample: Sample) -> tuple[Move, Memory]:
        """The next move, and the memory once it is made."""
        memory, contradiction = self._learn(memory, sample)
        interruption = self._interruption(memory, sample)
        if interruption or (contradiction and not memory.step):
            memory = replace(memory, suspended=True)
        elif self._redesigns:
            memory = redesigned_if_due(self._planner, memory)
        if memory.step:
            solution = self._planner.solve(memory.tube.problem(memory))
        else:
            memory, solution = self._starter.solve(self._planner, memory, sample)
        plan: Plan | None
        if solution.outcome == Outcome.OPTIMAL:
            plan = memory.tube.plan(memory, self._planner)
            left = (
                interruption and f"{interruption}: the promise covers this move, but a later step may find no safe plan"
            )
            move = self._move(memory, plan, Status.RELAXED if contradiction else Status.OPTIMAL, contradiction or left)
        else:
            move, plan = self._rescue(memory, solution, contradiction, interruption)
        if memory.manual:  # move limits bind the controller, not the operator
            previous = np.where([name in memory.manual for name in self._plant.inputs], move.u, sample.applied)
            if broken := self._actuators.broken(move.u, previous):
                move = replace(move, status=Status.RELAXED, reason=f"{interruption}, beyond the limit {broken[0]}")
        suspended = bool(interruption) or (memory.suspended and plan is None)
        plan = None if memory.manual else plan  # it counts on feedback to inputs that have none
        return move, memory.but(step=memory.step + 1, input=move.u.copy(), plan=plan, suspended=suspended)

    def solve(self, memory: Memory) -> Move:
        """P's solution at the memory's sample, or else an error that says why there is none."""
        solution = self._planner.solve(memory.tube.problem(memory))
        if solution.outcome != Outcome.OPTIMAL:
            raise self.refusal(memory, solution)
        return self._move(memory, memory.tube.plan(memory, self._planner), Status.OPTIMAL)

    def refusal(self, memory: Memory, failure: Solution) -> InfeasibleError | SolverError:
        if failure.outcome != Outcome.INFEASIBLE:
            return SolverError(f"step {memory.step}: {self._failure(failure)}, and no earlier plan covers the state")
        cause = self._actuators.conflict(self.last_input(memory)) or self._planner.explain_infeasibility()
        return InfeasibleError(f"step {memory.step}: no safe move: {cause}")

    def last_input(self, memory: Memory) -> Array:
        return self._plant.u_operating if memory.input is None else memory.input

    def _learn(self, memory: Memory, sample: Sample) -> tuple[Memory, str]:
        """The memory after this sample, and what contradicts the stated bounds if anything."""
        try:
            loads = self.reader.checked_loads(memory.loads, sample)
            return memory.tube.update(memory if loads is None else replace(memory, loads=loads), sample), ""
        except ContradictionError as error:
            contradiction = f"step {memory.step}: the data contradict the stated bounds: {error}"
        if not self._resets:
            raise ContradictionError(f"{contradiction}; widen the bounds, or set controller.on_contradiction to reset")
        return memory.tube.restart(replace(memory, loads=None, redesigned=1.0), sample), contradiction

    def _interruption(self, memory: Memory, sample: Sample) -> str:
        if not (silent := self.reader.silent(sample)) and not memory.manual:
            return ""
        events = [f"no reading of {', '.join(silent)}"] if silent else []
        return "; ".join(events + ([f"{', '.join(memory.manual)} in manual"] if memory.manual else []))

    def _rescue(
        self, memory: Memory, failure: Solution, contradiction: str, interruption: str
    ) -> tuple[Move, Plan | None]:
        """A move although P gave none: the shifted plan if it is still safe, else a relaxed one if allowed."""
        tube, plan, reason = memory.tube, memory.plan, self._failure(failure)
        infeasible, promise = failure.outcome == Outcome.INFEASIBLE, tube.promise(memory.design).kind
        usable = plan is not None and not memory.manual and (promise == "always" or not infeasible)
        if plan is not None and usable and tube.covers(memory, plan):
            if broken := self._planner.adopt(plan.corrections):
                raise InfeasibleError(f"step {memory.step}: {reason}, and the last plan breaks your {broken[0]}")
            return self._move(memory, plan, Status.FALLBACK, reason), plan
        goes_on = promise == "look_ahead" or memory.suspended or (memory.step and (promise == "none" or self._resets))
        if not goes_on:
            raise self.refusal(memory, failure)
        if infeasible and promise != "none" and (memory.suspended or promise == "look_ahead"):
            reason = f"no move is sure to keep the limits{f' with {interruption}' if interruption else ''}"
        reason = contradiction or reason
        if infeasible and self._planner.solve_relaxed() is not None:
            return self._move(memory, tube.plan(memory, self._planner), Status.RELAXED, reason, safe=False), None
        corrections = tube.idle(memory)
        if broken := self._planner.adopt(corrections):
            raise InfeasibleError(f"step {memory.step}: {reason}, and no move was found that keeps your {broken[0]}")
        return Move(
            self._input(memory, corrections), self._planner.solver.objective, Status.RELAXED, reason, "none"
        ), None

    def _failure(self, failure: Solution) -> str:
        detail = f" ({failure.message})" if failure.message else ""
        return f"{self._solver_name} ended problem P with: {failure.outcome}{detail}"

    def _input(self, memory: Memory, corrections: Array) -> Array:
        u, last = memory.tube.input(memory, corrections), self.last_input(memory)
        if not memory.manual:
            return self._actuators.hold(u, last, gently=memory.suspended)
        held = np.array([memory.manual.get(name, np.nan) for name in self._plant.inputs])
        return self._actuators.hold_others(u, last, held)

    def _move(self, memory: Memory, plan: Plan, status: Status, reason: str = "", safe: bool = True) -> Move:
        solver, tube = self._planner.solver, memory.tube
        return Move(
            self._input(memory, plan.corrections),
            solver.objective,
            status,
            reason,
            "last plan" if status == Status.FALLBACK else solver.route,
            _sections=tube.sections(memory, plan) if safe else list,
            _target=partial(_by_name, self._plant, tube.target(memory, plan)),
        )


def _by_name(plant: AnyPlant, values: Array) -> dict[str, float]:
    return {name: float(plant.signal(name, "target") @ values) for name in plant.signals}
