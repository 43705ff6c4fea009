"""Limits that act on the prediction alone."""

from collections.abc import Iterator

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.problem.builder import Builder
from ampc_pyomo.blocks.problem.no_tube import NoTube
from ampc_pyomo.design.gain import lqr_gain
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.tubes.certificates.algebra import Check
from ampc_pyomo.tubes.protocol import Memory
from ampc_pyomo.tubes.state_space.design import Design, design_form
from ampc_pyomo.tubes.state_space.tube import Sections, StateSpaceTube


class Nominal(StateSpaceTube):
    """Ordinary MPC on the estimated plant. It promises nothing, and so has no certificate."""

    name, design_form, robust = "none", design_form(), False

    def shapes(self) -> Iterator[Design]:
        A, B, _ = self.family.at(self.estimator.start().estimate)
        yield Design(lqr_gain(A, B, self.scaled.Q, self.scaled.R), last=self.task.horizon + 1)

    def parts(self, design: Design, offsets: Array) -> tuple[NoTube, None]:
        return NoTube(design.last), None

    def planned_sections(self, design: Design, builder: Builder) -> Sections:
        nothing = np.zeros((0, len(self.scaled.states)))
        return nothing, np.zeros((0, 0)), Polytope(nothing, np.zeros(0))

    def describe(self, design: Design) -> dict[str, str]:
        return super().describe(design) | {"Tube": "none: limits are not guaranteed"}

    def check_design(self, plant: Plant, memory: Memory) -> Iterator[Check]:
        return iter(())
