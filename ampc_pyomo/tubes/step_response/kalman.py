"""A Kalman estimate of the unknowns, the unmeasured loads and a bias on each output. Only the cost relies on it."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg import block_diag

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.transfer.response import Dynamics
from ampc_pyomo.tubes.step_response.history import History
from ampc_pyomo.tubes.step_response.model import ResponseModel

# Standard deviations of a sample's change. They keep the filter awake, which removes offset.
_JUMPING = 0.1  # of a load, as a share of half its range, where its rate allows that much
_BIAS = 0.02  # of the bias, as a share of the noise
_MISMATCH = 0.3  # of the bias, as a share of what the loads' uncertain gains add
_LEAST_NOISE = 1e-4  # in typical sizes


@dataclass(frozen=True, eq=False)
class Estimate:
    mean: Array
    covariance: Array


class Filter:
    """The state is the unknowns with their padding, each output's bias, and then the unmeasured loads' states.

    Those are each load's latest values, and the latest effects of each of its channels at their central values.
    """

    def __init__(self, model: ResponseModel, noise: Array) -> None:
        self._model, self._noise, p = model, np.maximum(noise, _LEAST_NOISE), len(noise)
        self.first_bias, self.first_load = model.count + 1, model.count + 1 + p
        self.loads = np.setdiff1d(np.arange(len(model.load_rates)), model.measured)
        parts = [self._realise(j) for j in self.loads]
        A, B, rest = (block_diag(np.zeros((0, 0)), *(part[k] for part in parts)) for k in range(3))
        self._effects = np.hstack([np.zeros((p, 0)), *(part[3] for part in parts)])
        self._transition, self._rest = sparse.csr_array(A), rest
        self.latest = self.first_load + np.cumsum([0, *(len(part[0]) for part in parts)])[:-1]
        self._half = np.ptp(model.load_ranges[self.loads], axis=1) / 2
        steps = np.minimum(model.load_rates[self.loads], _JUMPING * self._half)
        self._pushes = (B * steps) @ (B * steps).T
        self._jumps = (B * model.load_rates[self.loads]) @ (B * model.load_rates[self.loads]).T
        self._wander = (_BIAS * self._noise) ** 2 + sum(
            ((_MISMATCH * step * part[4]) ** 2 for step, part in zip(steps, parts, strict=True)), np.zeros(p)
        )

    def start(self, learns: bool, learned: Estimate | None = None) -> Estimate:
        """At rest. Each unknown and load is uniform in its range, unless the unknowns have been ``learned``."""
        model, first = self._model, self.first_bias
        bias = np.where(model.integrates, 100.0, self._noise**2)
        spread = self._rest * self._half / math.sqrt(3)
        covariance = block_diag(np.eye(first) * learns / 3, np.diag(bias), spread @ spread.T)
        mean = np.concatenate([np.zeros(self.first_load), self._rest @ model.load_ranges[self.loads].mean(axis=1)])
        if learned is not None:
            mean[:first], covariance[:first, :first] = learned.mean[:first], learned.covariance[:first, :first]
        return Estimate(mean, covariance)

    def aged(self, estimate: Estimate, samples: int = 1) -> Estimate:
        mean, covariance, first = estimate.mean.copy(), estimate.covariance.copy(), self.first_load
        if len(self.loads):
            mean[first:], covariance[first:] = self._transition @ mean[first:], self._transition @ covariance[first:]
            covariance[:, first:] = (self._transition @ covariance[:, first:].T).T
            covariance[first:, first:] += samples * self._pushes
        biases = np.arange(self.first_bias, first)
        covariance[biases, biases] += samples * self._wander
        return Estimate(mean, covariance)

    def corrected(self, estimate: Estimate, past: History, reading: Array) -> Estimate:
        """After a scaled reading of each output, with NaN where there is none."""
        seen, p = ~np.isnan(reading), len(reading)
        rows = np.hstack([np.zeros((p, self.first_bias)), np.eye(p), self._effects])
        rows[np.arange(p)[:, None], self._model.unknowns] = past.response[:, 0, 1:-1]
        rows, mean, covariance = rows[seen], estimate.mean, estimate.covariance
        error = (reading - past.response[:, 0, 0])[seen] - rows @ mean
        shared = covariance @ rows.T
        spread = rows @ shared + np.diag((self._noise**2 + past.residual[:, 0] ** 2)[seen] / 3)
        gain = np.linalg.solve(spread, shared.T).T
        covariance = covariance - gain @ shared.T
        return Estimate(mean + gain @ error, (covariance + covariance.T) / 2)

    def outlook(self, last: int) -> Array:
        """What takes the loads' states to their effects in 0 to ``last`` samples: steps × outputs × states."""
        rows, turned = [self._effects], self._transition.T.tocsr()
        for _ in range(last):
            rows.append((turned @ rows[-1].T).T)
        return np.array(rows)

    def _realise(self, j: int) -> tuple[Array, Array, Array, Array, Array]:
        """For one load: the transition, the columns for a change and for rest, the effects, and their uncertainty."""
        model, plant = self._model, self._model.plant
        channels = [channel for channel, _ in model.unmeasured if channel.source == list(plant.loads)[j]]
        centre, step = plant.default_parameters, plant.sample_time
        recursions = [_recursion(channel.dynamics(centre), step) for channel in channels]
        kept = max(len(numerator) for numerator, _ in recursions)
        size = kept + sum(max(len(denominator), 1) for _, denominator in recursions)
        A, B, rest = np.eye(size, k=-1), np.eye(size, 1), np.ones((size, 1))
        effects, unsure, first = np.zeros((len(plant.outputs), size)), np.zeros(len(plant.outputs)), kept
        A[0, 0] = 1.0
        for channel, (numerator, denominator) in zip(channels, recursions, strict=True):
            i, order = plant.outputs.index(channel.output), max(len(denominator), 1)
            A[first] = numerator @ A[: len(numerator)]
            A[first, first : first + len(denominator)], B[first] = -denominator, numerator[0]
            if channel.integrating:
                rest[first : first + order, 0] = -step * np.arange(order)
            effects[i, first] = channel.gain.at(centre) / model.output_size[i]
            unsure[i] = np.ptp(channel.gain.range(model.bounds)) / 2 / model.output_size[i] * np.abs(numerator).sum()
            first += order
        return A, B, rest, effects, unsure


def _recursion(dynamics: Dynamics, step: float) -> tuple[Array, Array]:
    """b and a in z(t) + a · (z(t − 1), …) = b · (d(t), d(t − 1), …), which is exact at the samples."""
    poles = [np.exp(-step / lag) for lag in dynamics.time_constants if lag != 0] + [1.0] * dynamics.integrating
    denominator = np.atleast_1d(np.poly(poles)).real
    ages = np.arange(math.ceil(dynamics.dead_time / step) + len(denominator))
    return np.convolve(denominator, np.diff(dynamics.step(step * ages), prepend=0.0))[: len(ages)], denominator[1:]
