"""The tube of the method ``lorenzen``."""

from collections.abc import Iterator

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import numbers_in
from ampc_pyomo.blocks.problem.builder import Builder
from ampc_pyomo.design.cost_bound import CostBound
from ampc_pyomo.files.forms import Form
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.tubes.certificates.algebra import Check
from ampc_pyomo.tubes.homothetic.block import HomotheticTube
from ampc_pyomo.tubes.homothetic.certificate import check_homothetic_tube
from ampc_pyomo.tubes.homothetic.design import HomotheticDesign, homothetic_design
from ampc_pyomo.tubes.protocol import Memory
from ampc_pyomo.tubes.state_space.design import Design, design_form
from ampc_pyomo.tubes.state_space.published import PublishedTube
from ampc_pyomo.tubes.state_space.tube import Sections

# The tube's dual variables grow without bound on a flat parameter set.
_THICKNESS = 1e-5


class Homothetic(PublishedTube):
    """A tube of one shape, moved and scaled, which ends inside that invariant shape."""

    name, design_form = "homothetic", design_form(Form(HomotheticDesign, "K", "shape", "corners", "vertices", "rate"))
    covers_disturbances = True

    def design_for(self, K: Array) -> Design:
        plant, solvers = self.scaled, self.task.solvers
        tube = homothetic_design(plant, self.family, K, solvers)
        # With one correction that all but does not count, W's corner is the least terminal weight.
        weights = np.concatenate([plant.state_size**-2, 1e-3 * plant.input_size**-2])
        W = CostBound(K, plant.Q, plant.R, 1, solvers, weights).solve(self.family)
        return Design(K, self.task.horizon, tube, terminal_weight=W[: len(plant.states), : len(plant.states)])

    def parts(self, design: Design, offsets: Array) -> tuple[HomotheticTube, None]:
        parameters = self.cover.polytope(np.minimum(offsets + _THICKNESS, self.estimator.prior.offsets))
        return HomotheticTube(design.tube.shape, design.tube.corners, parameters, design.last), None

    def planned_sections(self, design: Design, builder: Builder) -> Sections:
        shape = design.tube.shape
        offsets = numbers_in(builder.center) @ shape.T + numbers_in(builder.scaling)[:, None]
        return shape, offsets, Polytope(shape, np.ones(len(shape)))

    def describe(self, design: Design) -> dict[str, str]:
        tube = design.tube
        return super().describe(design) | {"Tube": f"{len(tube.shape)} faces; contracts by {tube.rate:.4f} a step"}

    def check_design(self, plant: Plant, memory: Memory) -> Iterator[Check]:
        return check_homothetic_tube(plant.parameter_set, self.scaled, memory.design)
