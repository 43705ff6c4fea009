"""Set-membership identification over a window of transitions."""

from collections.abc import Callable

import numpy as np

from ampc_pyomo.arrays import Array, all_true
from ampc_pyomo.estimation.estimator import Estimator, ParameterEstimate, strips
from ampc_pyomo.estimation.point_estimates import Memory
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.scaled import ScaledPlant, Transition
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.tolerances import THICKNESS

PointEstimate = Callable[[ScaledPlant, Array, Memory, Transition], tuple[Array, Memory]]

# Offsets are rounded outward by this share of the set's width, which keeps it well within an LP solver's sight.
_OUTWARD = 1e-6
# A smaller change, against the stated set's half-width of 1, is not worth refreshing problem P for.
_MATERIAL = 1e-7


class SetMembership(Estimator):
    """Each offset is the maximum of its row over the last set and the parameters that explain the window.

    With drift, the window's rows and then the set widen by what θ can move in one step, within the stated set.
    The point estimate is projected onto the set.
    """

    learns = True

    def __init__(self, plant: ScaledPlant, solvers: Solvers, window: int, point_estimate: PointEstimate) -> None:
        super().__init__(plant, solvers)
        self._window, self._point_estimate = window, point_estimate

    def update(self, learned: ParameterEstimate, transition: Transition) -> ParameterEstimate:
        normals, drift, new = self.prior.normals, self.plant.drift, strips(transition)
        window = np.concatenate([new.normals, new.offsets[:, None]], axis=1)
        if (old := learned.memory.get("window")) is not None:
            window = np.concatenate([old, window])[-self._window * max(len(window), 2 * self.plant.measured) :]

        # An offset can fall only if the point that attained it last time is now ruled out.
        offsets, witnesses = learned.offsets, learned.memory.get("witnesses")
        if witnesses is None or self.plant.drifts:
            witnesses, stand = np.zeros(normals.shape), np.zeros((len(normals), 1), dtype=bool)
        else:
            stand = witnesses.dot(new.normals.T) <= new.offsets
        if not all_true(stand):
            evidence, witnesses, offsets = Polytope(window[:, :-1], window[:, -1]), witnesses.copy(), offsets.copy()
            lost = ~stand.all(axis=1)
            witnesses[lost], reach = self.extremes(learned, evidence, normals[lost], transition)
            widths = offsets[: 2 * len(drift)].reshape(2, -1).sum(axis=0)
            offsets[lost] = np.minimum(offsets[lost], reach + _OUTWARD * np.abs(normals[lost]) @ widths + THICKNESS)
        if self.plant.drifts:
            offsets = self.widened(offsets)
            window[:, -1] += np.abs(window[:, :-1]) @ drift
        else:
            offsets = _unless_slight(learned.offsets, offsets)

        estimate, memory = self._point_estimate(self.plant, learned.estimate, learned.memory, transition)
        estimate = Polytope(normals, offsets).project(estimate)
        if offsets is learned.offsets:
            estimate = _unless_slight(learned.estimate, estimate)
        return ParameterEstimate(offsets, estimate, {**memory, "window": window, "witnesses": witnesses})


def _unless_slight(old: Array, new: Array) -> Array:
    return old if new is old or all_true(np.abs(new - old) < _MATERIAL) else new
