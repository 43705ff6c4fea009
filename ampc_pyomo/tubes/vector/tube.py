"""The vector tube of the method ``adaptive``."""

from abc import abstractmethod
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import numbers_in
from ampc_pyomo.blocks.problem.builder import Builder, Frame
from ampc_pyomo.blocks.problem.events import FirstSection
from ampc_pyomo.blocks.problem.room import MOST_ROOM, room_block
from ampc_pyomo.blocks.problem.vector_tube import VectorTube
from ampc_pyomo.design.automatic import TubeSearch, disturbance_room
from ampc_pyomo.design.candidates import slowest_pole
from ampc_pyomo.design.parameter_cover import ParameterCover
from ampc_pyomo.design.reach import least_usage
from ampc_pyomo.design.vector_tube import TubeDesign
from ampc_pyomo.errors import AmpcError
from ampc_pyomo.estimation.estimator import ParameterEstimate
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.family import Family
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.tubes.certificates.algebra import Check
from ampc_pyomo.tubes.planner import Planner
from ampc_pyomo.tubes.protocol import Memory, Plan
from ampc_pyomo.tubes.state_space.design import VECTOR_TUBE, Design, design_form
from ampc_pyomo.tubes.state_space.design_blocks import multipliers_block
from ampc_pyomo.tubes.state_space.formulation import Formulation, Start
from ampc_pyomo.tubes.state_space.reading import ReadsStates
from ampc_pyomo.tubes.state_space.target import backed_off
from ampc_pyomo.tubes.state_space.tube import Sections, StateSpaceTube
from ampc_pyomo.tubes.vector.certificate import check_self_invariant

_PRESSED = 1e-4  # of a typical size: more than the plan's own back-off from a limit
_REMEMBERED = 4  # formulations; a switch compares two designs, and a reset returns to the first


class SelfInvariant(StateSpaceTube):
    """An automatically designed vector tube whose last cross-section maps into itself."""

    def shapes(self) -> Iterator[Design]:
        return self.shapes_for(self.family)

    @abstractmethod
    def shapes_for(self, family: Family) -> Iterator[Design]:
        """The designs for the stated plants or, from a quick search only, for fewer."""

    def learned_designs(self, memory: Memory) -> Iterator[Design]:
        if self.cover.vertices is None or self.scaled.drifts or not self.estimator.learns:
            return iter(())
        vertices = self.formulation(memory.design).covered(memory.design).vertices
        return map(self._priced, self.shapes_for(replace(self.family, vertices=vertices)))

    def adapted(self, memory: Memory, design: Design) -> Design | None:
        """The same gain and shape, unless the state or the user's gain has changed."""
        before, old = memory.tube, design.tube
        if before.scaled.states != self.scaled.states or not (
            self.K is None or np.allclose(self.K, design.K[:, : self.K.shape[1]])
        ):
            return None
        plant, last = self._formulate(design).plant, design.last + self.task.horizon - before.task.horizon
        tube = TubeDesign.complete(
            plant, plant.family(old.vertices), old.K, old.shape, old.successors, self.task.solvers.lp
        )
        weights = self._cover_of(tube).first_weights(last, self.estimator.learns)
        return self._priced(Design(tube.K, last, tube, weights, observer=design.observer))

    def is_held_back(self, memory: Memory) -> bool:
        """Whether a limit binds at the plan's end or, where the plan may retreat, one on the states anywhere."""
        plan, design = memory.plan, memory.design
        if plan is None or not len(plan.offsets) or not self.estimator.learns:
            return False
        formulation = self.formulation(design)
        if formulation.cautious:
            return bool(self._pressed(design, plan).any())
        limits, H = formulation.plant.limits, design.tube.limit_multipliers
        return bool((limits.bound - H @ plan.offsets[-1] - limits.G @ plan.corrections[-1] < _PRESSED).any())

    def plan(self, memory: Memory, planner: Planner) -> Plan:
        """A plan that retreats need not be safe at its steady state, so its target takes the back-off that it shows."""
        plan, builder, stated = super().plan(memory, planner), planner.block.builder, planner.block.stated
        if not stated.frame.cautious or not (pressed := self._pressed(memory.design, plan)).any():
            return plan
        limits, n = stated.frame.plant.limits, len(plan.steady_state)
        predicted = plan.steady_state + numbers_in(builder.deviation[: len(pressed)])
        gaps = np.where(pressed, limits.bound - predicted @ limits.F.T, 0.0)
        back_offs, v_s = gaps[pressed.argmax(axis=0), range(len(limits.F))], numbers_in(builder.steady_correction)
        steady = backed_off(stated.frame, stated.prediction, stated.target, v_s, back_offs)
        return replace(plan, steady_state=steady[:n], steady_input=steady[n:])

    def formulation(self, design: Design) -> Formulation:
        made = self._formulations
        if id(design.tube) not in made:
            if len(made) >= _REMEMBERED:
                del made[next(iter(made))]
            made[id(design.tube)] = design.tube, self._formulate(design)
        return made[id(design.tube)][1]

    def follow(self, design: Design, learned: ParameterEstimate) -> Design:
        assert design.weights is not None
        weights = self._cover_of(design.tube).follow(design.weights, learned.offsets, learned.estimate)
        return replace(design, weights=weights)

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
        design, learned = memory.design, self.parameter_set(memory)
        redesigned = not np.array_equal(design.tube.vertices, memory.first.tube.vertices)
        designed_for = learned if redesigned else plant.parameter_set
        return check_self_invariant(designed_for, learned, self.formulation(design).plant, design)

    def with_tails(self, tube: TubeDesign, family: Family, **more: Any) -> Iterator[Design]:
        """Steps past the horizon let the tube settle before it must be invariant, and so widen the region."""
        decay = -np.log(max(slowest_pole(family, tube.K), 0.01))
        for tail in sorted({min(int(np.ceil(1.5 / decay)), 10), min(int(np.ceil(5 / decay)), 50)}):
            last = self.task.horizon + tail
            yield Design(tube.K, last, tube, self._cover_of(tube).first_weights(last, self.estimator.learns), **more)

    def _pressed(self, design: Design, plan: Plan) -> np.ndarray:
        """By step of the horizon and by limit, whether it is a limit on the states that the tube touches."""
        limits, H = self.formulation(design).plant.limits, design.tube.limit_multipliers
        return (limits.bound - plan.offsets[: self.task.horizon] @ H.T < _PRESSED) & ~limits.G.any(axis=1)

    def _formulate(self, design: Design) -> Formulation:
        return Formulation(self.task, self.scaled, design.tube.vertices, self.tracking)

    @cached_property
    def _formulations(self) -> dict[int, tuple[TubeDesign, Formulation]]:
        return {}

    def _cover_of(self, tube: TubeDesign) -> ParameterCover:
        """Follows the learned set with mixes of the vertices that this tube was designed for."""
        cover = copy(self.cover)
        cover.vertices = tube.vertices
        return cover


