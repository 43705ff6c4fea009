"""How far the plant can stray from the plan: estimated by slopes to pose the QP, then checked on the model itself."""

from dataclasses import dataclass

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.tubes.linearised.enclosure import Enclosure
from ampc_pyomo.tubes.linearised.reach import Reach

STEPS = 3
_GROWTH = 0.2  # past the look-ahead, feedback is trusted to keep a back-off's growth to this share a step
_FOLLOWED = 24  # steps; later back-offs are the last one's
# The inputs keep twice what would undo the look-ahead's spread, up to a share of their ranges, from this step on.
_NEED, _RESERVE, _RAMP = 2.0, 0.1, 5
_MARGIN = 1.1  # room for curvature, so that most plans pass the check at once
WIDEST = 0.25  # typical sizes: the largest back-off that slopes alone may ask for


@dataclass(frozen=True, eq=False)
class Outlook:
    """For now and each step of the look-ahead: the most that F v can be in each limit, and the states' bounds."""

    reach: Array
    low: Array
    high: Array


@dataclass(frozen=True, eq=False)
class Margins:
    """A column for each limit. The block's ``Linearisation`` says what the last three mean.

    Args:
        back_offs: At steps 1 to N.
    """

    back_offs: Array
    reserve: Array
    cushion: Array
    near: Array

    @classmethod
    def none(cls, horizon: int, hard: int, limits: int) -> "Margins":
        return cls(*(np.zeros(shape) for shape in ((horizon, limits), (horizon, limits), (hard, limits), limits)))


