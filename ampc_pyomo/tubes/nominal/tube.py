"""Limits that act on the prediction alone."""

from collections.abc import Iterator

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.problem.builder import Builder, TubePart
from ampc_pyomo.blocks.problem.no_tube import NoTube
from ampc_pyomo.design.gain import lqr_gain
from ampc_pyomo.errors import AmpcError, NotApplicableError
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.tubes.certificates.algebra import Check
from ampc_pyomo.tubes.protocol import Memory, Plan, Task
from ampc_pyomo.tubes.state_space.design import Design, design_form
from ampc_pyomo.tubes.state_space.formulation import Formulation, Start
from ampc_pyomo.tubes.state_space.reading import EstimatesStates, ReadsStates
from ampc_pyomo.tubes.state_space.tube import Sections, StateSpaceTube

# The gain is designed for loads that fade by this much a step: slowly, yet so that a steady state exists.
_FADING = 0.95


class Untubed(StateSpaceTube):
    """Ordinary MPC on the estimated plant. It promises nothing, and so has no certificate."""

    design_form, robust = design_form(), False

    def shapes(self) -> Iterator[Design]:
        plant = self.with_effort(self._formulation.plant)
        A, B, _ = self._formulation.family.at(self.estimator.start().estimate)
        yield Design(lqr_gain(A, B, plant.Q, plant.R), last=self.task.horizon + 1)

    def parts(self, design: Design, offsets: Array) -> tuple[TubePart, None]:
        return NoTube(design.last), None

    def planned_sections(self, design: Design, builder: Builder) -> Sections:
        nothing = np.zeros((0, len(self.scaled.states)))
        return nothing, np.zeros((0, 0)), Polytope(nothing, np.zeros(0))

    def describe(self, design: Design) -> dict[str, str]:
        return super().describe(design) | {"Tube": "none: limits are not guaranteed"}

    def check_design(self, plant: Plant, memory: Memory) -> Iterator[Check]:
        return iter(())


class Nominal(Untubed, ReadsStates):
    """From the measured state."""

    name = "none"


class NominalEstimated(Untubed, EstimatesStates):
    """From a Kalman filter's estimate of the state, the loads and a constant disturbance."""

    name = "none, estimated"

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._model: ScaledPlant = self.feedback.sensed.with_fading_loads(np.full(len(task.plant.loads), _FADING))
        self._formulation = Formulation(task, self._model, self.cover.vertices, tracking=True)

    @classmethod
    def obstacle(cls, task: Task) -> AmpcError | None:
        if not cls.robust and Nominal.obstacle(task) is None:
            return NotApplicableError("controller.method", "needs no estimate where every state is measured")
        return super().obstacle(task)

    def start(self, memory: Memory) -> Start:
        return Start(*self.feedback.predicted_from(memory.knowledge, self._model, self.task.horizon))

    def covers(self, memory: Memory, plan: Plan) -> bool:
        return True

    def input(self, memory: Memory, corrections: Array) -> Array:
        return self.scaled.unscale_input(memory.design.K @ self.start(memory).state + corrections[0])
