"""The controller: learn, refresh problem P, solve, check, and fall back if need be."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array, by_name
from ampc_pyomo.blocks.problem.block import problem_block
from ampc_pyomo.control.actuators import Actuators
from ampc_pyomo.control.design import Design
from ampc_pyomo.control.exports import design_block, export_block
from ampc_pyomo.control.formulation import Formulation
from ampc_pyomo.control.memory import Memory
from ampc_pyomo.control.methods import PARTS
from ampc_pyomo.control.move import Move, Plan, Status
from ampc_pyomo.control.observer import Observer
from ampc_pyomo.control.planner import Planner
from ampc_pyomo.control.saved import SavedController, read_controller, write_controller
from ampc_pyomo.control.schemes import Scheme
from ampc_pyomo.control.settings import ControllerSettings
from ampc_pyomo.control.start import Starter
from ampc_pyomo.control.summary import describe
from ampc_pyomo.errors import (
    InfeasibleError,
    InputError,
    SolverError,
)
from ampc_pyomo.estimation.choice import make_estimator
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.plant.scaled import scale_plant
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.solvers.program import Outcome, Solution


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
        self._prepare(plant, limits, settings, solvers or Solvers(), None)
        if start is not None:
            self._first = self._starter.solve(self._planner, *self._read(start, None))[0].design
            self.reset()

    def step(self, x: Any, setpoint: Mapping[str, float] | None = None, applied: Any = None) -> Move:
        """Learn from the measured state x and choose the next input. On any error the controller stays as it was.

        Args:
            setpoint: Values for named states, outputs or inputs. They hold until others are given; ``{}`` ends them.
            applied: The input that really acted since the last step, where it differed from the move.
                At the first step it is the input that acted until now; by default, the operating point's.
        """
        memory, state = self._read(x, setpoint, applied)
        memory, contradiction = self._observer.learn(memory, state)
        if memory.step:
            solution = self._planner.solve(self._observer.data(memory), state)
        else:
            memory, solution = self._starter.solve(self._planner, memory, state)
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
        memory, state = self._read(x, setpoint)
        solution = self._planner.solve(self._observer.data(memory), state)
        if solution.outcome != Outcome.OPTIMAL:
            raise self._refusal(memory, state, solution)
        return self._move(memory, state, self._planner.plan(memory.design), Status.OPTIMAL)

    def covers(self, x: Any) -> bool:
        """Whether :meth:`solve` would find a safe move at x. This skips the search for the limit to blame."""
        memory, state = self._read(x, None)
        solution = self._planner.solve(self._observer.data(memory), state)
        if solution.outcome not in (Outcome.OPTIMAL, Outcome.INFEASIBLE):
            raise self._refusal(memory, state, solution)
        return solution.outcome == Outcome.OPTIMAL

    def reset(self, keep_learned: bool = False) -> None:
        """Start afresh. After a gap in the measurements, ``keep_learned`` keeps the setpoints and the
        parameter set, unless parameters drift."""
        memory = replace(self._memory, state=None, plan=None)
        if not keep_learned:
            memory = Memory(self._first, self._first, self._observer.prior)
        elif self.scaled.drift.any():
            memory = replace(memory, design=memory.first, belief=self._observer.prior)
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
        return self.scaled.prior.narrowed(self._scheme.estimator.polytope(self._memory.belief))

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
        memory, state = self._read(x, setpoint)
        return problem_block(self._observer.data(memory), state)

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
        controller._prepare(saved.plant, saved.limits, saved.settings, solvers or saved.solvers, saved.first)
        controller._memory, controller._awaited = saved.memory, [] if drop_constraints else list(saved.added)
        return controller

    def __repr__(self) -> str:
        return f"Controller({self.method}, step {self._memory.step}, {self.plant!r}, {self.parameter_set!r})"

    def _prepare(
        self, plant: Plant, limits: Limits, settings: ControllerSettings, solvers: Solvers, first: Design | None
    ) -> None:
        self._planner: Planner
        self.plant, self.limits, self.settings, self.solvers = plant, limits, settings, solvers
        method, (Q, R, K) = PARTS[settings.method], settings.matrices(plant)
        self.scaled = scaled = scale_plant(plant, limits, Q, R)
        self._kind = settings.estimator.kind or method.estimator
        estimator = make_estimator(self._kind, scaled, settings.estimator, solvers)
        gain = None if K is None else scaled.scale_gain(K)
        self._scheme = method.scheme(scaled, estimator, settings.horizon, gain, method.updates, solvers)
        self._formulation = Formulation(self._scheme, (settings.cost or method.cost) == "worst_case")
        checks_data = method.scheme is not Scheme or self._kind != "none"
        self._observer = Observer(plant, self._formulation, checks_data, settings.on_contradiction == "reset")
        self._starter = Starter(self._formulation, self._observer)
        self._actuators = Actuators(limits.rows(plant), scaled.input_size)
        self._awaited: list[str] = []
        self._first = first or next(self._starter.designs())
        self._memory = Memory(self._first, self._first, self._observer.prior)
        self._planner = Planner(self._scheme, self._observer.data(self._memory))

    def _read(self, x: Any, setpoint: Mapping[str, float] | None, applied: Any = None) -> tuple[Memory, Array]:
        if missing := [name for name in self._awaited if self.model.find_component(name) is None]:
            cure = "add them to controller.model again, or load with drop_constraints=True"
            raise InputError("model", f"lacks the constraints {', '.join(missing)} that it was saved with; {cure}")
        self._awaited, memory = [], self._memory
        if applied is not None:
            memory = replace(memory, input=by_name(applied, self.plant.inputs, "applied"))
        return self._observer.read(memory, x, setpoint)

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
        return self._actuators.hold(u, self._observer.last_input(memory))

    def _move(self, memory: Memory, state: Array, plan: Plan, status: Status, reason: str = "") -> Move:
        u = self._input(memory, state, plan.moves)
        return Move(u, self._planner.solver.objective, status, reason, plan, self.scaled)