class StateTube(SelfInvariant, ReadsStates):
    """The tube on the measured state."""

    name, design_form = "vector", design_form(VECTOR_TUBE)

    def back_off(self) -> float:
        plant, noise = self.with_effort(self.scaled), self.feedback.noise
        return least_usage(plant, self.family, self.K, margins=np.abs(plant.limits.F) @ noise)

    def shapes_for(self, family: Family) -> Iterator[Design]:
        search = self._search if family is self.family else self._search_on(family)
        for tube in search.designs(thorough=family is self.family):
            yield from self.with_tails(tube, family)

    def refusal(self) -> AmpcError:
        return self._search.refusal()

    def start(self, memory: Memory) -> Start:
        """Where the state is x̂ + e with e in doubt, the input is Kx̂ + v, and the first step adds A(θ) e."""
        start, known, plant = super().start(memory), memory.knowledge, self.scaled
        if known.bounds is None:
            return start
        V, radius, (center, width) = (
            memory.design.tube.shape,
            known.bounds.radius,
            self.feedback.sets.box(known.parameters),
        )
        gain = np.abs(V @ self.family.at(center)[0]) + np.tensordot(width, np.abs(V @ self.family.A[1:]), 1)
        push = (gain + np.abs(V) @ plant.model_error[:, : len(radius)]) @ radius
        return replace(start, first=FirstSection(np.abs(plant.limits.F) @ radius, push=push))

    def sections(self, memory: Memory, plan: Plan) -> Callable[[], list[Polytope]]:
        if memory.knowledge.bounds is not None:
            spread = np.abs(plan.shape) @ memory.knowledge.bounds.radius
            plan = replace(plan, offsets=plan.offsets + np.outer(np.arange(len(plan.offsets)) == 0, spread))
        return super().sections(memory, plan)

    @cached_property
    def _search(self) -> TubeSearch:
        return self._search_on(self.family)

    def _search_on(self, family: Family) -> TubeSearch:
        return TubeSearch(self.with_effort(self.scaled), family, self.K, self.task.solvers, self.task.horizon)
