"""What is known about the parameters, and what every estimator shares."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ampc_pyomo.arrays import Array, all_true
from ampc_pyomo.errors import ContradictionError, SolverError
from ampc_pyomo.geometry.polytope import Polytope, fixed_normals
from ampc_pyomo.geometry.vertices import enumerate_vertices
from ampc_pyomo.plant.scaled import ScaledPlant, Transition
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.solvers.supports import Supports
from ampc_pyomo.tolerances import THICKNESS

Extremes = tuple[Array, Array]


@dataclass(frozen=True, eq=False)
class ParameterEstimate:
    """The parameter set's offsets along the estimator's normals, and the estimate, in unit coordinates.

    ``memory`` is the estimator's own. An array that an update leaves as it was stays the same object.
    """

    offsets: Array
    estimate: Array
    memory: Mapping[str, Array] = field(default_factory=dict)


class Estimator:
    """Learns nothing, but notices data that the stated bounds cannot explain. Others extend it.

    Sets have fixed normals: the stated set's, and for up to three parameters the diagonals too. So an
    intersection is an elementwise minimum, and the number of vertices stays bounded.
    """

    learns = False

    def __init__(self, plant: ScaledPlant, solvers: Solvers) -> None:
        self.plant, self.supports = plant, Supports(solvers.lp)
        self.prior = prior = plant.prior.polytope
        self._witness = np.zeros(prior.dimension)  # a guess at θ that may spare an LP; no result depends on it
        if 1 < prior.dimension <= 3:
            diagonals = fixed_normals(prior.dimension, diagonals=True)
            diagonals = diagonals[(diagonals @ prior.normals.T).max(axis=1) < 1 - 1e-12]
            reach = (enumerate_vertices(prior, solvers.vertices) @ diagonals.T).max(axis=0)
            self.prior = Polytope(np.vstack([prior.normals, diagonals]), np.concatenate([prior.offsets, reach]))

    def start(self) -> ParameterEstimate:
        """The estimate before any data."""
        points = self.plant.prior.points
        center = np.zeros(self.prior.dimension) if points is None else self.plant.prior.to_unit(points).mean(axis=0)
        return ParameterEstimate(self.prior.offsets, center)

    def update(self, learned: ParameterEstimate, transition: Transition) -> ParameterEstimate:
        """The estimate after one more transition. Raises ContradictionError if no θ in the set explains it."""
        self.require_explained(learned, transition)
        return learned

    def learn(self, learned: ParameterEstimate, transition: Transition) -> ParameterEstimate:
        """The same, but a solver's failure only costs this transition."""
        try:
            return self.update(learned, transition)
        except SolverError as error:
            warnings.warn(f"nothing was learned from this step: {error}", stacklevel=2)
            return self.without_data(learned)

    def without_data(self, learned: ParameterEstimate) -> ParameterEstimate:
        """The estimate a step later, where nothing could be learned: drift widens the set, and the window is lost."""
        if not self.plant.drifts:
            return learned
        return ParameterEstimate(self.widened(learned.offsets), learned.estimate)

    def widened(self, offsets: Array) -> Array:
        """The offsets after one step of drift."""
        return np.minimum(offsets + np.abs(self.prior.normals) @ self.plant.drift, self.prior.offsets)

    def polytope(self, learned: ParameterEstimate) -> Polytope:
        return Polytope(self.prior.normals, learned.offsets)

    def require_explained(self, learned: ParameterEstimate, transition: Transition) -> None:
        """Raise ContradictionError unless some θ in the set explains the transition. Two guesses come before an LP."""
        if not explains(learned.estimate, transition) and not self._is_witness(learned, transition):
            self._witness = fitted(self._witness, transition)
            if not self._is_witness(learned, transition):
                self.extremes(learned, strips(transition), self.prior.normals[:1], transition)

    def extremes(
        self, learned: ParameterEstimate, evidence: Polytope, directions: Array, latest: Transition
    ) -> Extremes:
        """Along each direction, the furthest point of the set that meets the evidence, and a proven bound on it."""
        found = self._extremes(learned.offsets, evidence, directions)
        if found is None:
            raise ContradictionError(self._blame(learned, latest))
        return found

    def _is_witness(self, learned: ParameterEstimate, transition: Transition) -> bool:
        return all_true(self.prior.normals.dot(self._witness) <= learned.offsets) and explains(
            self._witness, transition
        )

    def _extremes(self, offsets: Array, evidence: Polytope, directions: Array) -> Extremes | None:
        """Solves in coordinates where the set's box is the unit box, so that a tiny set loses no precision."""
        dimension = self.prior.dimension
        upper, lower = offsets[:dimension], -offsets[dimension : 2 * dimension]
        center, width = (upper + lower) / 2, np.maximum((upper - lower) / 2, THICKNESS)
        normals = np.vstack([self.prior.normals, evidence.normals])
        sides = np.concatenate([offsets, evidence.offsets]) - normals @ center
        normals = normals * width
        lengths = np.abs(normals).sum(axis=1)
        if (sides < -lengths).any():
            return None
        if not dimension:
            return directions, np.zeros(0)
        cutting = sides < lengths
        cutting[: 2 * dimension] = True
        zoomed = Polytope(normals[cutting] / lengths[cutting, None], sides[cutting] / lengths[cutting])
        found = self.supports.extremes(zoomed, directions * width, radius=1.0)
        return None if found is None else (center + width * found[0], directions @ center + found[1])

    def _blame(self, learned: ParameterEstimate, transition: Transition) -> str:
        """Name the signal that lies furthest from what the set allows."""
        miss = transition.observed - transition.regressor @ learned.estimate
        order = np.argsort(-np.abs(miss) / transition.bound)
        for i in order[np.abs(miss[order]) > transition.bound[order]]:
            alone = replace(
                transition, **{key: getattr(transition, key)[[i]] for key in ("regressor", "observed", "bound")}
            )
            if self._extremes(learned.offsets, strips(alone), self.prior.normals[:1]) is None:
                break
        else:
            i = order[0]
        return (
            f"{transition.names[i]} is {miss[i] * transition.unit[i]:+.4g} off its prediction, which no parameter "
            "value left in the set explains within the stated disturbance and noise"
        )


def strips(transition: Transition) -> Polytope:
    """The parameters that explain a transition."""
    sides = np.concatenate([transition.bound + transition.observed, transition.bound - transition.observed])
    return Polytope(np.concatenate([transition.regressor, -transition.regressor]), sides)


def explains(theta: Array, transition: Transition) -> bool:
    return all_true(np.abs(transition.observed - transition.regressor.dot(theta)) <= transition.bound)


def fitted(theta: Array, transition: Transition) -> Array:
    """The point nearest θ among those that fit a transition best, within the box of unit coordinates."""
    miss, weights = transition.observed - transition.regressor @ theta, 1 / transition.bound
    return np.clip(theta + np.linalg.lstsq(transition.regressor * weights[:, None], miss * weights)[0], -1.0, 1.0)
