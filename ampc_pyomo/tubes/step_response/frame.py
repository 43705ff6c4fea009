"""What problem P keeps from one sample to the next: its horizons, weights and rows."""

from dataclasses import dataclass

import numpy as np

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.errors import InputError
from ampc_pyomo.tolerances import BACK_OFF
from ampc_pyomo.tubes.protocol import Task
from ampc_pyomo.tubes.step_response.model import ResponseModel

_SETTLED = 0.05  # outputs are predicted until a response has this share of its change left
_RETREAT = 6  # moves after the horizon, which only have to bring the plant to safety
_LOOK_AHEAD = 2  # samples after the first that a move is sure to reach
_RAMP_SAMPLES = 10  # an integrating output is predicted for at least so many samples after the last move
_UNREACHED = 1e9  # in typical sizes: a limit so far away is none
_MAX_ENTRIES = 3e7  # in the matrix from moves to outputs
_MAX_MOVES = 2000

# Prices for a squared miss of one typical size, in units of the costliest signal's weight.
SOFT_PRICE, RELAXED_PRICE = 1e3, 1e5
_RETREAT_PRICE = 1e-2  # of the input's own weights
_PULL = 0.05  # on an input's distance from its setpoint, as a share of what moving it costs


@dataclass(frozen=True, eq=False)
class Rows:
    """Limits at steps. ``inputs`` takes the plan's moves, flat, to the part of each row that the inputs add."""

    limit: Indices
    step: Indices
    inputs: Array