class LookAhead:
    def __init__(self, reach: Reach, horizon: int) -> None:
        self._reach, self._model = reach, (model := reach.model)
        self.steps, self._followed, size = min(STEPS, horizon), min(_FOLLOWED, horizon), len(model.point_size)
        self._rows = np.zeros((len(model.limits.names), size + len(model.watched)))
        used = np.concatenate([np.arange(model.n), model.n + model.watched])
        self._rows[:, reach.place[used]] = model.limits.F[:, used]
        # What changes anew at each step, by its place in a point: disturbances, drifting parameters and loads.
        self._changing = np.flatnonzero(
            np.concatenate([model.disturbance, np.zeros(model.m), model.drift, np.ones(len(model.jumps))])
        )

    def margins(
        self, now: Enclosure, points: Array, push: Array, motion: Array, variables: Array, slack: Array, free: Array
    ) -> Margins:
        """Those of a plan, from its slopes.

        Args:
            points: The plan's, of which the first holds the estimate.
            push: The disturbance that it expects.
            motion: The slopes of its next states.
            variables: The slopes of its variables at the end of each sample.
            slack: What it leaves of each limit at each step.
            free: Which inputs the controller moves.
        """
        model, changing, count = self._model, self._changing, self._followed
        n, size, width = model.n, points.shape[1], len(changing)
        # A column for each entry of the first point, and then for each change at each step.
        point, effects = np.eye(size, size + count * width), np.empty((count, size, size + count * width))
        point[model.d] = 0.0
        pushed, own = changing[changing < n], changing[changing >= n]
        for l in range(count):
            if width:
                columns = size + l * width + np.arange(width)
                point[n:, size:] = 0.0
                point[own, columns[len(pushed) :]] = 1.0
            point[:n] = motion[l] @ point
            if width:
                point[pushed, columns[: len(pushed)]] = 1.0
            effects[l] = point
        rows = (model.limits.F @ variables[:count] @ effects).reshape(-1, point.shape[1])
        gains = free * rows[:, model.u].reshape(count, -1, model.m)[: self.steps]
        rows[:, model.u] = 0.0
        reach = now.span(rows[:, :size])[1] - rows[:, :size] @ points[0]
        if width:
            low, high = (side[:, changing].ravel() for side in self._changes(now, points[:count], push))
            reach += np.maximum(rows[:, size:] * low, rows[:, size:] * high).sum(axis=1)
        steps = np.arange(1, count + 1)[:, None]
        spread = (
            _MARGIN * reach.reshape(count, -1).clip(min=0.0) + 2 * np.minimum(steps, self.steps) * model.accuracy.max()
        )
        spread *= ~model.on_inputs
        first, steps = np.minimum(spread[: self.steps], WIDEST), np.arange(1, len(points) + 1)[:, None]
        largest, ramp = first.max(axis=0), np.minimum(steps - 1, _RAMP) / _RAMP
        back_offs = np.minimum(largest * (1 + _GROWTH * np.minimum(steps - self.steps, _FOLLOWED)), WIDEST)
        back_offs[: self.steps] = first

        # A plan that rides a limit with its inputs saturated cannot answer a surprise. The reserve must be able to
        # undo the look-ahead's spread; and, as it ramps up, all that the later back-offs leave to feedback.
        ramped, later = np.zeros((n + model.m, model.m)), np.empty((count, n + model.m, model.m))
        for l in range(count):
            ramped[n:] = np.diag(ramp[l] * free)
            ramped[:n] = motion[l, :, : n + model.m] @ ramped
            later[l] = ramped
        later = model.limits.F @ variables[:count, :, : n + model.m] @ later
        left = (spread - back_offs[:count]).clip(min=0.0)
        near = _nearness(slack.min(axis=0), back_offs[-1])
        needs = (
            near[:, None] * _undoing(gains, (np.abs(gains).max(axis=0) ** 2).sum(axis=1), largest),
            _nearness(slack[:count], spread)[..., None] * _undoing(later, (later**2).sum(axis=2), left),
        )
        up, down = (np.minimum((sign * np.vstack(needs)).max(axis=(0, 1), initial=0.0), _RESERVE) for sign in (1, -1))
        reserve = np.maximum(model.limits.G, 0) @ up + np.maximum(-model.limits.G, 0) @ down
        # While a reserve is being spent, the plan keeps a further spread from its limits for a surprise to use up.
        held = (reserve > 0) & model.on_inputs & ~model.limits.previous.any(axis=1)
        pressed = np.clip(1 - slack[0, held] / reserve[held], 0, 1).max(initial=0.0)
        kept = np.minimum((1 + pressed) * largest, WIDEST)
        back_offs[self.steps :] = np.maximum(back_offs[self.steps :], kept)
        return Margins(back_offs, ramp * reserve, pressed * (kept - first), np.ceil(near) * ~model.on_inputs)

    def present(self, points: Enclosure) -> Array:
        """The most that F v can be in each limit at the latest reading."""
        return self._reach.observed(points).span(self._rows)[1]

    def outlook(self, now: Enclosure, inputs: Array) -> Outlook | None:
        """Under these inputs, by sampling the model. None where it cannot be evaluated throughout."""
        reach, model = self._reach, self._model
        sets, rows = [now], [np.full(len(self._rows), -np.inf)]
        for l in range(self.steps):
            start = reach.onward(sets[-1], None, np.zeros_like(model.jumps)) if l else now
            if (following := reach.advanced(start, inputs[l])) is None:
                return None
            sets.append(following)
            rows.append(reach.observed(following).span(self._rows)[1])
        if np.isnan(rows).any():
            return None
        return Outlook(
            np.array(rows),
            np.array([each.low[model.x] for each in sets]),
            np.array([each.high[model.x] for each in sets]),
        )

    def _changes(self, now: Enclosure, points: Array, push: Array) -> tuple[Array, Array]:
        """The least and the most by which each can differ from the plan's, at each step."""
        model, steps = self._model, np.arange(len(points))[:, None]
        low, high = np.zeros((2, *points.shape))
        low[:, model.x], high[:, model.x] = -model.disturbance - push, model.disturbance - push
        high[:, model.theta] = np.minimum(steps * model.drift, 2.0)
        low[:, model.theta], moved = -high[:, model.theta], steps * np.where(model.jumps, 0.0, model.load_rate)
        low[:, model.d] = np.maximum(now.low[model.d] - moved, model.load_low) - points[:, model.d]
        high[:, model.d] = np.minimum(now.high[model.d] + moved, model.load_high) - points[:, model.d]
        return low, high


def _nearness(slack: Array, spread: Array) -> Array:
    return np.clip(3 - slack / (spread + 1e-12), 0, 1)


def _undoing(gains: Array, strength: Array, spread: Array) -> Array:
    """Each input's part in the least move that undoes a spread."""
    return -gains * (_NEED * spread / (strength + spread**2 + 1e-24))[..., None]
