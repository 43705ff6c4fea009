"""Textbook Dynamic Matrix Control (Cutler & Ramaker, 1980), with its limits in a QP (García & Morshedi, 1986)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import AmpcError, NotApplicableError
from ampc_pyomo.plant.loads import load_nominals, load_ranges
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.tubes.certificates.algebra import Check
from ampc_pyomo.tubes.protocol import Memory, Promise, Sample, StateEstimate, Task
from ampc_pyomo.tubes.step_response.base import Knowledge, ResponseTube
from ampc_pyomo.tubes.step_response.frame import Frame
from ampc_pyomo.tubes.step_response.kalman import Estimate

_ROTATION = 0.1  # the share of an integrating output's new error that is taken for a change of slope


class Dmc(ResponseTube):
    """The central model, with the present prediction error added as a constant, and soft limits on outputs.

    An integrating output's error is extrapolated, as DMC does with a rotation factor. The estimate's mean holds the
    errors and their slopes.
    """

    name = "dmc"
    _covered = WeakKeyDictionary()  # noqa: RUF012

    def __init__(self, task: Task) -> None:
        super().__init__(task, {name: (value, value) for name, value in task.plant.default_parameters.items()}, "none")

    @classmethod
    def obstacle(cls, task: Task) -> AmpcError | None:
        if task.estimator.kind != "none":
            return NotApplicableError("controller.estimator.kind", "must be none for DMC; remove it, or use adaptive")
        return super().obstacle(task)

    def promise(self, design: Any) -> Promise:
        return Promise("none", "None: textbook DMC keeps the limits on inputs and moves, and softens the others.")

    def resume(self, memory: Memory) -> Memory:
        return replace(memory, knowledge=Knowledge(), plan=None)

    def update(self, memory: Memory, sample: Sample) -> Memory:
        known: Any = self._followed(memory, sample, fresh=True)[0]
        reading, ramps = self._scaled_reading(sample), self.frame(memory.design).model.integrates
        error, slope = np.zeros((2, len(reading))) if known.estimate is None else known.estimate.mean
        surprise = np.nan_to_num(reading - known.history.response[:, 0, 0] - error - slope)
        turned = slope + _ROTATION * surprise * ramps * (known.estimate is not None)
        estimate = Estimate(np.array([error + slope + surprise, turned]), np.zeros((0, 0)))
        return replace(memory, knowledge=replace(known, estimate=estimate), plan=None)

    suppose = restart = update

    def parameter_set(self, memory: Memory) -> ParameterSet:
        return self.plant.parameter_set

    def parameter_estimate(self, memory: Memory) -> Array:
        return self.plant.parameter_set.center

    def state_estimate(self, memory: Memory) -> StateEstimate | None:
        model, known = self.frame(memory.design).model, memory.knowledge
        if known.history is None:
            return None
        outputs = self.plant.x_operating + model.output_size * (
            known.history.response[:, 0, 0] + known.estimate.mean[0]
        )
        ranges = load_ranges(self.plant.loads)
        loads = ranges.mean(axis=1)
        loads[model.measured] = known.history.loads + load_nominals(self.plant.loads)[model.measured]
        return StateEstimate(
            np.append(outputs, loads), np.vstack([np.tile([-np.inf, np.inf], (len(outputs), 1)), ranges])
        )

    def check_design(self, plant: Any, memory: Memory) -> Iterator[Check]:
        yield Check("Design", False, "textbook DMC has no tube, and guarantees no limit on an output")

    def _estimated(self, frame: Frame, known: Any) -> tuple[Array, Array]:
        error, slope = known.estimate.mean
        steps = np.arange(max(frame.last, frame.model.last_age) + 1)
        return np.tile([1.0, 0.0], (len(error), 1)), error + np.outer(steps, slope)
