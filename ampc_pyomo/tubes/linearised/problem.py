"""One sample's nonlinear problem, from which the QP is posed along any trajectory."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.problem.builder import Frame
from ampc_pyomo.tolerances import FEASIBILITY
from ampc_pyomo.tubes.linearised.block import Data, Linearisation
from ampc_pyomo.tubes.linearised.enclosure import Enclosure
from ampc_pyomo.tubes.linearised.look_ahead import WIDEST, LookAhead, Margins, Outlook
from ampc_pyomo.tubes.linearised.model import ScaledModel
from ampc_pyomo.tubes.linearised.terminal import stabilising_gains, steady_signals, steady_states, tail_weight

_LIFTED = 1e3  # typical sizes: the side of a limit that is not in force
_STEEPEST = 1e6  # a trial plan with a steeper slope, in typical sizes, has left the model's range
_CONSERVED = 3  # so many conserved quantities may take any steady value; more stay as the plan ends
_CHEAPEST_MOVE = 1e-2  # in the tail, as a share of the weight on the input itself


@dataclass(frozen=True, eq=False)
class Problem:
    """In scaled units. A *trajectory* has a row for each step: its input, and the states that this leads to.

    Args:
        look_ahead: None for ordinary NMPC, which has no back-offs and no check.
        hard: The last step at which hard limits are hard.
        points: The estimated states, last input and parameters, with the loads that are expected at each step.
        push: The estimated disturbance.
        held: At each step the inputs that are given, and NaN for the others.
        committed: Whether the first input has been applied already.
        setpoints: For each signal at each step, or NaN.
        guess: The trajectory to start from. ``warm`` says whether it is a plan.
        seen: The set at the latest reading. ``now`` is that with the coming sample's parameters and loads.
    """

    model: ScaledModel
    frame: Frame
    look_ahead: LookAhead | None
    hard: int
    points: Array
    push: Array
    held: Array
    committed: bool
    setpoints: Array
    guess: Array
    warm: bool
    seen: Enclosure | None
    now: Enclosure | None

    def defect(self, trajectory: Array) -> float:
        """The most by which the model misses a trajectory's next state; infinite where it cannot be integrated."""
        misses = np.abs(self.model.advance(self.along(trajectory)) + self.push - trajectory[:, self.model.m :])
        return float(misses.max()) if np.isfinite(misses).all() else np.inf

    def along(self, trajectory: Array) -> Array:
        """The point from which each step starts."""
        model, points = self.model, self.points.copy()
        points[1:, model.x], points[:, model.u] = trajectory[:-1, model.m :], trajectory[:, : model.m]
        return points

    @np.errstate(all="ignore")
    def posed(self, trajectory: Array, damping: float, extra: Array | float = 0.0) -> Data | None:
        """The QP about a trajectory, with ``extra`` back-offs; or None where the model has no usable slopes."""
        model, points, free = self.model, self.along(trajectory), np.isnan(self.held)
        n, size = model.n, model.n + model.m
        following, slopes = model.linearise(points)
        ends = np.vstack([self.points[:1], points])
        ends[1:, model.x] = trajectory[:, model.m :]
        values, gradients = model.variables(ends)
        if not np.isfinite(following.sum() + slopes.sum() + values.sum() + gradients.sum()):
            return None
        if np.abs(slopes).max() > _STEEPEST:
            return None
        following, gains = following + self.push, stabilising_gains(slopes[:, :, :size], free)
        steady, reference, terminal = self._tail(
            points[-1, :size], following[-1], slopes[-1, :, :size], ends[-1, :size], values[-1], gradients[-1, :, :size]
        )

        side = np.repeat(model.limits.bound[None], len(points) + 2, axis=0)
        margins = Margins.none(len(points), self.hard, len(model.limits.bound))
        if self.look_ahead is not None and self.now is not None:
            slack = model.limits.bound - values[1:] @ model.limits.F.T - points[:, model.u] @ model.limits.G.T
            margins = self.look_ahead.margins(self.now, points, self.push, slopes, gradients[1:], slack, free[-1])
            side[1:-1] -= margins.back_offs
            side[-1] -= margins.back_offs[self.hard - 1]
            side[0] -= np.where(self._mixed, self._present - model.limits.F @ values[0] + 2 * FEASIBILITY, 0.0)
        elif self.look_ahead is not None:
            side -= WIDEST * ~model.on_inputs
        side[: self.hard + 1] -= extra
        side[self._lifted] = _LIFTED
        part = Linearisation(
            model,
            self.hard,
            self.weight,
            _with_constant(slopes[:, :, :size], points[:, :size], following),
            _with_constant(gradients[1:, n:, :size], ends[1:, :size], values[1:, n:]),
            _with_constant(gains, points[:, :n], points[:, model.u]),
            free.astype(float),
            self.points[0, model.u],
            steady,
            reference,
            terminal,
            np.array([damping * model.cost_size]),
            side,
            margins.reserve,
            margins.cushion,
            margins.near,
        )
        is_finite = all(np.isfinite(numbers).all() for numbers in (gains, steady, terminal, side, margins.reserve))
        return Data(self.frame, values[0], part) if is_finite else None

    def check(self, trajectory: Array) -> tuple[Outlook | None, Array]:
        """The look-ahead under a trajectory's inputs, and by how much it breaks each hard limit at each step."""
        model, limits = self.model, self.model.limits
        inputs = trajectory[np.minimum(np.arange(self.hard + 1), len(trajectory) - 1), : model.m]
        if (
            self.look_ahead is None
            or self.now is None
            or (outlook := self.look_ahead.outlook(self.now, inputs)) is None
        ):
            return None, np.zeros(0)
        excess = outlook.reach + inputs @ limits.G.T - limits.bound
        excess[0] = np.where(self._mixed, self._present + limits.G @ inputs[0] - limits.bound, -np.inf)
        excess[len(trajectory) :, self._mixed] = -np.inf  # no input is planned there
        return outlook, np.where(limits.hard & ~model.on_inputs & ~self._lifted[: self.hard + 1], excess, -np.inf)

    @cached_property
    def obstacle(self) -> str:
        """Why no plan can be shown to keep the limits, if that is so."""
        if self.look_ahead is None:
            return ""
        if self.now is None:
            return "the bounds on the state have been lost"
        natural, F = self.model.natural, self.model.natural.F[:, self.model.x]
        beyond = np.minimum(F * self.now.low[self.model.x], F * self.now.high[self.model.x]).sum(axis=1) - natural.bound
        return f"the state is already beyond the limit {natural.names[beyond.argmax()]}" if (beyond > 0).any() else ""

    @cached_property
    def weight(self) -> Array:
        """A signal that has a setpoint and no weight gets that of a typical state."""
        bare = ~np.isnan(self.setpoints[0]) & (self.model.weight.diagonal() == 0)
        return self.model.weight + np.diag(self.model.cost_size * bare)

    @cached_property
    def _ramps(self) -> bool:
        """Whether a setpoint is still on its way where the plan ends, so that no steady state is to be aimed at."""
        changes = np.nan_to_num(np.diff(self.setpoints[-4:-1, : self.model.count], axis=0))
        return len(changes) == 2 and bool(changes.all(axis=0).any())

    @cached_property
    def _mixed(self) -> Array:
        return np.logical_and(self.model.limits.G.any(axis=1), ~self.model.on_inputs)

    @cached_property
    def _present(self) -> Array:
        if self.look_ahead is None or self.seen is None or not self._mixed.any():
            return np.zeros(len(self._mixed))
        return np.nan_to_num(self.look_ahead.present(self.seen), nan=_LIFTED)

    @cached_property
    def _lifted(self) -> Array:
        """The limits, at each step, that speak only of inputs that are given."""
        free = np.isnan(self.held)[np.minimum(np.arange(len(self.held) + 2), len(self.held) - 1)]
        lifted = self.model.on_inputs & ~(free @ (self.model.limits.G != 0).T)
        lifted[0] |= self.committed
        return lifted

    def _tail(
        self, start: Array, following: Array, motion: Array, end: Array, values: Array, gradients: Array
    ) -> tuple[Array, Array, Array]:
        """The steady states, the references and the terminal weight, from the plan's last sample and its variables."""
        model, free, tracked = self.model, np.isnan(self.held[-1]), self.weight.diagonal() > 0
        movable = np.concatenate([np.ones(model.n, dtype=bool), free])
        shift, directions = steady_states(
            motion, following - start[model.x], movable, model.m + min(model.n, _CONSERVED)
        )
        signals, weight = np.vstack([gradients, np.eye(len(start))[model.u]])[tracked], self.weight[tracked][:, tracked]
        reference = self.setpoints[:, tracked]
        if np.isnan(reference[-1]).any():
            low, high = model.low[tracked], model.high[tracked]
            steady = np.concatenate([values, end[model.u]])[tracked] + signals @ (start + shift - end)
            aims = steady_signals(steady, signals @ directions, reference[-1].clip(low, high), weight)
            reference = np.where(np.isnan(reference), aims.clip(low, high), reference)
        moves = model.move_weight + _CHEAPEST_MOVE * model.weight[model.count :, model.count :]
        terminal = model.cost_size * tail_weight(
            motion, signals.T @ weight @ signals / model.cost_size, moves / model.cost_size, free
        )
        return np.column_stack([directions, start + shift]), reference, 0 * terminal if self._ramps else terminal


def resting(model: ScaledModel, points: Array) -> Array:
    """The trajectory that stays at the first point."""
    return np.tile(np.append(points[0, model.u], points[0, model.x]), (len(points), 1))


def _with_constant(slopes: Array, points: Array, values: Array) -> Array:
    return np.concatenate([slopes, values[:, :, None] - slopes @ points[:, :, None]], axis=2)