class Frame:
    """P in scaled units. Limit k reads F[k]·y + G[k]·u + previous[k]·u₋₁ ≤ bound[k].

    The plan has ``moves`` moves. The cost sees the first ``horizon`` of them, and predicts the outputs up to step
    ``last``; step ``last`` + 1 stands for all later ones. There are three kinds of row:

    - ``exact``: the hard limits on inputs alone;
    - ``robust``: the other hard limits, for every plant in the set;
    - ``predicted``: limits on the estimated plant, which yield at a price. They are the soft limits, and the hard ones
      where no robust row binds the costed plan.

    ``guarantee`` is ``"always"``, ``"look_ahead"`` or ``"none"``.
    """

    def __init__(self, task: Task, model: ResponseModel, guarantee: str) -> None:
        self.model, self.guarantee, self.horizon = model, guarantee, task.horizon
        self._scale_limits(task)
        m = len(model.input_size)
        on_outputs = self.F.any(axis=1)
        self.moves = self.horizon + _RETREAT * (guarantee == "always" and bool((self.hard & on_outputs).any()))
        self.last = self.moves + self._find_lags()
        if self.moves * m > _MAX_MOVES or self.last * (len(self.F) + self.F.shape[1]) * self.moves * m > _MAX_ENTRIES:
            problem = f"makes {self.moves * m} moves, predicted for {self.last} samples, which is too large a problem"
            raise InputError("controller.horizon", f"{problem}; shorten it, or raise plant.sample_time")
        # Entry [l, s] is the age at step l of the move at step s.
        self.ages = (np.arange(self.last + 1)[:, None] - np.arange(self.moves)).clip(min=0)
        self.basis = model.extended(model.basis[:, :m], model.slopes[:, :m], self.last)
        self._weigh(task)
        self._list_rows(on_outputs)
        if len(self.robust.limit):
            self._tabulate_robust_rows()

    def _scale_limits(self, task: Task) -> None:
        plant, model, rows = task.plant, self.model, task.limits.rows(task.plant)
        parts = rows.state * model.output_size, rows.input * model.input_size, rows.previous * model.input_size
        unit = np.abs(np.hstack(parts)).max(axis=1, initial=0.0)
        bound = -rows.excess(plant.x_operating, plant.u_operating, plant.u_operating) / unit
        kept = bound < _UNREACHED
        self.F, self.G, self.previous = ((part / unit[:, None])[kept] for part in parts)
        self.bound, self.unit, self.hard = bound[kept], unit[kept], rows.penalty[kept] == 0
        self.names = tuple(name for name, keep in zip(rows.names, kept, strict=True) if keep)
        self._penalty = rows.penalty[kept] * self.unit**2

    def _find_lags(self) -> int:
        """Find when a move can first act on each limit, and when one surely has. Returns the settling time."""
        model, m = self.model, len(self.model.input_size)
        ages, centre = np.arange(model.last_age + 1), model.basis[:, :m, :, 0]
        spread = np.abs(model.basis[:, :m, :, 1:]).sum(axis=3) + model.residual[:, :m]
        acts = np.abs(centre) + spread > 0
        first = np.where(acts.any(axis=2), acts.argmax(axis=2), model.last_age).min(axis=1)
        latest = np.full(len(first), model.last_age)
        self.delays = np.ones(len(first), dtype=int)  # the longest of each output's, in samples
        for channel, _ in model.known:
            if channel.source in model.plant.inputs:
                i, longest = (
                    model.plant.position(channel)[0],
                    channel.dynamic_ranges(model.bounds).get("dead_time", (0, 0))[1],
                )
                delay = int(longest / model.plant.sample_time) + 1
                latest[i], self.delays[i] = min(latest[i], delay), max(self.delays[i], delay)
        # An output that no input reaches can only be watched.
        first, latest = (np.where(acts.any(axis=(1, 2)), steps, 1) for steps in (first, latest))
        self.lags, self._sure = (
            np.where(self.G.any(axis=1), 0, np.where(self.F != 0, steps, model.last_age).min(axis=1))
            for steps in (first, latest)
        )
        slopes = model.slopes[:, :m, None]
        transient = model.basis[:, :m] - model.basis[:, :m, -1:] + (model.last_age - ages)[:, None] * slopes
        change = np.abs(transient).sum(axis=3) + model.residual[:, :m]
        # From each age on, a response lies within this of its asymptote.
        self._envelope = np.maximum.accumulate(change[..., ::-1], axis=2)[..., ::-1]
        settling = (
            (
                self._envelope
                > _SETTLED * self._envelope[..., 1:2].clip(min=np.abs(centre[..., -1:]) * ~slopes.any(axis=3))
            )
            .sum(axis=2)
            .max()
        )
        ramping = (self.horizon + _RAMP_SAMPLES + self.delays.max()) * model.integrates.any()
        return int(max(settling, ramping, self.delays.max() + _LOOK_AHEAD))

    def _weigh(self, task: Task) -> None:
        """The cost's weights. That on the inputs is moves · hessian · moves, with the last input at its target."""
        model, N, M = self.model, self.horizon, self.moves
        self.Q = task.Q * np.outer(model.output_size, model.output_size)
        self.R, self.S = (weight * np.outer(model.input_size, model.input_size) for weight in (task.R, task.S))
        own, reached = (self.R + self.S).diagonal(), self.basis[:, :, self.delays.max() + _LOOK_AHEAD, 0]
        self.cost_size = max(self.Q.diagonal().max(), own.max())
        self.pull = _PULL * (own + (reached.T @ self.Q @ reached).diagonal())
        self.retreat = np.maximum(_RETREAT_PRICE * own, 1e-7 * self.cost_size)
        # The last prediction stands for the rest of the response, and the last input is held until then.
        self.output_counts = np.concatenate([[0.0], np.ones(self.last - 1), [1 + (self.last - M) / 3]])
        self.input_counts = np.append(np.ones(N - 1), self.last - N + 1)
        self.held_counts = self.input_counts[::-1].cumsum()[::-1]
        self.hessian = np.kron(np.diag(np.arange(M) >= N), np.diag(self.retreat))
        later = self.held_counts[np.maximum.outer(np.arange(N), np.arange(N))]
        self.hessian[: N * len(own), : N * len(own)] = np.kron(later, self.R) + np.kron(np.eye(N), self.S)
        self.prices = np.where(self.hard | np.isinf(self._penalty), SOFT_PRICE * self.cost_size, self._penalty)

    def _list_rows(self, on_outputs: Array) -> None:
        N, last = self.horizon, self.last
        exact, robust, predicted = [], [], []
        for k, (lag, sure) in enumerate(zip(self.lags.tolist(), self._sure.tolist(), strict=True)):
            if not on_outputs[k]:
                exact += [(k, l) for l in range(self.moves) if self.hard[k]]
                predicted += [(k, l) for l in range(N) if not self.hard[k]]
            elif not self.hard[k] or self.guarantee == "none":
                predicted += [(k, l) for l in range(lag, last + 1)]
            else:
                steps = range(last + 2) if self.guarantee == "always" else range(lag, sure + _LOOK_AHEAD + 1)
                robust += [(k, l) for l in steps]
                spaced = np.geomspace(N + lag, last, 6).round().astype(int).tolist()
                predicted += [(k, l) for l in sorted({*spaced, *range(lag, N + lag)})]
        self.exact, self.robust = self._rows(exact, self.moves), self._rows(robust, self.moves)
        self.predicted = self._rows(predicted, N)
        # Limits are tightened a little more at each step, so that a shifted plan has room for rounding.
        mixed = np.count_nonzero(self.G, axis=1) > 1
        self.exact_back_off = (BACK_OFF * (self.exact.step + mixed[self.exact.limit])).clip(
            max=self.bound[self.exact.limit] / 2
        )
        self.robust_back_off = (BACK_OFF * (1 + self.robust.step)).clip(max=self.bound[self.robust.limit] / 2)

    def _rows(self, pairs: list[tuple[int, int]], moves: int) -> Rows:
        limit, step = np.reshape(np.array(pairs, dtype=np.intp), (-1, 2)).T
        s = np.where(np.arange(self.moves) < moves, np.arange(self.moves), np.inf)[:, None]
        inputs = self.G[limit, None] * (s <= step[:, None, None]) + self.previous[limit, None] * (
            s < step[:, None, None]
        )
        return Rows(limit, step, inputs.reshape(len(limit), self.moves * self.G.shape[1]))

    def _tabulate_robust_rows(self) -> None:
        """A robust row is a sum of terms, one for each of its outputs, and of ``margins`` times the moves' sizes."""
        model, rows, m, last = self.model, self.robust, len(self.model.input_size), self.last
        self.term_output, self.term_row = np.nonzero(self.F[rows.limit].T)
        self.term_factor, self.term_step = self.F[rows.limit[self.term_row], self.term_output], rows.step[self.term_row]
        self.robust_basis = np.concatenate([self.basis, model.basis[:, :m, -1:]], axis=2)
        self.robust_ages = np.vstack([self.ages, np.full(self.moves, last + 1)])
        residual = model.faded(model.residual[:, :m], last)[:, :, self.ages]
        envelope = model.faded(self._envelope, last + 1)[:, :, None, last + 1 - np.arange(self.moves)]
        bounds = np.concatenate([residual, envelope], axis=2).transpose(0, 2, 3, 1)
        self.margins = np.zeros_like(rows.inputs)
        terms = bounds[self.term_output, self.term_step].reshape(len(self.term_row), -1)
        np.add.at(self.margins, self.term_row, np.abs(self.term_factor)[:, None] * terms)
