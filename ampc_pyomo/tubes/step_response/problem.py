"""The numbers of problem P at one sample."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.tubes.step_response.frame import Frame
from ampc_pyomo.tubes.step_response.history import History
from ampc_pyomo.tubes.step_response.membership import Membership, widened

_FOR_EVER = 1e12  # samples


@dataclass(frozen=True, eq=False)
class Forecast:
    """The estimated plant: its outputs at each step if no input moves, and its responses by age, output and input.

    ``steady`` and ``gains`` are the same at rest. For an integrating output they give its slope.
    """

    free: Array
    steps: Array
    steady: Array
    gains: Array


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """Output i at step l is response[i, l] · (1, ξ), with what the moves add, for a ξ in the polytope [i, l].

    That polytope is {ξ : |normals[i] · ξ − middle[i, l]| ≤ radius[i, l]}. Each robust row must stay below its side.
    ``bases`` are where the LPs may start: each output's for its largest and its least value.
    """

    response: Array
    normals: Array
    middle: Array
    radius: Array
    sides: Array
    bases: Indices


@dataclass(frozen=True, eq=False)
class ProblemData:
    """All that problem P is stated from, in scaled units. A row whose side is infinite is waived.

    Args:
        last: The input that acted until now.
        pinned: The moves that are no decisions, and NaN for the others.
        reference: For the outputs, at each step.
        target: For the inputs. The last of the horizon is drawn to it by the weights ``pull``, besides R.
    """

    frame: Frame
    last: Array
    pinned: Array
    forecast: Forecast
    reference: Array
    target: Array
    pull: Array
    exact_sides: Array
    predicted_sides: Array
    uncertainty: Uncertainty | None

    @cached_property
    def prediction(self) -> Array:
        """What takes the moves, flat, to the changes of the predicted outputs: steps × outputs × moves."""
        frame, (steps, p, m) = self.frame, self.forecast.steps.shape
        matrix = np.zeros((steps, p, frame.moves, m))
        matrix[:, :, : frame.horizon] = self.forecast.steps[frame.ages[:, : frame.horizon]].swapaxes(1, 2)
        return matrix.reshape(steps, p, -1)

    @cached_property
    def cost(self) -> tuple[Array, Array, float]:
        """H, g and c in the cost x·Hx + 2g·x + c of the moves x, without the prices of excesses."""
        frame, N, size = self.frame, self.frame.horizon, self.frame.horizon * len(self.last)
        error, miss, counts = self.forecast.free - self.reference, self.last - self.target, frame.output_counts
        prediction = self.prediction[:, :, :size]
        weighted = (counts[:, None, None] * (frame.Q @ prediction)).reshape(-1, size)
        hessian, gradient = frame.hessian.copy(), np.zeros(len(frame.hessian))
        hessian[:size, :size] += weighted.T @ prediction.reshape(-1, size)
        if self.pull.any():
            hessian[:size, :size] += np.tile(np.diag(self.pull), (N, N))
        gradient[:size] = (
            error.ravel() @ weighted + (np.outer(frame.held_counts, frame.R @ miss) + self.pull * miss).ravel()
        )
        constant = counts @ (error @ frame.Q * error).sum(axis=1) + frame.held_counts[0] * miss @ frame.R @ miss
        return hessian, gradient, float(constant + self.pull @ miss**2)

    def excesses(self, moves: Array) -> Array:
        """By how much the estimated plant breaks each predicted row under these moves, flat."""
        rows, outputs = self.frame.predicted, self.forecast.free + self.prediction @ moves
        values = (self.frame.F[rows.limit] * outputs[rows.step]).sum(axis=1) + rows.inputs @ moves
        return (values - self.predicted_sides).clip(min=0)


def free_tube(frame: Frame, past: History, known: Membership) -> tuple[Array, Array, Array, Array, Array]:
    """If no input moves: the response, the polytopes' middles and radii, and the margins above and below.

    They run over the outputs, and over the steps up to the one that stands for all later ones.
    """
    model, last = frame.model, frame.last
    response = np.concatenate([model.extended(past.response, past.slope, last), past.response[:, -1:]], axis=1)
    later = min(last + 1, model.last_age)
    change = np.abs(past.response[:, later:] - past.response[:, -1:]).sum(axis=2) + past.residual[:, later:]
    residual = np.column_stack(
        [model.faded(past.residual, last), change.max(axis=1) * model.decay ** (last + 1 - later)]
    )
    steps, for_ever = np.append(np.arange(last + 1.0), _FOR_EVER), frame.guarantee == "always"
    if not for_ever:
        residual[:, 1:] += model.unsettled[:, None]
    middle, radius = widened(model, known, steps, np.outer(model.drift if for_ever else model.steady_drift, steps))
    above, below = _measured_loads(frame, past, steps) if len(past.loads) else (0.0, 0.0)
    return response, middle, radius, residual + above, residual + below


def planned_response(frame: Frame, free: Array, moves: Array) -> Array:
    """A response of ``free_tube`` with the moves' own added."""
    (p, m, steps, size), last = frame.robust_basis.shape, frame.last
    each = (moves @ frame.robust_basis.reshape(p, m, -1)).reshape(p, len(moves), steps, size)
    response = free.copy()
    for s in range(len(moves)):
        response[:, s : last + 1] += each[:, s, : last + 1 - s]
    response[:, -1] += each[:, :, -1].sum(axis=1)
    return response


def _measured_loads(frame: Frame, past: History, steps: Array) -> tuple[Array, Array]:
    """How far the measured loads' future values can raise and lower each output at each step."""
    model, measured = frame.model, frame.model.measured
    low, high = model.load_ranges[measured].T
    rates = np.where(model.jumps[measured] & (frame.guarantee != "always"), 0.0, model.load_rates[measured])[:, None]
    up, down, error = (high - past.loads)[:, None], (past.loads - low)[:, None], past.load_error[:, None]
    ages = (steps - 1).clip(0, model.last_age).astype(int)
    rise, fall = model.rise[..., ages] * (steps > 0), model.fall[..., ages] * (steps > 0)
    summed = model.peak.cumsum(axis=2)[..., ages] * (steps > 0) + (steps - 1 - ages).clip(min=0) * model.peak[..., -1:]
    by_rate = error * (rise + fall) + rates * summed
    highest, lowest = np.minimum(up * rise + down * fall, by_rate), -np.minimum(down * rise + up * fall, by_rate)
    effects = model.load_gains[:, None, :, :, None] * np.array([lowest, highest])
    return effects.max(axis=(0, 1)).sum(axis=1), -effects.min(axis=(0, 1)).sum(axis=1)
