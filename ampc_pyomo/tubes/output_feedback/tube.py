"""The tube of the method ``adaptive`` where the state must be estimated."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.problem.events import FirstSection
from ampc_pyomo.design.observer import Observer, with_errors
from ampc_pyomo.errors import AmpcError, ContradictionError, NotApplicableError
from ampc_pyomo.files.forms import Form
from ampc_pyomo.plant.family import Family, affine
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.tolerances import FEASIBILITY
from ampc_pyomo.tubes.certificates.algebra import Check
from ampc_pyomo.tubes.output_feedback.certificate import check_observer
from ampc_pyomo.tubes.output_feedback.design import LoopSearch
from ampc_pyomo.tubes.protocol import Memory, Plan, Sample, Task
from ampc_pyomo.tubes.state_space.design import VECTOR_TUBE, Design, design_form
from ampc_pyomo.tubes.state_space.formulation import Formulation, Start
from ampc_pyomo.tubes.state_space.output_feedback import Estimates
from ampc_pyomo.tubes.state_space.reading import EstimatesStates
from ampc_pyomo.tubes.state_space.tube import matrix_text
from ampc_pyomo.tubes.vector.tube import SelfInvariant, StateTube

# Twice the states make a slower and looser tube, so it must promise this much less back-off than folding the noise in.
_WORTHWHILE = 1.1
_EXACT = 10 * FEASIBILITY  # the radius up to which a state counts as known


class OutputTube(SelfInvariant, EstimatesStates):
    """A vector tube on (x, e) under u = K x̂ + v. The observer only has to be safe: the cost predicts from a Kalman
    filter.
    """

    name = "output feedback"
    design_form = design_form(VECTOR_TUBE, observer=Form(Observer, "L", "center", "fading"))

    @classmethod
    def obstacle(cls, task: Task) -> AmpcError | None:
        if task.guarantee != "always":
            return super().obstacle(task) or NotApplicableError("controller.guarantee", "this tube only gives always")
        if not task.plant.noise.any() and StateTube.obstacle(task) is None:
            return NotApplicableError("controller.method", "needs no observer where every state is measured exactly")
        return super().obstacle(task)

    def back_off(self) -> float:
        return np.inf if self._search.central is None else _WORTHWHILE * self._search.central.usage

    def shapes_for(self, family: Family) -> Iterator[Design]:
        search = self._search if family is self.family else self._search_on(family)
        for tube, loop in search.designs(thorough=family is self.family):
            yield from self.with_tails(tube, loop.plant.family(family.vertices), observer=loop.observer)

    def refusal(self) -> AmpcError:
        return self._search.refusal()

    def describe(self, design: Design) -> dict[str, str]:
        sensed, own = self.feedback.sensed, self.scaled.measured
        L = design.observer.L[:own] * self.scaled.size[:own, None] / sensed.unit
        return super().describe(design) | {"Sensors": ", ".join(sensed.names), "Observer gain L": matrix_text(L)}

    def take_over(self, memory: Memory, design: Design) -> Memory:
        memory = super().take_over(memory, design)
        return memory if memory.knowledge.bounds is None else self._centred(memory)

    def update(self, memory: Memory, sample: Sample) -> Memory:
        return self._observed(memory, super().update(memory, sample), sample)

    def suppose(self, memory: Memory, sample: Sample) -> Memory:
        try:
            if memory.knowledge.bounds is not None:
                return self._observed(
                    memory, replace(memory, knowledge=self.feedback.ahead(memory.knowledge, sample)), sample
                )
        except ContradictionError:
            pass
        return self._centred(
            replace(memory, knowledge=self.feedback.update(Estimates(memory.knowledge.parameters), sample))
        )

    def restart(self, memory: Memory, sample: Sample) -> Memory:
        return self._centred(super().restart(memory, sample))

    def start(self, memory: Memory) -> Start:
        known, design, sensed = memory.knowledge, memory.design, self.feedback.sensed
        pair, n, V = self.formulation(design).plant, len(sensed.known), design.tube.shape
        x, theta, bias, pushes = self.feedback.predicted_from(known, pair, self.task.horizon)
        assert pair.channels is not None
        if known.section is None:
            return Start(
                np.zeros(len(pair.states)), theta, first=FirstSection(np.zeros(len(pair.limits.F)), np.zeros(len(V)))
            )
        x = np.where(sensed.known, known.observer, x)
        state, F = np.concatenate([x, (x - known.observer)[~sensed.known]]), self.scaled.limits.F
        bounds, box = self.feedback.sets.filter.now(known.bounds), self.feedback.sets.box(known.parameters)
        margins, push = bounds.reach(F, box) - F @ x, None
        if (doubt := sensed.known * bounds.radius).max() > _EXACT:
            # The gain acts on a guess of states that it takes for known, which is an error in the input.
            B = np.abs(V @ affine(pair.terms, box[0])[:, len(state) : -1])
            B += np.tensordot(box[1], np.abs(V @ pair.terms[1:, :, len(state) : -1]), 1)
            push = (B + pair.exposure(V) @ pair.model_error[:, len(state) :]) @ np.abs(design.K[:, :n]) @ doubt
        else:
            by_section = (
                design.tube.limit_multipliers @ known.section - (pair.limits.F + pair.limits.G @ design.K) @ state
            )
            margins = np.where(pair.on_inputs, 0.0, np.minimum(margins, by_section))
        first = FirstSection(margins, known.section - V @ state, push)
        return Start(
            state,
            theta,
            pair.channels[:, :n] @ bias,
            None if pushes is None else pushes @ pair.channels[:, :n].T,
            first,
        )

    def covers(self, memory: Memory, plan: Plan) -> bool:
        known = memory.knowledge
        return self._is_exact(known) and bool((known.section <= plan.first_section.offsets + FEASIBILITY).all())

    def input(self, memory: Memory, corrections: Array) -> Array:
        x̂ = memory.knowledge.observer
        return self.scaled.unscale_input(memory.design.K[:, : len(x̂)] @ x̂ + corrections[0])

    def check_design(self, plant: Plant, memory: Memory) -> Iterator[Check]:
        yield from check_observer(self.feedback.sensed, memory.design, self.formulation(memory.design).plant)
        yield from super().check_design(plant, memory)

    def _formulate(self, design: Design) -> Formulation:
        pair = with_errors(self.feedback.sensed, design.observer)
        return Formulation(self.task, pair, design.tube.vertices, tracking=True, cautious=True)

    @cached_property
    def _search(self) -> LoopSearch:
        return self._search_on(self.family)

    def _search_on(self, family: Family) -> LoopSearch:
        sensed = replace(self.feedback.sensed, plant=self.with_effort(self.scaled))
        return LoopSearch(sensed, family.vertices, self.K, self.task.solvers, self.task.horizon)

    def _is_exact(self, known: Estimates) -> bool:
        """Whether the states that have no error in the tube are indeed known."""
        return known.bounds is not None and known.bounds.radius[self.feedback.sensed.known].max(initial=0.0) <= _EXACT

    def _observed(self, before: Memory, now: Memory, sample: Sample) -> Memory:
        """``now`` with the observer's next estimate, and a first cross-section within the one that was predicted for
        it.
        """
        known, design, sensed = before.knowledge, before.design, self.feedback.sensed
        if known.section is None or sample.doubt or not self._is_exact(known):
            return self._centred(now)
        formulation, n, u = self.formulation(design), len(sensed.known), now.knowledge.applied
        tube = formulation.once(self.parts, design, known.parameters.offsets)[0]
        predicted = tube.image(known.section, u - design.K[:, :n] @ known.observer)
        reading = sensed.scale_reading(sample.reading, sample.loads[0])
        if np.isnan(reading).any():  # the prediction of the error counted on a reading
            return self._centred(now, np.where(tube.shape[:, n:].any(axis=1), np.inf, predicted))
        parts = formulation.plant.terms[:, :n] @ np.concatenate(
            [known.observer, np.zeros(formulation.plant.errors), u, [1.0]]
        )
        expected = affine(parts, design.observer.center)
        return self._with_section(now, expected + design.observer.L @ (reading - sensed.C @ expected), predicted)

    def _centred(self, memory: Memory, ceiling: Array | float = np.inf) -> Memory:
        """The memory with the observer started afresh, in the middle of what is known."""
        return self._with_section(memory, self.feedback.sets.filter.now(memory.knowledge.bounds).middle, ceiling)

    def _with_section(self, memory: Memory, x̂: Array, ceiling: Array | float) -> Memory:
        known, V, sets = memory.knowledge, memory.design.tube.shape, self.feedback.sets
        rows, on_errors, axes = self.formulation(memory.design).once(self._faces, V)
        section = np.minimum(
            ceiling, sets.filter.now(known.bounds).reach(rows, sets.box(known.parameters)) - on_errors @ x̂
        )
        if (section.reshape(2, -1).sum(axis=0) < -10 * FEASIBILITY * (1 + np.abs(section).max())).any():
            raise ContradictionError(sets.blaming_loads("the readings leave the tube that was predicted for them"))
        faces, states, lengths = axes
        high, low = np.split(section[faces] / lengths, 2)
        bounds = sets.filter.cut(known.bounds, states, low, high)
        return replace(memory, knowledge=replace(known, bounds=bounds, observer=x̂, section=section))

    def _faces(self, V: Array) -> tuple[Array, Array, tuple[Array, Array, Array]]:
        """V (x, x − x̂) as rows on x less rows on x̂, and the pairs of faces that bound one state alone. V is [W; −W]."""
        sensed = self.feedback.sensed
        n, half = len(sensed.known), len(V) // 2
        on_errors = V[:, n:] @ np.eye(n)[~sensed.known]
        states = V[:half].argmax(axis=1)
        alone = (np.count_nonzero(V[:half], axis=1) == 1) & (V[:half].max(axis=1) > 0) & (states < n)
        faces = np.flatnonzero(alone & ~np.isin(states, sensed.hidden_jumps))
        states, faces = states[faces], np.concatenate([faces, faces + half])
        return V[:, :n] + on_errors, on_errors, (faces, states, V[faces, np.tile(states, 2)])
