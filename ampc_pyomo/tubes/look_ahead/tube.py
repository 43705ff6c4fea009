"""Limits that hold for every plant over the next few samples, where no tube can keep them for ever."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.problem.block import ProblemData
from ampc_pyomo.blocks.problem.events import LIFTED, FirstSection
from ampc_pyomo.design.candidates import require_stabilising
from ampc_pyomo.design.reach import centre_of
from ampc_pyomo.errors import AmpcError, NotApplicableError
from ampc_pyomo.tubes.look_ahead.block import Window, unposed
from ampc_pyomo.tubes.look_ahead.reach import free_response, lags, pulse_responses, widened
from ampc_pyomo.tubes.nominal.tube import NominalEstimated
from ampc_pyomo.tubes.protocol import Memory, Plan, Promise, Task
from ampc_pyomo.tubes.state_space.design import Design

_WIDTH = 3  # samples: the first is the promise, and the others make it likely that it can be made again


class LookAhead(NominalEstimated):
    """Ordinary MPC on the estimate, whose first inputs must keep the limits from the whole set of states and plants."""

    name, robust = "look ahead", True

    @classmethod
    def obstacle(cls, task: Task) -> AmpcError | None:
        if task.guarantee != "look_ahead":
            return NotApplicableError("controller.guarantee", "this tube only gives look_ahead")
        return super().obstacle(task)

    def shapes(self) -> Iterator[Design]:
        if self.K is not None:
            require_stabilising(centre_of(self._formulation.family), self.K)
        K = next(super().shapes()).K if self.K is None else self.K
        yield Design(K, last=self.task.horizon + int(self._lags.max(initial=1)))

    def promise(self, design: Design) -> Promise:
        text = (
            f"look_ahead: after an optimal move, the hard limits hold over the first {self._width} samples that the "
            "plan can reach, for every plant in the set; a later move may be relaxed (proven)"
        )
        if jumping := [name for name, load in self.task.plant.loads.items() if load.rate is None]:
            text += f"; {', '.join(jumping)} may not change meanwhile, having no rate"
        names = self.scaled.limits.names
        return Promise("look_ahead", text, dict(zip(names, self._lags.tolist(), strict=True)))

    def describe(self, design: Design) -> dict[str, str]:
        return super().describe(design) | {"Tube": f"the reach of every plant in the set, over {self._width} samples"}

    def problem(self, memory: Memory) -> ProblemData:
        window = self._window(memory)
        start, lag = self.start(memory), np.array([-1 if lag is None else lag for lag in window.lags])
        now = window.free[0] - self.scaled.limits.G @ window.held - self.scaled.limits.F @ start.state
        first = FirstSection(np.select([lag == 0, lag > 0], [now, -LIFTED], 0.0))
        return self._formulation.data(memory, replace(start, first=first), window, steps=window.last)

    def covers(self, memory: Memory, plan: Plan) -> bool:
        return False

    def idle(self, memory: Memory) -> Array:
        return super().idle(memory) if memory.plan is None else memory.plan.corrections

    @cached_property
    def _lags(self) -> np.ndarray:
        return lags(self.scaled)

    @property
    def _width(self) -> int:
        return min(_WIDTH, self.task.horizon)

    def _window(self, memory: Memory) -> Window:
        plant, known, last = self.scaled, memory.knowledge, memory.design.last
        guarded = plant.limits.hard & ~plant.on_inputs
        marked = tuple(
            lag if is_guarded else None for lag, is_guarded in zip(self._lags.tolist(), guarded, strict=True)
        )
        if known.bounds is None:
            return unposed(marked, len(plant.inputs), self._width, last)
        steps, rows = self._lags + np.arange(self._width)[:, None], np.arange(len(marked))
        most, sets = int(steps.max(initial=0)), self.feedback.sets
        theta = widened(sets.box(known.parameters), most * plant.drift)
        high, low = free_response(sets.filter, plant, known.bounds, known.applied, theta, most)
        centre, radius = pulse_responses(plant, theta, most)
        free, back_off = high[steps, rows] + plant.limits.G @ known.applied, (high - low)[steps[-1], rows] / 2
        return Window(marked, known.applied, free, centre[steps, rows], radius[steps, rows], back_off, last)
