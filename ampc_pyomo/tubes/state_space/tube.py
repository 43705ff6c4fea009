"""The part of the tube protocol that is the same for every tube on a state-space plant."""

from abc import abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import block_diag

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import numbers_in
from ampc_pyomo.blocks.problem.block import ProblemData, problem_block
from ampc_pyomo.blocks.problem.builder import Builder, Part, TubePart
from ampc_pyomo.design.candidates import slowest_pole
from ampc_pyomo.design.parameter_cover import ParameterCover
from ampc_pyomo.errors import AmpcError, NotApplicableError
from ampc_pyomo.estimation.estimator import Estimator, ParameterEstimate
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.tubes.planner import Planner
from ampc_pyomo.tubes.protocol import Memory, Plan, Promise, Sample, StateEstimate, Task, Tube
from ampc_pyomo.tubes.state_space import design_blocks
from ampc_pyomo.tubes.state_space.design import Design
from ampc_pyomo.tubes.state_space.formulation import Formulation, Start
from ampc_pyomo.tubes.state_space.target import steady_states

Sections = tuple[Array, Array, Polytope]  # a shape, its offsets at each step, and a safe set from then on

ALWAYS = Promise("always", "always: once the first step is feasible, the hard limits hold for ever (proven)")
NO_PROMISE = Promise("none", "none: the limits hold only for the predicted plant")


