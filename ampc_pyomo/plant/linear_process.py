"""The true state-space plant in a simulation."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ampc_pyomo.arrays import Array


@dataclass(frozen=True, eq=False)
class LinearProcess:
    """``matrix`` gives each step's [A B offset], with the loads' effect in the offset, about ``origin``."""

    start: Array
    origin: Array
    matrix: Callable[[int], Array]

    def advance(self, k: int, now: Array, u: Array, push: Array) -> Array:
        deviation = np.append(np.concatenate([now, u]) - self.origin, 1.0)
        return self.origin[: len(now)] + self.matrix(k) @ deviation + push
