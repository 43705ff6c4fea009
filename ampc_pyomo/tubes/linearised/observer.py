"""What is known of a nonlinear plant's state, parameters and loads, from one reading to the next."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import ContradictionError, InputError
from ampc_pyomo.files.forms import Form
from ampc_pyomo.plant.nonlinear.matching import independent, matched
from ampc_pyomo.tubes.linearised.enclosure import ENCLOSURE, Enclosure
from ampc_pyomo.tubes.linearised.kalman import ESTIMATE, Estimate, Kalman
from ampc_pyomo.tubes.linearised.reach import Reach
from ampc_pyomo.tubes.linearised.region import REGION, Region
from ampc_pyomo.tubes.linearised.sampling import enclose
from ampc_pyomo.tubes.protocol import Sample

_REPEATS, _SHRUNK = 4, 0.6  # a sample is read again, with less curvature, while it shrinks some bound to this share
_MOST_DOUBT = 20  # samples; after more that may have passed unseen, the bounds are given up
_ASTRAY = 0.1  # typical sizes: how far from its estimate a state without a sensor is sought after a contradiction


@dataclass(frozen=True, eq=False)
class Knowledge:
    """In the units of the scaled model.

    Args:
        region: The parameters that acted until the latest sample.
        parameters: Their estimate.
        estimate: The filter's, or None before the first reading.
        points: The states at that sample, with the input, parameters and loads that acted until then. It is None
            where bounds are not kept, or have been lost: after a long gap, or where the model could not be integrated.
        loads: Their readings at that sample, and then their preview, with NaN for none.
    """

    region: Region
    parameters: Array
    estimate: Estimate | None = None
    points: Enclosure | None = None
    loads: Array | None = None


KNOWLEDGE = Form(Knowledge, "parameters", "loads", region=REGION, estimate=ESTIMATE, points=ENCLOSURE)


class Observer:
    """``bounds`` says whether it keeps a set beside the estimate."""

    def __init__(self, reach: Reach, learns: bool, bounds: bool) -> None:
        self._reach, self._model, self._bounds = reach, reach.model, bounds
        self._kalman, self._size = Kalman(reach.model, learns), len(reach.model.point_size)

    def prior(self) -> Knowledge:
        return Knowledge(Region.stated(len(self._model.drift)), np.zeros(len(self._model.drift)))

    def update(self, known: Knowledge, sample: Sample) -> Knowledge:
        if known.estimate is None or known.loads is None:
            return self.start(known, sample)
        model, reading, u = (
            self._model,
            self._model.scale_reading(sample.reading),
            self._model.scale_input(sample.applied),
        )
        estimate, widths = known.estimate, known.region.high - known.region.low
        for passed in range(1 + min(sample.doubt, _MOST_DOUBT)):
            following = self._kalman.advanced(estimate, u, known.loads[0], widths)
            estimate = replace(following, mean=estimate.mean) if passed else following
        points = None
        if known.points is not None and sample.doubt <= _MOST_DOUBT:
            points = self._followed(
                self._reach.onward(known.points, known.loads[0], model.jumps), u, reading, sample.doubt
            )
        region = known.region.widened((1 + sample.doubt) * model.drift) if points is None else points.region
        if points is None and self._bounds and (first := self._first(region, sample, None)) is not None:
            return self._begun(replace(known, region=region), first, sample)
        estimate = self._kalman.projected(self._kalman.corrected(estimate, reading), points)
        return Knowledge(region, estimate.mean[model.theta], estimate, points, model.scale_loads(sample.loads))

    def start(self, known: Knowledge, sample: Sample, near: Estimate | None = None) -> Knowledge:
        """After a first reading. What it does not show is as the plant states it, or else near an earlier estimate."""
        model, plant, n = self._model, self._model.plant, self._model.n
        if near is None:
            stated: dict[int, Any] = {plant.states.index(name): pair for name, pair in plant.start_bounds.items()}
            rates = (np.array([-1, 1]) * bound for bound in plant.disturbance + model.accuracy * model.size[:n])
            stated |= {model.count + i: rate for i, rate in enumerate(rates) if i not in stated}
        else:
            stated = dict(
                enumerate(model.origin[:n, None] + model.size[:n, None] * (near.mean[:n, None] + [-_ASTRAY, _ASTRAY]))
            )
        if (first := self._first(known.region, sample, stated, near is None)) is None:
            if near is not None:
                return replace(known, estimate=near, points=None, loads=model.scale_loads(sample.loads))
            cure = "give a reading of each sensor at the first step, or start_bounds for the states that none shows"
            raise InputError("reading", f"does not determine the states at the start; {cure}")
        return self._begun(known, first, sample)

    def ready(self, known: Knowledge) -> Enclosure | None:
        """The set with the parameters and loads of the sample that begins. A load without a rate or a sensor stays."""
        if known.points is None or known.loads is None:
            return None
        return self._reach.onward(known.points, known.loads[0], self._model.sensed_loads)

    def at_start(self) -> Estimate:
        """The plant's own start, for when there is no reading."""
        return Estimate(np.zeros(self._size + self._model.n), np.eye(self._size + self._model.n))

    def expected(self, known: Knowledge, steps: int) -> tuple[Array, Array]:
        """The estimated point with the loads of each step ahead, and the estimated disturbance."""
        model, mean = self._model, (known.estimate or self.at_start()).mean
        points = np.repeat(mean[None, : self._size], steps, axis=0)
        if known.loads is not None and known.loads.size:
            loads = known.loads[np.minimum(np.arange(steps), len(known.loads) - 1)]
            points[:, model.d] = np.where(np.isnan(loads), points[:, model.d], loads)
        return points, mean[self._size :]

    def told(self, known: Knowledge) -> tuple[Array, Array]:
        """The variables and the loads with their bounds, in the user's units. What is not bounded is infinite."""
        model, size, point = self._model, self._size, self.expected(known, 1)[0][0]
        acted = (known.estimate or self.at_start()).mean[None, :size]
        values = np.concatenate([np.nan_to_num(model.variables(acted)[0][0]), point[model.d]])
        low, high = (
            np.append(np.full(model.count, -np.inf), model.load_low),
            np.append(np.full(model.count, np.inf), model.load_high),
        )
        if known.points is not None and known.loads is not None:
            seen, ahead = (
                self._reach.observed(known.points, np.arange(model.count - model.n)),
                self._reach.onward(known.points, known.loads[0], model.jumps),
            )
            low = np.fmax(low, np.concatenate([seen.low[model.x], seen.low[size:], ahead.low[model.d]]))
            high = np.fmin(high, np.concatenate([seen.high[model.x], seen.high[size:], ahead.high[model.d]]))
        origin, scale = (
            np.append(model.origin[: model.count], model.motion.start[model.d]),
            np.append(model.size[: model.count], model.point_size[model.d]),
        )
        return origin + scale * values.clip(low, high), (origin + scale * np.array([low, high])).T

    def _begun(self, known: Knowledge, points: Enclosure, sample: Sample) -> Knowledge:
        estimate = self._kalman.projected(self._kalman.start(points, known.parameters), points)
        loads, theta = self._model.scale_loads(sample.loads), estimate.mean[self._model.theta]
        return Knowledge(points.region, theta, estimate, points if self._bounds else None, loads)

    def _followed(self, last: Enclosure, u: Array, reading: Array, doubt: int) -> Enclosure | None:
        reach, model, points = self._reach, self._model, None
        for _ in range(_REPEATS):
            if (following := self._unseen(last, u, doubt)) is None:
                return points
            if not np.isfinite((seen := reach.read(following, reading)).half).all():
                return points
            points = reach.corrected(seen, reading).rows(slice(self._size))
            held = slice(model.theta.start, None)
            if doubt or not (points.half[held] < _SHRUNK * last.half[held]).any():
                break
            low, high = last.low.copy(), last.high.copy()
            low[held], high[held] = points.low[held], points.high[held]
            last = replace(last, low=low, high=high, region=points.region)
        return points

    def _unseen(self, last: Enclosure, u: Array, doubt: int) -> Enclosure | None:
        """The set after one sample, or after up to ``doubt`` more."""
        sets = [self._reach.advanced(last, u)]
        while sets[-1] is not None and len(sets) <= doubt:
            sets.append(self._reach.advanced(self._reach.onward(sets[-1], None, self._model.jumps), u))
        if not doubt or sets[-1] is None:
            return sets[-1]
        low, high = np.array([(each.low, each.high) for each in sets if each is not None]).swapaxes(0, 1)
        return Enclosure.box(low.min(axis=0), high.max(axis=0), self._model.theta, sets[-1].region)

    def _first(
        self, region: Region, sample: Sample, stated: dict[int, Any] | None, fresh: bool = False
    ) -> Enclosure | None:
        """The set that a reading gives, with ranges stated for some of the variables and then the rates."""
        model, n, size = self._model, self._model.n, self._size
        noise = model.noise * model.size[model.sensors]
        ranges = [
            (int(row), (y - bound, y + bound))
            for row, y, bound in zip(model.sensors, sample.reading, noise, strict=True)
            if y == y
        ]
        sensed = {row for row, _ in ranges}
        ranges += (stated or {}).items()
        # Sensors on states say the most, then stated bounds, other sensors, and the rates of states without a sensor.
        ranges.sort(key=lambda item: (item[0] >= (n if fresh else model.count), item[0] - model.count in sensed))
        if not fresh:
            ranges.sort(key=lambda item: item[0] not in sensed)

        loads = model.scale_loads(sample.loads[0])
        low, high = np.zeros((2, size + n))
        low[model.u] = high[model.u] = model.scale_input(sample.applied)
        known = fresh & ~np.isnan(loads)
        low[model.d], high[model.d] = np.where(known, loads, model.load_low), np.where(known, loads, model.load_high)
        chosen = [ranges[place] for place in independent(model.motion, model.motion.start, [row for row, _ in ranges])]
        if len(chosen) < n:
            return None
        rows, (low[size:], high[size:]) = [row for row, _ in chosen], np.transpose([pair for _, pair in chosen])

        def states(at: Array) -> Array:
            return (
                matched(model.motion, model.unscaled(at[:, :size]), rows, at[:, size:]) - model.origin[:n]
            ) / model.size[:n]

        if max(rows) < n:
            low[rows], high[rows] = ((side[size:] - model.origin[rows]) / model.size[rows] for side in (low, high))
            points = Enclosure.box(low[:size], high[:size], model.theta, region)
        else:
            causes = Enclosure.box(low, high, model.theta, region)
            if not np.isfinite((plane := enclose(states, causes.middle, causes.half, model.accuracy)).error).all():
                return None
            points = causes.joined(plane).rows([*range(size + n, size + 2 * n), *range(n, size)])
        if not np.isfinite((seen := self._reach.read(points, model.scale_reading(sample.reading))).half).all():
            return points
        try:
            return self._reach.corrected(seen, model.scale_reading(sample.reading)).rows(slice(size))
        except ContradictionError:
            if fresh and self._bounds:
                raise
            return points
