"""The best guess of the state, the parameters and a constant disturbance. Costs use it, and safety never does."""

from dataclasses import dataclass

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.estimation.state_set import Box, StateSet
from ampc_pyomo.plant.family import affine
from ampc_pyomo.plant.sensed import SensedPlant

_UNIFORM = 1 / 3  # the variance of what is spread evenly over ±1
_BIAS_PACE = (
    0.1  # the constant disturbance wanders by this share of the bound per step, so an offset fades in some twenty
)
_JUMP = 0.3  # of its half-range: what a load without a rate is expected to move per step
_LEAST = 1e-7  # exact sensors and models count as this uncertain, which keeps the covariance positive
_LEAST_SHARE = 1e-3  # of the noise: the least disturbance assumed, so that the filter never stops listening


@dataclass(frozen=True, eq=False)
class Gaussian:
    """Of (x, θ, b), where b is the constant disturbance on each of the user's states."""

    mean: Array
    covariance: Array


class KalmanFilter:
    """An extended Kalman filter of x⁺ = A(θ) x + B(θ) u + offset(θ) + b + w. Without ``learns``, θ stays."""

    def __init__(self, sensed: SensedPlant, learns: bool) -> None:
        plant = self._plant = sensed.plant
        n, p, own = len(plant.states), plant.prior.dimension, plant.measured - len(sensed.loads)
        self.state, self.theta, self.bias = slice(n), slice(n, n + p), slice(n + p, n + p + own)
        self._n, self._own, self._learns = n, own, learns
        self._C, self._noise = np.pad(sensed.C, ((0, 0), (0, p + own))), _UNIFORM * sensed.noise**2 + _LEAST**2
        self._least = _LEAST + _LEAST_SHARE * sensed.noise.max()
        self._wander = np.zeros(n + p + own)
        # A load or a parameter that moves steadily goes further than a random walk with the same steps.
        self._wander[sensed.loads] = np.minimum(plant.disturbance[sensed.loads], _JUMP) ** 2 + _LEAST**2
        self._wander[self.theta] = learns * (3 * plant.drift) ** 2
        self._jacobian = np.eye(n + p + own)
        self._jacobian[:own, self.bias] = np.eye(own)

    def start(self, known: StateSet, theta: Array, box: Box) -> Gaussian:
        spreads = [known.radius, self._learns * box[1], self._plant.disturbance[: self._own]]
        mean = np.concatenate([known.middle, theta, np.zeros(self._own)])
        return Gaussian(mean, np.diag(_UNIFORM * np.concatenate(spreads) ** 2))

    def successor(self, guess: Gaussian, u: Array) -> Array:
        """The state that is expected next."""
        following = affine(
            self._plant.terms @ np.concatenate([guess.mean[self.state], u, [1.0]]), guess.mean[self.theta]
        )
        following[: self._own] += guess.mean[self.bias]
        return following

    def predict(self, guess: Gaussian, u: Array) -> Gaussian:
        plant, n, own = self._plant, self._n, self._own
        point, mean, F = np.concatenate([guess.mean[:n], u, [1.0]]), guess.mean.copy(), self._jacobian.copy()
        mean[:n] = self.successor(guess, u)
        F[:n, :n], F[:n, self.theta] = affine(plant.terms[:, :, :n], mean[self.theta]), (plant.terms[1:] @ point).T
        bound = (plant.disturbance + plant.model_error @ np.abs(point[:-1]))[:own] + self._least
        wander = self._wander.copy()
        wander[:own], wander[self.bias] = _UNIFORM * bound**2, (_BIAS_PACE * bound) ** 2
        covariance = F @ guess.covariance @ F.T
        covariance.flat[:: len(mean) + 1] += wander
        return Gaussian(mean, covariance)

    def correct(self, guess: Gaussian, reading: Array) -> Gaussian:
        if not (read := ~np.isnan(reading)).any():
            return guess
        C, noise, P = self._C[read], self._noise[read], guess.covariance
        innovation = C @ P @ C.T
        innovation.flat[:: len(C) + 1] += noise + 1e-12 * innovation.diagonal()
        gain = np.linalg.solve(innovation, C @ P).T
        kept = -gain @ C
        kept.flat[:: len(P) + 1] += 1.0
        P = kept @ P @ kept.T + (gain * noise) @ gain.T
        return Gaussian(guess.mean + gain @ (reading[read] - C @ guess.mean), (P + P.T) / 2)

    def given(self, guess: Gaussian, theta: Array) -> Gaussian:
        """The guess with these parameters, and with the state and the disturbance that go with them."""
        change, across = theta - guess.mean[self.theta], guess.covariance[:, self.theta]
        if not change.any():
            return guess
        # Along what the filter is already sure of, the rest is left to the next readings.
        spread = across[self.theta] + (change @ change / 9 + _LEAST**2) * np.eye(len(theta))
        mean = guess.mean + across @ np.linalg.solve(spread, change)
        mean[self.theta] = theta
        return Gaussian(mean, guess.covariance)
