"""Simulating a transfer matrix by its exact continuous response."""

import math
from typing import TYPE_CHECKING

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.loads import load_nominals

if TYPE_CHECKING:
    from ampc_pyomo.plant.transfer.plant import TransferPlant

_DECAY_TIMES = 42  # after so many, even a double pole's transient is below the rounding of its gain


class TransferProcess:
    """The outputs as a sum of step responses, one for each change of an input or a load.

    The plant starts at rest under the operating point's inputs and the first row of loads. An output is read after
    its sample's loads have arrived, and before its input is applied.
    """

    def __init__(self, plant: "TransferPlant", parameters: Array, loads: Array) -> None:
        self._plant, self._parameters, self._inputs = plant, parameters, len(plant.inputs)
        self._held = np.zeros((len(loads), len(plant.sources)))
        self._held[:, self._inputs :] = loads - load_nominals(plant.loads)
        self._moves = np.zeros_like(self._held)
        self._sums = np.zeros_like(self._held)
        self._theta: Array | None = None

    @property
    def start(self) -> Array:
        return self._outputs(0)

    def advance(self, k: int, now: Array, u: Array, push: Array) -> Array:
        held, inputs = self._held, self._inputs
        held[k : k + 2, :inputs] = u - self._plant.u_operating
        self._moves[k, :inputs] = held[k, :inputs] - (held[k - 1, :inputs] if k else 0.0)
        self._moves[k + 1] = held[k + 1] - held[k]
        self._sums[k + 1] = self._sums[k] + held[k]
        return self._outputs(k + 1)

    def _outputs(self, k: int) -> Array:
        self._follow(self._parameters[min(max(k - 1, 0), len(self._parameters) - 1)])
        ages = min(k + 1, len(self._transients))
        moves = self._moves[k + 1 - ages : k + 1][::-1]
        # An integrator's level at the start is the operating point's, whatever load is acting on it.
        level = np.where(self._slopes != 0, self._held[k] - self._first_loads(), self._held[k])
        steady = (self._offsets * level).sum(axis=1) + self._slopes @ self._sums[k]
        return self._plant.x_operating + steady + np.einsum("aij,aj->i", self._transients[:ages], moves)

    def _first_loads(self) -> Array:
        return np.concatenate([np.zeros(self._inputs), self._held[0, self._inputs :]])

    def _follow(self, theta: Array) -> None:
        if self._theta is not None and (theta == self._theta).all():
            return
        plant, values = self._plant, self._plant.named(theta)
        dynamics = [channel.dynamics(values) for channel in plant.channels]
        longest = max(one.dead_time + _DECAY_TIMES * one.decay_time for one in dynamics)
        times = plant.sample_time * np.arange(min(math.ceil(longest / plant.sample_time) + 2, len(self._held)))
        self._transients = np.zeros((len(times), len(plant.outputs), len(plant.sources)))
        self._offsets, self._slopes = np.zeros((2, *self._transients.shape[1:]))
        for channel, one in zip(plant.channels, dynamics, strict=True):
            (i, j), gain = plant.position(channel), channel.gain.at(values)
            self._transients[:, i, j] = gain * (one.step(times) - one.asymptote(times))
            self._offsets[i, j] = gain * one.asymptote(0.0)
            self._slopes[i, j] = gain * plant.sample_time * channel.integrating
        self._theta = theta
