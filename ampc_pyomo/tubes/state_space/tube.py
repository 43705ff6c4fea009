"""The part of the tube protocol that is the same for every tube on a state-space plant."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import numbers_in
from ampc_pyomo.blocks.problem.block import ProblemData
from ampc_pyomo.blocks.problem.builder import Builder, Part, TubePart
from ampc_pyomo.blocks.problem.no_tube import NoTube
from ampc_pyomo.design.candidates import slowest_pole
from ampc_pyomo.design.parameter_cover import ParameterCover
from ampc_pyomo.errors import AmpcError, DesignError, NotApplicableError
from ampc_pyomo.estimation.choice import make_estimator
from ampc_pyomo.estimation.estimator import ParameterEstimate
from ampc_pyomo.files.forms import Form
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.plant.scaled import ScaledPlant, scale_plant
from ampc_pyomo.tolerances import FEASIBILITY
from ampc_pyomo.tubes.certificates.algebra import Check
from ampc_pyomo.tubes.certificates.model import check_model
from ampc_pyomo.tubes.protocol import Memory, Plan, Sample, Task
from ampc_pyomo.tubes.state_space import design_blocks
from ampc_pyomo.tubes.state_space.design import Design
from ampc_pyomo.tubes.state_space.formulation import Formulation
from ampc_pyomo.tubes.state_space.state_feedback import KNOWLEDGE, Knowledge, StateFeedback
from ampc_pyomo.tubes.state_space.target import Setpoints, scale_setpoints

Sections = tuple[Array, Array, Polytope]  # a shape, its offsets at each step, and a safe set from then on


class StateSpaceTube(ABC):
    """A tube around u = Kx + v. Each one adds its designs, its parts of P, its cross-sections and its checks."""

    name: ClassVar[str]
    design_form: ClassVar[Form]
    knowledge_form: ClassVar[Form] = KNOWLEDGE
    robust: ClassVar[bool] = True
    tracking: ClassVar[bool] = True  # whether the steady correction is free, so that setpoints can be followed
    needs_vertices: ClassVar[bool] = False

    def __init__(self, task: Task) -> None:
        self.task, self.scaled = task, self._scale(task)
        self.K = None if task.K is None else self.scaled.scale_gain(task.K)
        self.estimator = make_estimator(self.scaled, task.estimator, task.solvers)
        self.cover = ParameterCover(self.scaled, self.estimator.prior, task.solvers.vertices, self.needs_vertices)
        self.family = self.scaled.family(self.cover.vertices)
        self.checks_data = self.robust or task.estimator.kind != "none"
        self._parameters = self.estimator.start()
        self._formulation = self._formulate(self.scaled)
        self._feedback = StateFeedback(self.scaled, self.estimator, self.checks_data)
        self._setpoints: tuple[Any, Mapping[str, float], Setpoints] | None = None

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
    def check_design(self, plant: Plant, memory: Memory) -> Iterator[Check]: ...

    def follow(self, design: Design, learned: ParameterEstimate) -> Design:
        """The design for a smaller parameter set, still with the old bound on its cost."""
        return design

    def formulation(self, design: Design) -> Formulation:
        """P on the plant that this design's gain acts on."""
        return self._formulation

    def designs(self) -> Iterator[Design]:
        for design in self.shapes():
            formulation = self.formulation(design)
            if self.task.worst_case:
                design = replace(design, W=formulation.cost_bound(design).solve(formulation.covered(design)))
            yield design

    def refusal(self) -> AmpcError:
        return DesignError("no design was found")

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

    def prior(self) -> Any:
        return Knowledge(self._parameters)

    def resume(self, memory: Memory) -> Memory:
        if self.scaled.drift.any():
            return replace(memory, design=memory.first, knowledge=self.prior(), plan=None)
        return replace(memory, knowledge=replace(self.prior(), parameters=memory.knowledge.parameters), plan=None)

    def check_setpoint(self, setpoint: Mapping[str, float]) -> None:
        if len(self._scaled_setpoints(setpoint, self.scaled).values) and not self.tracking:
            raise NotApplicableError("setpoint", "this method only holds the operating point; use adaptive")

    def update(self, memory: Memory, sample: Sample) -> Memory:
        return self._advanced(memory, self._feedback.update(memory.knowledge, sample))

    def suppose(self, memory: Memory, sample: Sample) -> Memory:
        return replace(memory, knowledge=self._feedback.suppose(memory.knowledge, sample))

    def restart(self, memory: Memory, sample: Sample) -> Memory:
        known = replace(self._feedback.suppose(memory.knowledge, sample), parameters=self._parameters)
        return replace(memory, design=memory.first, knowledge=known, plan=None)

    def parameter_set(self, memory: Memory) -> ParameterSet:
        return self.scaled.prior.narrowed(self.estimator.polytope(memory.knowledge.parameters))

    def parameter_estimate(self, memory: Memory) -> Array:
        return self.scaled.prior.from_unit(memory.knowledge.parameters.estimate)

    def problem(self, memory: Memory) -> ProblemData:
        design, learned, formulation = memory.design, memory.knowledge.parameters, self.formulation(memory.design)
        tube, terminal = formulation.once(self.parts, design, learned.offsets)
        state, theta, bias = self._predicted_from(memory)
        data = formulation.data(
            design, tube, state, theta, bias, self._scaled_setpoints(memory.setpoint, formulation.plant)
        )
        return data if terminal is None else replace(data, terminal=terminal)

    def relaxation(self, memory: Memory) -> ProblemData:
        """Ordinary MPC on the central plant."""
        plant, untubed = self.formulation(memory.design).plant, Design(memory.design.K, self.task.horizon + 1)
        formulation = Formulation(plant, self.family.vertices, self.task.horizon, True, self.task.solvers)
        state, setpoints = self._predicted_from(memory)[0], self._scaled_setpoints({}, plant)
        return formulation.data(untubed, NoTube(untubed.last), state, self._parameters.estimate, None, setpoints)

    def plan(self, memory: Memory, builder: Builder) -> Plan:
        plant = builder.frame.plant
        corrections, steady_state = np.zeros((len(builder.corrections), len(plant.inputs))), np.zeros(len(plant.states))
        corrections[:-1] = numbers_in(np.array(builder.corrections[:-1]))
        if builder.frame.tracking:
            corrections[-1], steady_state = numbers_in(builder.corrections[-1]), numbers_in(builder.steady_state)
        return Plan(corrections, steady_state, *self.planned_sections(memory.design, builder))

    def covers(self, memory: Memory, plan: Plan) -> bool:
        return plan.first_section.contains(memory.knowledge.state, FEASIBILITY)

    def input(self, memory: Memory, corrections: Array) -> Array:
        return self.scaled.unscale_input(memory.design.K @ memory.knowledge.state + corrections[0])

    def sections(self, memory: Memory, plan: Plan) -> Callable[[], list[Polytope]]:
        return partial(_unscaled_sections, self.scaled, plan)

    def block(self, memory: Memory, name: str) -> Any:
        return design_blocks.shared_block(self.formulation(memory.design), memory.design, name)

    def solved_model(self, memory: Memory, name: str, route: str) -> tuple[Any, float]:
        formulation, solvers = self.formulation(memory.design), self.task.solvers
        lowered = design_blocks.lowered_model(formulation, memory.design, name, route, solvers)
        return lowered or design_blocks.solved_lp(self.block(memory, name), name, solvers)

    def check_model(self, task: Task) -> Iterator[Check]:
        return check_model(task.plant, task.limits.rows(task.plant), task.Q, task.R, self.scaled)

    def _scale(self, task: Task) -> ScaledPlant:
        return scale_plant(task.plant, task.limits, task.Q, task.R)

    def _formulate(self, plant: ScaledPlant) -> Formulation:
        return Formulation(plant, self.cover.vertices, self.task.horizon, self.tracking, self.task.solvers)

    def _predicted_from(self, memory: Memory) -> tuple[Array, Array, Array | None]:
        """The state, parameters and constant disturbance with which the cost is predicted."""
        known, plant = memory.knowledge, self.scaled
        bias = self._feedback.bias(known) if self.tracking and (memory.setpoint or plant.is_perturbed) else None
        return np.zeros(len(plant.states)) if known.state is None else known.state, known.parameters.estimate, bias

    def _advanced(self, memory: Memory, known: Any) -> Memory:
        """The memory one sample on. A new W prices the shifted plan ξ no higher than the old (Assumption 3)."""
        design, plan = memory.design, memory.plan and memory.plan.shifted()
        if known.parameters.offsets is not memory.knowledge.parameters.offsets:
            design = self.follow(design, known.parameters)
            if self.task.worst_case and self.task.updates and not self.scaled.drift.any():
                formulation, ξ = self.formulation(design), None
                if plan is not None:
                    excursions = plan.corrections[:-1] - plan.corrections[-1]
                    ξ = np.concatenate([known.state - plan.steady_state, excursions.ravel()])
                W = formulation.cost_bound(design).solve(formulation.covered(design), design.W, ξ)
                design = replace(design, W=W, priced_plan=ξ)
        return replace(memory, design=design, knowledge=known, plan=plan)

    def _scaled_setpoints(self, given: Mapping[str, float], plant: ScaledPlant) -> Setpoints:
        last = self._setpoints
        if last is None or last[0] is not plant or not isinstance(given, dict) or given != last[1]:
            scaled = scale_setpoints(given, self.task.plant, plant)
            last = self._setpoints = plant, dict(given), scaled
        return last[2]


def matrix_text(matrix: Array) -> str:
    return np.array2string(matrix, precision=4, threshold=64, max_line_width=100)


def _unscaled_sections(plant: ScaledPlant, plan: Plan) -> list[Polytope]:
    if len(plant.sources):
        return []
    normals = plan.shape / plant.state_size
    return [Polytope(normals, offsets + normals @ plant.origin[: plant.measured]) for offsets in plan.offsets]
