"""The vector tube of the method ``adaptive``."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import numbers_in
from ampc_pyomo.blocks.problem.builder import Builder, Frame
from ampc_pyomo.blocks.problem.room import MOST_ROOM, room_block
from ampc_pyomo.blocks.problem.vector_tube import VectorTube
from ampc_pyomo.design.automatic import TubeSearch, disturbance_room
from ampc_pyomo.design.candidates import slowest_pole
from ampc_pyomo.design.vector_tube import TubeDesign
from ampc_pyomo.errors import AmpcError
from ampc_pyomo.estimation.estimator import ParameterEstimate
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.family import Family
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.tubes.certificates.algebra import Check
from ampc_pyomo.tubes.protocol import Memory
from ampc_pyomo.tubes.state_space.design import VECTOR_TUBE, Design, design_form
from ampc_pyomo.tubes.state_space.design_blocks import multipliers_block
from ampc_pyomo.tubes.state_space.tube import Sections, StateSpaceTube
from ampc_pyomo.tubes.vector.certificate import check_self_invariant


class SelfInvariant(StateSpaceTube):
    """An automatically designed vector tube whose last cross-section maps into itself."""

    name, design_form = "vector", design_form(VECTOR_TUBE)

    def shapes(self) -> Iterator[Design]:
        for tube in self._search.designs():
            yield from self._with_tails(tube, self.family)

    def refusal(self) -> AmpcError:
        return self._search.refusal()

    def follow(self, design: Design, learned: ParameterEstimate) -> Design:
        assert design.weights is not None
        return replace(design, weights=self.cover.follow(design.weights, learned.offsets, learned.estimate))

    def parts(self, design: Design, offsets: Array) -> tuple[VectorTube, None]:
        return design.tube.data(self.formulation(design).plant, design.weights, design.last, invariant=True), None

    def planned_sections(self, design: Design, builder: Builder) -> Sections:
        V, offsets = design.tube.shape, numbers_in(builder.section)
        return V, offsets, Polytope(V, offsets[-1])

    def describe(self, design: Design) -> dict[str, str]:
        plant, tube, lines = self.formulation(design).plant, design.tube, super().describe(design)
        lines["Tube"] = f"{len(tube.shape)} faces; contracts by {tube.rate(plant):.4f} a step"
        if plant.disturbance.any():
            room = disturbance_room(plant, tube, self.task.solvers)
            lines["Disturbance margin"] = f"fits {'over ' * (room >= MOST_ROOM)}{room:.4g} times the stated bounds"
        return lines

    def block(self, memory: Memory, name: str) -> Any:
        design, formulation = memory.design, self.formulation(memory.design)
        if name == "multipliers":
            return multipliers_block(formulation, design)
        if name == "terminal":
            tube = design.tube.data(formulation.plant, design.weights[-1:], 0, invariant=True)
            return room_block(Frame(formulation.plant, design.K, 0, True, 1.0), tube)
        return super().block(memory, name)

    def check_design(self, plant: Plant, memory: Memory) -> Iterator[Check]:
        scaled = self.formulation(memory.design).plant
        return check_self_invariant(plant.parameter_set, self.parameter_set(memory), scaled, memory.design)

    @cached_property
    def _search(self) -> TubeSearch:
        return TubeSearch(self.scaled, self.family, self.K, self.task.solvers)

    def _with_tails(self, tube: TubeDesign, family: Family) -> Iterator[Design]:
        """Steps past the horizon let the tube settle before it must be invariant, and so widen the region."""
        decay = -np.log(max(slowest_pole(family, tube.K), 0.01))
        for tail in sorted({min(int(np.ceil(1.5 / decay)), 10), min(int(np.ceil(5 / decay)), 50)}):
            last = self.task.horizon + tail
            yield Design(tube.K, last, tube, self.cover.first_weights(last, self.estimator.learns))