class StateSpaceTube(Tube):
    """A tube around u = Kx + v. Each one adds its designs, its parts of P, its cross-sections and its checks.

    What it knows of the state comes from ``reading.py``: from readings of every state, or from an estimate.
    """

    plant_kind = Plant
    robust: ClassVar[bool] = True  # whether its plans keep the limits for every plant in the set
    tracking: ClassVar[bool] = True  # whether the steady correction is free, so that setpoints can be followed
    needs_vertices: ClassVar[bool] = False

    scaled: ScaledPlant
    feedback: Any

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        plant = self.scaled = self._scale(task)
        own, inputs = plant.size[: plant.measured], plant.input_size
        self.sizes = np.concatenate([own[: len(task.plant.states)], inputs, own[len(task.plant.states) :]])
        self.K = None if task.K is None else plant.scale_gain(task.K)
        self.estimator = self._make_estimator()
        self.cover = ParameterCover(plant, self.estimator.prior, task.solvers.vertices, self.needs_vertices)
        self.family = plant.family(self.cover.vertices)
        self._parameters = self.estimator.start()
        self.feedback = self._make_feedback(checks_data=self.robust or task.estimator.kind != "none")

    @classmethod
    def obstacle(cls, task: Task) -> AmpcError | None:
        if task.S.any() and (task.worst_case or not cls.tracking):
            problem = "is not covered by this method or by a worst-case cost; use adaptive with its own cost, or give R"
            return NotApplicableError("controller.move_suppression", problem)
        if cls.robust and task.guarantee != "always":
            return NotApplicableError("controller.guarantee", "this method only gives always; use adaptive")
        return None

    @abstractmethod
    def shapes(self) -> Iterator[Design]:
        """The designs, still without a bound on their cost."""

    @abstractmethod
    def parts(self, design: Design, offsets: Array) -> tuple[TubePart, Part | None]:
        """P's tube and terminal condition, for a parameter set with these offsets."""

    @abstractmethod
    def planned_sections(self, design: Design, builder: Builder) -> Sections:
        """The tube that P's variables hold now."""

    @abstractmethod
    def start(self, memory: Memory) -> Start:
        """What P is posed from."""

    def follow(self, design: Design, learned: ParameterEstimate) -> Design:
        """The design for a smaller parameter set, still with the old bound on its cost."""
        return design

    def formulation(self, design: Design) -> Formulation:
        """P on the plant that this design's gain acts on."""
        return self._formulation

    def with_effort(self, plant: ScaledPlant) -> ScaledPlant:
        """The plant for which a gain is designed: its weight on the inputs includes that on their moves."""
        return replace(plant, R=plant.R + plant.scale_weight(self.task.S)) if self.task.S.any() else plant

    def designs(self) -> Iterator[Design]:
        return map(self._priced, self.shapes())

    def promise(self, design: Design) -> Promise:
        return ALWAYS if self.robust else NO_PROMISE

    def describe(self, design: Design) -> dict[str, str]:
        formulation, vertices = self.formulation(design), self.family.vertices
        plant = formulation.plant
        K = (design.K * plant.input_size[:, None] / plant.state_size)[:, : len(self.scaled.states)]
        lines = {
            "Estimator": str(self.task.estimator.kind),
            "Cost": "predicted with the estimate" if design.W is None else "worst case",
            "Horizon": f"{self.task.horizon} moves; limits imposed for {design.last} steps",
            "Parameter set": "a box, parameter by parameter" if vertices is None else f"{len(vertices)} vertices",
            "Gain K": matrix_text(K),
            "Slowest pole": f"{slowest_pole(formulation.family, design.K):.4f}",
        }
        if design.W is not None:
            lines["Cost bound"] = f"trace W = {formulation.trace_weights() @ design.W.diagonal():.6g}"
        return lines

    def plan_cost(self, memory: Memory, planner: Planner) -> float:
        """The stage costs about the steady-state target: of the horizon, and of as long again at the plan's end."""
        stated, builder, N = planner.block.stated, planner.block.builder, self.task.horizon
        frame = stated.frame
        if stated.target is None:
            return super().plan_cost(memory, planner)
        miss = steady_states(frame, stated.prediction)[:, :-1] @ (
            numbers_in(builder.steady_correction) - stated.target.correction
        )
        course = np.pad(np.hstack([numbers_in(builder.deviation[:N]), numbers_in(builder.effort)]), ((0, N), (0, 0)))
        return float(np.sum((course + miss) @ block_diag(frame.plant.Q, frame.plant.R) * (course + miss)))

    def prior(self) -> Any:
        return self.feedback.prior(self._parameters)

    def resume(self, memory: Memory) -> Memory:
        if self.scaled.drifts:
            return replace(memory, design=memory.first, knowledge=self.prior(), plan=None)
        return replace(memory, knowledge=self.feedback.prior(memory.knowledge.parameters), plan=None)

    def take_over(self, memory: Memory, design: Design) -> Memory:
        # A past input that only a new move limit needs is never read at the sample that has been acted on.
        selection = np.equal.outer(self.scaled.states, memory.tube.scaled.states).astype(float)
        known = self.feedback.rearranged(memory.knowledge, selection)
        first = memory.first if memory.tube is self else design
        learned = (known.parameters.offsets < self._parameters.offsets).any()
        design = self.follow(design, known.parameters) if learned else design
        return replace(memory, tube=self, first=first, design=design, knowledge=known, plan=None)

    def check_setpoint(self, setpoint: Mapping[str, float]) -> None:
        for name in setpoint:
            self.task.plant.signal(name, "setpoint")
        if setpoint and not self.tracking:
            raise NotApplicableError("setpoint", "this method only holds the operating point; use adaptive")

    def update(self, memory: Memory, sample: Sample) -> Memory:
        known = self.feedback.update(memory.knowledge, sample)
        if sample.doubt and self.scaled.drifts:  # the sets of the steps ahead are out of date
            return replace(memory, design=self.follow(memory.first, known.parameters), knowledge=known, plan=None)
        return self._advanced(memory, known)

    def suppose(self, memory: Memory, sample: Sample) -> Memory:
        return replace(memory, knowledge=self.feedback.suppose(memory.knowledge, sample))

    def restart(self, memory: Memory, sample: Sample) -> Memory:
        known = self.feedback.restart(memory.knowledge, sample, self._parameters)
        return replace(memory, design=memory.first, knowledge=known, plan=None)

    def parameter_set(self, memory: Memory) -> ParameterSet:
        return self.scaled.prior.narrowed(self.estimator.polytope(memory.knowledge.parameters))

    def parameter_estimate(self, memory: Memory) -> Array:
        return self.scaled.prior.from_unit(memory.knowledge.parameters.estimate)

    def state_estimate(self, memory: Memory) -> StateEstimate | None:
        if (extent := self.feedback.extent(memory.knowledge)) is None:
            return None
        own = self.scaled.measured
        values = self.scaled.origin[:own] + self.scaled.size[:own] * np.array(extent)[:, :own]
        return StateEstimate(values[0], values[1:].T)

    def problem(self, memory: Memory) -> ProblemData:
        formulation = self.formulation(memory.design)
        parts = formulation.once(self.parts, memory.design, memory.knowledge.parameters.offsets)
        return formulation.data(memory, self.start(memory), *parts)

    def plan(self, memory: Memory, planner: Planner) -> Plan:
        builder, K = planner.block.builder, memory.design.K
        corrections, z_s, u_s = np.zeros((len(builder.corrections), len(K))), np.zeros(K.shape[1]), np.zeros(len(K))
        corrections[:-1] = numbers_in(builder.moves)
        if builder.frame.tracking:
            corrections[-1], z_s = numbers_in(builder.corrections[-1]), numbers_in(builder.steady_state)
            u_s = K.dot(z_s) + numbers_in(builder.steady_correction)
        return Plan(corrections, z_s, *self.planned_sections(memory.design, builder), u_s)

    def target(self, memory: Memory, plan: Plan) -> Array:
        plant, n = self.scaled, len(self.task.plant.states)
        u_s = plan.steady_input
        u_s = memory.design.K.dot(plan.steady_state) + plan.corrections[-1] if u_s is None else u_s
        return np.concatenate([plant.origin[:n] + plant.size[:n] * plan.steady_state[:n], plant.unscale_input(u_s)])

    def sections(self, memory: Memory, plan: Plan) -> Callable[[], list[Polytope]]:
        return partial(_unscaled_sections, self.scaled, len(self.task.plant.states), plan)

    def block(self, memory: Memory, name: str) -> Any:
        if name == "problem":
            return problem_block(self.problem(memory))
        return design_blocks.shared_block(self.formulation(memory.design), memory.design, name)

    def solved_model(self, memory: Memory, name: str, route: str) -> tuple[Any, float]:
        formulation, solvers = self.formulation(memory.design), self.task.solvers
        lowered = design_blocks.lowered_model(formulation, memory.design, name, route, solvers)
        return lowered or design_blocks.solved_lp(self.block(memory, name), name, solvers)

    @abstractmethod
    def _scale(self, task: Task) -> ScaledPlant: ...

    @abstractmethod
    def _make_estimator(self) -> Estimator: ...

    @abstractmethod
    def _make_feedback(self, checks_data: bool) -> Any: ...

    @cached_property
    def _formulation(self) -> Formulation:
        return Formulation(self.task, self.scaled, self.cover.vertices, self.tracking)

    def _priced(self, design: Design) -> Design:
        if not self.task.worst_case:
            return design
        formulation = self.formulation(design)
        return replace(design, W=formulation.cost_bound(design).solve(formulation.covered(design)))

    def _advanced(self, memory: Memory, known: Any) -> Memory:
        """The memory one sample on. A new W prices the shifted plan ξ no higher than the old (Assumption 3)."""
        design, plan = memory.design, memory.plan and memory.plan.shifted()
        if known.parameters.offsets is not memory.knowledge.parameters.offsets:
            design = self.follow(design, known.parameters)
            if self.task.worst_case and self.task.updates and not self.scaled.drifts:
                formulation, ξ = self.formulation(design), None
                if plan is not None:
                    excursions = plan.corrections[:-1] - plan.corrections[-1]
                    ξ = np.concatenate([known.state - plan.steady_state, excursions.ravel()])
                W = formulation.cost_bound(design).solve(formulation.covered(design), design.W, ξ)
                design = replace(design, W=W, priced_plan=ξ)
        return memory.but(design=design, knowledge=known, plan=plan)


def matrix_text(matrix: Array) -> str:
    return np.array2string(matrix, precision=4, threshold=64, max_line_width=100)


def _unscaled_sections(plant: ScaledPlant, n: int, plan: Plan) -> list[Polytope]:
    """The faces that concern only the first n states, which are the user's."""
    own = ~plan.shape[:, n:].any(axis=1)
    normals = plan.shape[own, :n] / plant.size[:n]
    return [Polytope(normals, offsets[own] + normals @ plant.origin[:n]) for offsets in plan.offsets]
