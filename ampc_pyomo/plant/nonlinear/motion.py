"""A nonlinear model's motion over one sample, and its slopes, by CasADi's integrators."""

from collections.abc import Sequence
from functools import cached_property
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import InputError
from ampc_pyomo.plant.dae.dynamics import Dynamics, solve_each

if TYPE_CHECKING:
    from ampc_pyomo.plant.nonlinear.functions import Functions

# The error that controllers allow for over a sample, as a share of each state's scale.
ACCURACY = 1e-5
_ADAPTIVE_TOLERANCE, _EXACT_TOLERANCE = 1e-8, 1e-11


class Motion:
    """Maps points, which are rows of values of ``dynamics.given``, to the states one sample later.

    A smooth explicit model takes classical Runge-Kutta steps, as few as meet the tolerance at each point. All else goes
    to an adaptive Rosenbrock method, which takes stiff and implicit equations. Where that fails the result is NaN.
    A result depends on its point alone. Functions are built on first use, and are not pickled.

    Args:
        names: The algebraic variables, Expressions and inequalities whose values are wanted.
        scale: A typical size of each state.
        start: A typical point.
    """

    def __init__(self, dynamics: Dynamics, names: Sequence[str], duration: float, scale: Array, start: Array) -> None:
        self.dynamics, self.names, self.duration, self.scale, self.start = dynamics, names, duration, scale, start

    def __reduce__(self) -> tuple[Any, ...]:
        return Motion, (self.dynamics, self.names, self.duration, self.scale, self.start)

    def __deepcopy__(self, _: Any) -> "Motion":
        return self

    def advance(self, points: Array) -> Array:
        return points[:, : len(self.scale)] + self._moved(points, sloped=False)

    def advance_exactly(self, points: Array) -> Array:
        """The same by the adaptive method, to many more digits where it can reach them."""
        moved = self._functions.batch("adaptive", False, _EXACT_TOLERANCE)(points, self._implicit(points))
        if (left := np.isnan(moved).any(axis=1)).any():  # as when a trickle keeps a tank all but empty
            moved[left] = self._moved(points[left], sloped=False)
        return points[:, : len(self.scale)] + moved

    def linearise(self, points: Array) -> tuple[Array, Array]:
        """The next states, and their slopes as points × states × given symbols."""
        n, moved = len(self.scale), self._moved(points, sloped=True)
        return points[:, :n] + moved[:, :n], moved[:, n:].reshape(len(points), n, -1) + np.eye(n, points.shape[1])

    def levels(self, points: Array) -> Array:
        """Each state's rate per sample, and then the value of each of ``names``."""
        return self._functions.batch("instant", False)(points, self._implicit(points))

    def sloped_levels(self, points: Array) -> tuple[Array, Array]:
        """The levels, and their slopes as points × levels × given symbols."""
        count, width = len(self.scale) + len(self.names), points.shape[1]
        flat = self._functions.batch("instant", True)(points, self._implicit(points))
        slopes = flat[:, count:].reshape(len(points), count + len(self.dynamics.guess), -1)
        if not self.dynamics.guess:
            return flat[:, :count], slopes
        inner = solve_each(slopes[:, count:, width:], slopes[:, count:, :width])
        return flat[:, :count], slopes[:, :count, :width] - slopes[:, :count, width:] @ inner

    @property
    def dependence(self) -> np.ndarray:
        """Which given symbols each level can depend on."""
        return self._functions.dependence

    def _moved(self, points: Array, sloped: bool) -> Array:
        n, left = len(self.scale), np.arange(len(points))
        moved = np.empty((len(points), n * (1 + sloped * points.shape[1])))
        for steps in self._functions.rungs[sloped]:
            found = self._functions.batch("fixed", sloped, steps)(points[left])
            moved[left] = found[:, 1:]
            left = left[~((found[:, 0] <= 1) & np.isfinite(found).all(axis=1))]
            if not len(left):
                return moved
        batch = self._functions.batch("adaptive", sloped, _ADAPTIVE_TOLERANCE)
        moved[left] = batch(points[left], self._implicit(points[left]))
        return moved

    def _implicit(self, points: Array) -> Array:
        names = self.dynamics.guess
        if not names:
            return points[:, :0]
        found = self._functions.batch("root")(points)
        if (left := ~(found[:, 0] <= 1)).any():  # slower, but it takes the equations group by group
            values = self.dynamics.solve(points[left], until=list(names)[-1])
            found[left, 1:] = np.transpose([values[name] for name in names])
        return found[:, 1:]

    @cached_property
    def _functions(self) -> "Functions":
        if find_spec("casadi") is None:
            raise InputError("NonlinearPlant", "needs CasADi; install it with: pip install 'ampc-pyomo[nonlinear]'")
        from ampc_pyomo.plant.nonlinear.functions import Functions

        return Functions(self.dynamics, self.names, self.duration, self.scale, self.start)
