"""The two ways in which a tube on a state-space plant knows the state: it reads all of it, or it estimates it."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.problem.no_tube import NoTube
from ampc_pyomo.errors import AmpcError, NotApplicableError
from ampc_pyomo.estimation.choice import make_estimator
from ampc_pyomo.estimation.estimator import Estimator
from ampc_pyomo.estimation.point_estimates import given
from ampc_pyomo.estimation.set_membership import SetMembership
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.plant.sampling import sampled
from ampc_pyomo.plant.scaled import ScaledPlant, choose_sizes, scale_plant
from ampc_pyomo.plant.scaling import typical_sizes, version_1_sizes
from ampc_pyomo.plant.sensed import scale_with_loads, sense
from ampc_pyomo.solvers.program import Outcome
from ampc_pyomo.tolerances import FEASIBILITY
from ampc_pyomo.tubes.certificates.algebra import Check
from ampc_pyomo.tubes.certificates.model import check_model
from ampc_pyomo.tubes.certificates.sensed_model import check_sensed_model
from ampc_pyomo.tubes.planner import Planner
from ampc_pyomo.tubes.protocol import Memory, Plan, Task
from ampc_pyomo.tubes.state_space.design import Design
from ampc_pyomo.tubes.state_space.detectability import require_detectable
from ampc_pyomo.tubes.state_space.formulation import Formulation, Start
from ampc_pyomo.tubes.state_space.output_feedback import ESTIMATES, OutputFeedback
from ampc_pyomo.tubes.state_space.state_feedback import KNOWLEDGE, StateFeedback
from ampc_pyomo.tubes.state_space.tube import StateSpaceTube


class ReadsStates(StateSpaceTube):
    """Every state has a sensor, and the reading stands for the state. Noise is folded into the disturbance."""

    knowledge_form = KNOWLEDGE
    feedback: StateFeedback

    @classmethod
    def obstacle(cls, task: Task) -> AmpcError | None:
        if task.plant.loads:
            return NotApplicableError("controller.method", "this method does not cover loads; use adaptive")
        if set(task.plant.sensors) != set(task.plant.states):
            return NotApplicableError("controller.method", "this method needs a sensor on each state; use adaptive")
        return super().obstacle(task)

    def start(self, memory: Memory) -> Start:
        known, plant = memory.knowledge, self.scaled
        bias = self.feedback.bias(known) if self.tracking and (memory.setpoint or plant.is_perturbed) else None
        return Start(
            np.zeros(len(plant.states)) if known.state is None else known.state, known.parameters.estimate, bias
        )

    def is_hopeless(self, memory: Memory) -> bool:
        """No tube helps where ordinary MPC on the central plant is infeasible."""
        untubed = Design(memory.design.K, self.task.horizon + 1)
        formulation = Formulation(self.task, self.scaled, self.family.vertices, tracking=True)
        start = Start(memory.knowledge.state, self._parameters.estimate)
        data = formulation.data(Memory(self, untubed, untubed, None, input=memory.input), start, NoTube(untubed.last))
        return Planner(data, self.task.solvers.problem).solve(data).outcome == Outcome.INFEASIBLE

    def covers(self, memory: Memory, plan: Plan) -> bool:
        return memory.knowledge.bounds is None and plan.first_section.contains(memory.knowledge.state, FEASIBILITY)

    def input(self, memory: Memory, corrections: Array) -> Array:
        return self.scaled.unscale_input(memory.design.K.dot(memory.knowledge.state) + corrections[0])

    def check_model(self, task: Task) -> Iterator[Check]:
        return check_model(_in_state_order(task.plant), task.limits.rows(task.plant), task.Q, task.R, self.scaled)

    def _scale(self, task: Task) -> ScaledPlant:
        plant, sizes = sampled(_in_state_order(task.plant)), task.sizes
        if not isinstance(sizes, np.ndarray):
            rule = version_1_sizes if sizes == "version 1" else typical_sizes
            sizes = choose_sizes(plant, task.limits, task.Q, task.R + task.S, rule)
        return scale_plant(plant, task.limits, task.Q, task.R, sizes)

    def _make_estimator(self) -> Estimator:
        return make_estimator(self.scaled, self.task.estimator, self.task.solvers)

    def _make_feedback(self, checks_data: bool) -> StateFeedback:
        return StateFeedback(self.task.plant, self.scaled, self.estimator, checks_data)


class EstimatesStates(StateSpaceTube):
    """The state, with the loads in it, is bounded and estimated from any sensors."""

    knowledge_form = ESTIMATES
    feedback: OutputFeedback

    @classmethod
    def obstacle(cls, task: Task) -> AmpcError | None:
        where = "unmeasured states, loads or look_ahead"
        if task.estimator.kind not in ("set_membership", "none"):
            return NotApplicableError("controller.estimator.kind", f"does not cover {where}; use set_membership")
        if task.worst_case:
            return NotApplicableError("controller.cost", f"worst_case does not cover {where}; use estimate")
        return None

    def check_model(self, task: Task) -> Iterator[Check]:
        return check_sensed_model(task, self.feedback.sensed)

    def _scale(self, task: Task) -> ScaledPlant:
        return scale_with_loads(task.plant, task.limits, task.Q, task.R, task.R + task.S, task.sizes)

    def _make_estimator(self) -> Estimator:
        settings, solvers = self.task.estimator, self.task.solvers
        if settings.kind == "none" or not self.scaled.prior.dimension:
            return Estimator(self.scaled, solvers)
        return SetMembership(self.scaled, solvers, settings.window, given)

    def _make_feedback(self, checks_data: bool) -> OutputFeedback:
        sensed = sense(self.task.plant, self.scaled, self.task.plant.noise)
        require_detectable(sensed, self.family)
        return OutputFeedback(sensed, self.estimator, checks_data)


def _in_state_order(plant: Plant) -> Plant:
    if plant.measured is None:
        return plant
    return replace(plant, measured=None, noise=dict(zip(plant.sensors, plant.noise, strict=True)))
