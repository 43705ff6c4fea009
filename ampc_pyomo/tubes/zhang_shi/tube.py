"""The tube of Zhang & Shi's Algorithm 1."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import numbers_in
from ampc_pyomo.blocks.problem.builder import Builder
from ampc_pyomo.blocks.problem.vector_tube import VectorTube
from ampc_pyomo.blocks.support import support_block
from ampc_pyomo.design.invariant_set import InvariantSet
from ampc_pyomo.errors import SolverError
from ampc_pyomo.estimation.estimator import ParameterEstimate
from ampc_pyomo.files.forms import Form
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.tubes.certificates.algebra import Check
from ampc_pyomo.tubes.protocol import Memory
from ampc_pyomo.tubes.state_space.design import VECTOR_TUBE, Design, design_form
from ampc_pyomo.tubes.state_space.design_blocks import multipliers_block, pre_image_block
from ampc_pyomo.tubes.state_space.published import PublishedTube
from ampc_pyomo.tubes.state_space.tube import Sections
from ampc_pyomo.tubes.zhang_shi.block import PaperTerminal
from ampc_pyomo.tubes.zhang_shi.certificate import check_paper_tube
from ampc_pyomo.tubes.zhang_shi.design import TerminalDesigner, TerminalSets, contractive_tube

_TERMINAL_SETS = Form(TerminalSets, "multipliers", "steps", "gamma", invariant=Form(InvariantSet, "rows", "origins"))


class ZhangShi(PublishedTube):
    """A vector tube that ends in the invariant set Z and, M steps later, in the γ box."""

    name, design_form = "zhang_shi", design_form(VECTOR_TUBE, _TERMINAL_SETS)
    _designer: TerminalDesigner | None = None

    def design_for(self, K: Array) -> Design:
        weights = self.cover.first_weights(0, self.estimator.learns)
        design = Design(K, 0, contractive_tube(self.scaled, self.family, K, self.task.solvers), weights)
        terminal = self.designer(design).first(weights[0, 0], self.estimator.start().estimate)
        return replace(design, last=self.task.horizon + terminal.steps, terminal=terminal)

    def designer(self, design: Design) -> TerminalDesigner:
        if self._designer is None or self._designer.tube is not design.tube:
            self._designer = TerminalDesigner(self.scaled, design.tube, self.task.solvers)
        return self._designer

    def follow(self, design: Design, learned: ParameterEstimate) -> Design:
        assert design.weights is not None
        weights = self.cover.follow(design.weights, learned.offsets, learned.estimate)
        design = replace(design, weights=weights)
        if not self.task.updates:
            return design
        try:
            terminal = self.designer(design).update(design.terminal, weights[0, 0], learned.estimate)
        except SolverError:  # the old sets hold for the smaller parameter set too
            return design
        return replace(design, last=self.task.horizon + terminal.steps, terminal=terminal)

    def parts(self, design: Design, offsets: Array) -> tuple[VectorTube, PaperTerminal]:
        tube, sets, limits = design.tube, design.terminal, self.scaled.limits
        origins = np.diag([*1 / limits.bound, 1.0])[np.minimum(sets.invariant.origins, len(limits.bound))]
        terminal = PaperTerminal(tube.shape, sets.multipliers, origins, sets.gamma)
        return tube.data(self.scaled, design.weights, design.last, invariant=False), terminal

    def planned_sections(self, design: Design, builder: Builder) -> Sections:
        return design.tube.shape, numbers_in(builder.section), design.terminal.invariant.polytope

    def describe(self, design: Design) -> dict[str, str]:
        tube, sets = design.tube, design.terminal
        return super().describe(design) | {
            "Tube": f"{len(tube.shape)} faces; contracts by {tube.rate(self.scaled):.4f} a step",
            "Terminal sets": f"Z has {len(sets.invariant.rows)} faces; M = {sets.steps}; γ = {sets.gamma:.4g}",
        }

    def block(self, memory: Memory, name: str) -> Any:
        design, Z = memory.design, memory.design.terminal.invariant
        if name == "invariant_set":
            return pre_image_block(self._formulation, design, Z.rows)
        if name == "multipliers":
            return multipliers_block(self._formulation, design, Z.rows)
        if name == "terminal":
            estimate = memory.knowledge.parameters.estimate
            directions = self.designer(design).directions(design.weights[0, 0], estimate, design.terminal.steps)
            return support_block(Z.polytope, directions.reshape(-1, Z.rows.shape[1]))
        return super().block(memory, name)

    def check_design(self, plant: Plant, memory: Memory) -> Iterator[Check]:
        # A later γ was chosen for an estimate that the controller no longer holds.
        estimate = self._parameters.estimate if memory.design is memory.first else None
        return check_paper_tube(plant.parameter_set, self.parameter_set(memory), self.scaled, memory.design, estimate)
