"""The robust adaptive tube on step responses, after Tanaskovic, Fagiano, Smith & Morari (Automatica 50, 2014)."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import AmpcError, DesignError, NotApplicableError
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.loads import load_nominals
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.tolerances import DATA
from ampc_pyomo.tubes.certificates.algebra import Check
from ampc_pyomo.tubes.protocol import Memory, Plan, Promise, Sample, StateEstimate, Task
from ampc_pyomo.tubes.step_response import certificate, membership, readout
from ampc_pyomo.tubes.step_response.base import Knowledge, ResponseTube
from ampc_pyomo.tubes.step_response.cover import Covers
from ampc_pyomo.tubes.step_response.frame import Frame
from ampc_pyomo.tubes.step_response.kalman import Filter
from ampc_pyomo.tubes.step_response.problem import Uncertainty, free_tube

_ALWAYS = "The hard limits hold for ever, for every plant and load within the ranges."
_LOOK_AHEAD = (
    "After an optimal move, each hard limit holds for every plant within the ranges at the first sample that the move "
    "can reach, and for a few more if its plan is followed"
)
_PROVEN = "This is proven."
_SAMPLED = "This is proven, but for the bound on responses with a lead, damping or an integrator, which is sampled."
_LISTED = 4  # limits in the promise's text


class StepResponse(ResponseTube):
    """Keeps the limits for every plant in a polytope that the readings narrow, and steers by a Kalman estimate."""

    name = "step_response"
    _covered = WeakKeyDictionary()  # noqa: RUF012

    def __init__(self, task: Task) -> None:
        super().__init__(task, task.plant.ranges, task.guarantee)
        self._learns = task.estimator.kind != "none"
        rounding = DATA + 8 * np.spacing(np.abs(self.plant.x_operating)) / self.sizes[: len(self.plant.outputs)]
        self._noise = self._by_output(self.plant.noise, 0.0) + rounding
        self._filtered: tuple[Frame, Filter, Array] | None = None

    @classmethod
    def obstacle(cls, task: Task) -> AmpcError | None:
        if task.estimator.kind not in ("set_membership", "none"):
            return NotApplicableError("controller.estimator.kind", "for a transfer matrix is set_membership or none")
        rows = task.limits.rows(task.plant)
        for channel in task.plant.channels if task.guarantee == "always" else ():
            limited = rows.state[:, task.plant.position(channel)[0]] * (rows.penalty == 0)
            if channel.integrating and limited.any():
                return DesignError(
                    f"{channel.output} integrates, so no input that is held keeps the limit "
                    f"{rows.names[np.flatnonzero(limited)[0]]} for ever; set controller.guarantee to look_ahead, "
                    "make the limit soft, or state the plant in state space"
                )
        return super().obstacle(task)

    def promise(self, design: Covers) -> Promise:
        frame = self.frame(design)
        basis = _PROVEN if frame.model.proven else _SAMPLED
        if frame.guarantee == "always":
            return Promise("always", f"{_ALWAYS} {basis}")
        lags, quiet = {frame.names[k]: int(frame.lags[k]) for k in np.unique(frame.robust.limit)}, frame.model.quiet
        text = _LOOK_AHEAD
        if 0 < len(lags) <= _LISTED:
            text += f" ({'; '.join(f'{name}: {lag} ahead' for name, lag in lags.items())})"
        if jumping := [name for name, load in self.plant.loads.items() if load.rate is None]:
            text += f". Loads without a rate ({', '.join(jumping)}) are taken as constant until then"
            text += f", and if unmeasured, for the {quiet} samples before the move" if quiet else ""
        return Promise("look_ahead", f"{text}. {basis}", lags, quiet)

    def describe(self, design: Covers) -> dict[str, str]:
        model = self.frame(design).model
        return {
            "Estimator": "set membership for the limits, and a Kalman filter for the cost" if self._learns else "none",
            "Step responses": f"{model.last_age} samples long, with up to {model.dimension} unknowns for an output",
            **super().describe(design),
        }

    def resume(self, memory: Memory) -> Memory:
        return replace(memory, knowledge=replace(memory.knowledge, history=None, preview=None), plan=None)

    def update(self, memory: Memory, sample: Sample) -> Memory:
        known = self._learned(memory, *self._followed(memory, sample), sample)
        return replace(memory, knowledge=known, plan=self._shifted(memory, sample))

    def suppose(self, memory: Memory, sample: Sample) -> Memory:
        for start in (memory, self.resume(memory)):
            try:
                return replace(memory, knowledge=self.update(start, sample).knowledge, plan=None)
            except AmpcError as error:
                refusal = error
        raise refusal

    def restart(self, memory: Memory, sample: Sample) -> Memory:
        """The moves so far are facts, so the history stays. A reading that even the stated ranges cannot explain is
        left out of the set, and still steers the estimate."""
        followed = self._followed(memory, sample, fresh=True)[0]
        known = Knowledge(followed.history, preview=followed.preview)
        try:
            known = self._learned(memory, known, None, sample)
        except AmpcError:
            known = self._learned(memory, known, None, sample, trusted=False)
        return replace(memory, knowledge=known, plan=None)

    def parameter_set(self, memory: Memory) -> ParameterSet:
        known, stated = memory.knowledge.membership, self.plant.parameter_set
        if known is None:
            return stated
        low, high = stated.to_unit(readout.parameter_bounds(self.frame(memory.design).model, known.box))
        low, high = np.where(stated.scale > 0, low.clip(-1, 1), -1.0), np.where(stated.scale > 0, high.clip(-1, 1), 1.0)
        return stated.narrowed(Polytope(stated.polytope.normals, np.concatenate([high, -low])))

    def parameter_estimate(self, memory: Memory) -> Array:
        known = memory.knowledge
        if known.membership is None or not self._learns:
            return self.plant.parameter_set.center
        return readout.parameter_estimate(self.frame(memory.design).model, known.membership.box, known.estimate.mean)

    def state_estimate(self, memory: Memory) -> StateEstimate | None:
        frame, known = self.frame(memory.design), memory.knowledge
        if known.history is None:
            return None
        model, kalman, (point, added) = frame.model, self._filter(frame)[0], self._estimated(frame, known)
        loads, ranges = np.zeros(len(self.plant.loads)), readout.load_bounds(model, known.history, known.membership.box)
        loads[model.measured], loads[kalman.loads] = known.history.loads, known.estimate.mean[kalman.latest]
        values = np.append(model.output_size * ((known.history.response[:, 0] * point).sum(axis=1) + added[0]), loads)
        bounds = np.vstack([model.output_size[:, None] * known.membership.outputs, ranges])
        origin = np.append(self.plant.x_operating, load_nominals(self.plant.loads))
        return StateEstimate(origin + values.clip(*bounds.T), origin[:, None] + bounds)

    def sections(self, memory: Memory, plan: Plan) -> Callable[[], list[Polytope]]:
        known = memory.knowledge
        return partial(readout.sections, self.frame(memory.design), known.history, known.membership, plan.corrections)

    def check_design(self, plant: Any, memory: Memory) -> Iterator[Check]:
        return certificate.check_covers(plant, memory.design)

    def _learned(
        self, memory: Memory, known: Any, drift: Array | None, sample: Sample, trusted: bool = True
    ) -> Knowledge:
        """The set and the estimate after a reading. Without ``drift``, nothing is known of the loads."""
        frame, reading = self.frame(memory.design), self._scaled_reading(sample)
        model, kalman = frame.model, self._filter(frame)[0]
        if drift is None:
            room = 2 * model.dimension + (self.task.estimator.window if self._learns else 1)
            possible = membership.stated(model, room, known.membership and known.membership.box)
            estimate = kalman.start(self._learns, known.estimate)
        else:
            possible, estimate = (
                membership.aged(model, known.membership, drift),
                kalman.aged(known.estimate, 1 + sample.doubt),
            )
        used = reading if trusted else np.full(len(reading), np.nan)
        possible = membership.narrowed(model, possible, known.history, used, self._noise, self._learns)
        return replace(known, membership=possible, estimate=kalman.corrected(estimate, known.history, reading))

    def _filter(self, frame: Frame) -> tuple[Filter, Array]:
        """The Kalman filter, and what takes its loads' states to their effects ahead."""
        if self._filtered is None or self._filtered[0] is not frame:
            kalman = Filter(frame.model, self._noise)
            self._filtered = frame, kalman, kalman.outlook(max(frame.last, frame.model.last_age))
        return self._filtered[1:]

    def _estimated(self, frame: Frame, known: Any) -> tuple[Array, Array]:
        (kalman, outlook), mean = self._filter(frame), known.estimate.mean
        unknowns, point = mean[frame.model.unknowns], np.zeros((len(self._noise), 1 + frame.model.dimension))
        point[:, 0], point[:, 1:-1] = 1.0, unknowns.clip(*known.membership.box[:, :, :-1])
        # What the clipping takes from the present output goes to its bias, so that no offset arises.
        clipped = (known.history.response[:, 0, 1:-1] * (unknowns - point[:, 1:-1])).sum(axis=1)
        return point, outlook @ mean[kalman.first_load :] + mean[kalman.first_bias : kalman.first_load] + clipped

    def _uncertainty(self, frame: Frame, memory: Memory, sides: Array) -> Uncertainty | None:
        if not len(sides):
            return None
        known, rows = memory.knowledge, frame.robust
        response, middle, radius, above, below = free_tube(frame, known.history, known.membership)
        if frame.guarantee != "always" and frame.model.quiet:
            # Beyond the promise, the plan also allows for the estimated effect of a load that is still unfolding.
            kalman, outlook = self._filter(frame)
            effects = (outlook[: frame.last + 1] @ known.estimate.mean[kalman.first_load :]).T
            change = np.pad(effects - effects[:, :1], ((0, 0), (0, 1)))
            above, below = above + change.clip(min=0), below - change.clip(max=0)
        at = frame.term_output, frame.term_step
        margins = np.abs(frame.term_factor) * np.where(frame.term_factor > 0, above[at], below[at])
        sides = sides - np.bincount(frame.term_row, margins, len(sides))
        if memory.plan is not None:
            # No move reaches these rows any more, and the plan that led here has vouched for them.
            sides[rows.step < frame.lags[rows.limit]] = np.inf
        return Uncertainty(response, known.membership.normals, middle, radius, sides, known.membership.bases[:, :, 1])
