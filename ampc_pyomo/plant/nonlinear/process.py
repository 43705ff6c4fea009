"""The true nonlinear plant in a simulation."""

from dataclasses import dataclass

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import SolverError
from ampc_pyomo.plant.nonlinear.motion import Motion

_ROUNDING = 1e-8  # of a state's scale: by so much the integrator may overshoot a tank's floor


@dataclass(frozen=True, eq=False)
class NonlinearProcess:
    """A sample's algebraic variables are those just before its input, parameters and loads begin to act.

    ``before`` is the input that acted until step 0. ``parameters`` and ``loads`` have a row per step.
    """

    motion: Motion
    x0: Array
    before: Array
    parameters: Array
    loads: Array

    @property
    def start(self) -> Array:
        point = np.concatenate([self.x0, self.before, self.parameters[0], self.loads[0]])
        return self._variables(point, np.zeros(len(self.x0) + len(self.motion.names)))

    def advance(self, k: int, now: Array, u: Array, push: Array) -> Array:
        n, dynamics = len(self.x0), self.motion.dynamics
        point = np.concatenate([now[:n], u, self.parameters[k], self.loads[k]])
        end = np.concatenate([self.motion.advance_exactly(point[None])[0] + push[:n], point[n:]])
        # The integrator takes the root of a negative number as zero. That is sound only at a variable's own bound.
        within = np.clip(end, *np.transpose([dynamics.equations.bounds[name] for name in dynamics.given]))
        if not np.isfinite(end).all() or not any(np.isfinite(dynamics.rates(at[None])).all() for at in (end, within)):
            problem = "runs away, or its equations have no solution,"
            raise SolverError(
                f"step {k}: the simulated model {problem} within a sample from {dynamics.describe(point)}"
            )
        end[:n] = np.where(np.abs(end - within)[:n] <= _ROUNDING * self.motion.scale, within[:n], end[:n])
        return self._variables(end, now)

    def _variables(self, point: Array, last: Array) -> Array:
        """An Expression that is undefined here, as a ratio of zeros, keeps its last value."""
        n = len(self.x0)
        values = np.concatenate([point[:n], self.motion.levels(point[None])[0, n:]])
        return np.where(np.isfinite(values), values, last)
