"""The tube protocol for a nonlinear plant: with a sampled look-ahead, or as ordinary NMPC."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import numbers_in
from ampc_pyomo.errors import AmpcError, ContradictionError, NotApplicableError
from ampc_pyomo.files.forms import Form
from ampc_pyomo.geometry.polytope import Polytope, fixed_normals
from ampc_pyomo.plant.nonlinear.plant import NonlinearPlant
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.solvers.supports import Supports
from ampc_pyomo.tubes.certificates.algebra import Check
from ampc_pyomo.tubes.linearised import certificate, fresh_blocks
from ampc_pyomo.tubes.linearised.block import frame
from ampc_pyomo.tubes.linearised.look_ahead import STEPS, LookAhead
from ampc_pyomo.tubes.linearised.model import ScaledModel
from ampc_pyomo.tubes.linearised.observer import KNOWLEDGE, Knowledge, Observer
from ampc_pyomo.tubes.linearised.planner import NonlinearPlanner
from ampc_pyomo.tubes.linearised.problem import Problem, resting
from ampc_pyomo.tubes.linearised.reach import Reach
from ampc_pyomo.tubes.planner import Planner
from ampc_pyomo.tubes.protocol import Memory, Plan, Promise, Sample, StateEstimate, Task, Tube

_FURTHEST = 100.0  # typical sizes; a setpoint beyond this pulls no harder


@dataclass(frozen=True)
class Design:
    """Nothing is designed ahead. ``steps`` is the length of the look-ahead."""

    steps: int


class Linearised(Tube):
    """A plan's ``corrections`` are its trajectory, and its cross-sections are boxes of the states."""

    name: ClassVar[str] = "linearised"
    design_form, knowledge_form, plant_kind = Form(Design, "steps"), KNOWLEDGE, NonlinearPlant
    robust: ClassVar[bool] = True

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        model = self.scaled = self._model = ScaledModel(task)
        self.sizes, learns = model.size, task.estimator.kind != "none"
        self.reach = Reach(model, Supports(task.solvers.lp) if learns else None, task.estimator.window)
        self._observer = Observer(self.reach, learns, bounds=self.robust or learns)
        self._look_ahead = LookAhead(self.reach, task.horizon) if self.robust else None
        self._frame = frame(model, task.horizon)

    @classmethod
    def obstacle(cls, task: Task) -> AmpcError | None:
        refusals = {
            "guarantee": (
                cls.robust and task.guarantee != "look_ahead",
                "cannot be always for a NonlinearPlant; choose look_ahead, or use from_pyomo near one operating point",
            ),
            "K": (task.K is not None, "has no meaning for a NonlinearPlant; remove it"),
            "cost": (task.worst_case, "cannot be worst_case for a NonlinearPlant; remove it"),
            "estimator.kind": (
                task.estimator.kind not in ("set_membership", "none"),
                "must be set_membership or none for a NonlinearPlant",
            ),
        }
        return next(
            (NotApplicableError(f"controller.{field}", text) for field, (refused, text) in refusals.items() if refused),
            None,
        )

    def designs(self) -> Iterator[Design]:
        yield Design(min(STEPS, self.task.horizon))

    def promise(self, design: Design) -> Promise:
        text = (
            "look_ahead: after an optimal move the hard limits hold at the next sample, and for "
            f"{design.steps} if the plan is followed, for every plant in the set. This rests on sampling the model, "
            "and is not proven. Near one operating point, from_pyomo keeps the limits for ever"
        )
        if jumping := [name for name, load in self.task.plant.loads.items() if load.rate is None]:
            text += f". Loads with no rate ({', '.join(jumping)}) are taken as constant, within what the data allow"
        limits = self._model.limits
        lags = {name: 0 for name, row in zip(limits.names, limits.G, strict=True) if row.any()}
        return Promise("look_ahead", text, lags, quiet=1)

    def describe(self, design: Design) -> dict[str, str]:
        lines = {
            "Estimator": f"{self.task.estimator.kind}, with an extended Kalman filter",
            "Horizon": f"{self.task.horizon} moves; limits are hard for {design.steps} steps, and soft after that",
            "Tube": "linearised along the plan, and checked on samples of the model"
            if self.robust
            else "none: limits are not guaranteed",
        }
        rows, kept = self.task.limits.rows(self.task.plant).names, self._model.limits.names
        if natural := [name for name in rows if name not in kept]:
            lines["Kept by the model itself"] = ", ".join(natural)
        return lines

    def prior(self) -> Knowledge:
        return self._observer.prior()

    def resume(self, memory: Memory) -> Memory:
        known = memory.knowledge
        return replace(
            memory,
            knowledge=self.prior() if self._model.drift.any() else Knowledge(known.region, known.parameters),
            plan=None,
        )

    def take_over(self, memory: Memory, design: Design) -> Memory:
        return replace(memory, tube=self, first=design, design=design)

    def check_setpoint(self, setpoint: Mapping[str, float]) -> None:
        for name in setpoint:
            self.task.plant.signal(name, f"setpoint.{name}")

    def update(self, memory: Memory, sample: Sample) -> Memory:
        if (plan := memory.plan) is not None:
            followed = (
                np.abs(self._model.scale_input(sample.applied) - plan.corrections[0, : self._model.m]).max() < 1e-6
            )
            plan = (
                plan.shifted() if followed and not sample.doubt else replace(plan.shifted(), offsets=plan.offsets[:0])
            )
        return replace(memory, knowledge=self._observer.update(memory.knowledge, sample), plan=plan)

    def suppose(self, memory: Memory, sample: Sample) -> Memory:
        """The reading alone gives the state if it can; else it is the next one or, failing that, a first one."""
        known, plant = memory.knowledge, self.task.plant
        shown = tuple(name for name, value in zip(plant.sensors, sample.reading, strict=True) if not np.isnan(value))
        if known.estimate is not None and len(plant.start_rows(shown, at_rest=False)) < len(plant.states):
            try:
                return replace(memory, knowledge=self._observer.update(known, sample), plan=None)
            except ContradictionError:
                known = Knowledge(known.region, known.parameters)
        return replace(memory, knowledge=self._observer.start(known, sample, known.estimate), plan=None)

    def restart(self, memory: Memory, sample: Sample) -> Memory:
        last = memory.knowledge.estimate or self._observer.at_start()
        return replace(memory, knowledge=self._observer.start(self.prior(), sample, last), plan=None)

    def parameter_set(self, memory: Memory) -> ParameterSet:
        region = memory.knowledge.region.widened(self._model.drift)
        return self.task.plant.parameter_set.narrowed(Polytope.box(region.low, region.high))

    def parameter_estimate(self, memory: Memory) -> Array:
        return self.task.plant.parameter_set.from_unit(memory.knowledge.parameters)

    def state_estimate(self, memory: Memory) -> StateEstimate | None:
        return None if memory.knowledge.estimate is None else StateEstimate(*self._observer.told(memory.knowledge))

    def planner(self, memory: Memory) -> Planner:
        return NonlinearPlanner(self.problem(memory), self.task.solvers.problem)

    def problem(self, memory: Memory) -> Problem:
        model, known, N, inputs = self._model, memory.knowledge, self.task.horizon, self.task.plant.inputs
        points, push = self._observer.expected(known, N)
        held = np.full((N, model.m), np.nan)
        if memory.manual:
            held[:] = model.scale_input(np.array([memory.manual.get(name, np.nan) for name in inputs]))
        if memory.committed and memory.input is not None:
            held[0] = model.scale_input(memory.input)
        guess = (
            resting(model, points)
            if memory.plan is None
            else memory.plan.corrections[np.minimum(np.arange(N), len(memory.plan.corrections) - 1)]
        )
        guess[:, : model.m] = np.where(np.isnan(held), guess[:, : model.m], held)
        course = (points, push, held, memory.committed, self._setpoints(memory), guess, memory.plan is not None)
        return Problem(
            model,
            self._frame,
            self._look_ahead,
            memory.design.steps,
            *course,
            known.points,
            self._observer.ready(known),
        )

    def is_hopeless(self, memory: Memory) -> bool:
        return True

    def plan(self, memory: Memory, planner: Any) -> Plan:
        n, builder, outlook = self._model.n, planner.block.builder, planner.outlook
        steady = numbers_in(np.append(builder.deviation[-1, :n], builder.effort[-2]))
        algebraic = planner.block.stated.tube.algebraic[-1] @ np.append(steady, 1.0)
        offsets = np.zeros((0, 2 * n)) if outlook is None else np.hstack([outlook.high, -outlook.low])
        anywhere = Polytope(np.zeros((0, n)), np.zeros(0))
        return Plan(
            planner.trajectory(),
            np.append(steady[:n], algebraic),
            fixed_normals(n, False),
            offsets,
            anywhere,
            steady[n:],
        )

    def idle(self, memory: Memory) -> Array:
        """The inputs stay where they are."""
        return self.problem(replace(memory, plan=None)).guess

    def covers(self, memory: Memory, plan: Plan) -> bool:
        """Whether its look-ahead reaches the next sample, and no load without a rate can have jumped since."""
        return not self.robust or (len(plan.offsets) > 1 and not self._model.jumps.any())

    def input(self, memory: Memory, corrections: Array) -> Array:
        model = self._model
        return model.origin[model.count :] + model.size[model.count :] * corrections[0, : model.m]

    def target(self, memory: Memory, plan: Plan) -> Array:
        return self._model.origin + self._model.size * np.append(plan.steady_state, np.asarray(plan.steady_input))

    def sections(self, memory: Memory, plan: Plan) -> Callable[[], list[Polytope]]:
        return partial(_unscaled_sections, self._model.origin[self._model.x], self._model.size[self._model.x], plan)

    def block(self, memory: Memory, name: str) -> Any:
        return fresh_blocks.fresh_block(self.problem(memory), name, self.task.solvers)

    def solved_model(self, memory: Memory, name: str, route: str) -> tuple[Any, float]:
        return fresh_blocks.solved_model(self.block(memory, name), name, route)

    def check_model(self, task: Task) -> Iterator[Check]:
        return certificate.check_model(task, self._model)

    def check_design(self, plant: Any, memory: Memory) -> Iterator[Check]:
        return certificate.check_enclosure(plant, self.reach) if self.robust else iter(())

    def _setpoints(self, memory: Memory) -> Array:
        """At the end of each sample for a variable, during it for an input; the last row is for the steady state."""
        model, N = self._model, self.task.horizon
        names, setpoints = (*model.states, *model.inputs), np.full((N + 1, len(model.size)), np.nan)
        for name, value in memory.setpoint.items():
            place, course = names.index(name), np.array([value, *memory.preview.get(name, ())[:N]])
            steps = np.minimum(np.arange(N + 1) + (place < model.count), len(course) - 1)
            setpoints[:, place] = np.clip(
                (course[steps] - model.origin[place]) / model.size[place], -_FURTHEST, _FURTHEST
            )
        return setpoints


class Nmpc(Linearised):
    """Ordinary nonlinear MPC: the same problem on the estimated plant, with no back-off."""

    name, robust = "nmpc", False

    def promise(self, design: Design) -> Promise:
        return Promise("none", "none: only the input limits are sure to hold")


def _unscaled_sections(origin: Array, size: Array, plan: Plan) -> list[Polytope]:
    return [Polytope(plan.shape, offsets * np.tile(size, 2) + plan.shape @ origin) for offsets in plan.offsets]
