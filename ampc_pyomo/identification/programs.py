"""The LPs over all of a log's strips. Each is a support block that takes in only the rows that bind."""

from itertools import pairwise

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import SolverError
from ampc_pyomo.estimation.estimator import strips
from ampc_pyomo.geometry.polytope import Polytope, fixed_normals
from ampc_pyomo.identification.evidence import Evidence
from ampc_pyomo.plant.scaled import Transition
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.supports import Supports
from ampc_pyomo.tolerances import DATA, ZERO

# Each round takes in at least one new row. Logs of 20 parameters need about 30 rounds.
_ROUNDS = 500
# Ranges are rounded outward by this share of their width, and by DATA, to cover the data's rounding.
_OUTWARD = 1e-6


class Programs:
    """Solves within ``prior``, the stated set in its unit coordinates."""

    def __init__(self, prior: Polytope, profile: Profile) -> None:
        self._prior, self._supports = prior, Supports(profile)

    def least_growth(self, evidence: Evidence, bound: Array, weight: Array) -> Array | None:
        """The point that explains every step with the least s in a disturbance of ``bound + s · weight``.

        None if states of weight 0 cannot keep their bound.
        """
        dimension, grows = self._prior.dimension, weight > 0
        if not dimension:
            return np.zeros(0)
        # s is scaled so that its column is at most as large as the largest regressors.
        leverage = np.abs(evidence.regressor).sum(axis=2).max(axis=0) + np.abs(evidence.observed).max(axis=0)
        scale = ((leverage + DATA * evidence.size)[grows] / weight[grows]).min()
        rows = _strips(evidence, bound)
        column = np.tile(-scale * weight, 2 * len(evidence.observed))
        lifted = Polytope(np.column_stack([rows.normals, column]), rows.offsets)
        known = Polytope(np.pad(self._prior.normals, ((0, 0), (0, 1))), self._prior.offsets)
        point = self._furthest(known, lifted, -np.eye(dimension + 1)[-1:])
        return None if point is None else self._prior.project(point[0, :-1])

    def box(self, evidence: Evidence, bound: Array, inside: Array) -> Array:
        """The offsets of the least box around the points that explain every step, of which ``inside`` is one."""
        axes, rows = fixed_normals(len(inside), diagonals=False), _strips(evidence, bound)
        known, rows = (
            Polytope(part.normals, np.maximum(part.offsets - part.normals @ inside, 0.0))
            for part in (self._prior, rows)
        )
        points = self._furthest(known, rows, axes)
        if points is None:
            raise SolverError("the LP solver took a set for empty; choose another for the role lp")
        lengths = np.maximum(np.abs(rows.normals).sum(axis=1), np.finfo(float).tiny)
        normals, sides = rows.normals / lengths[:, None], np.minimum(rows.offsets, 4 * lengths) / lengths
        # The bounds are proven on the rows that bind most, whatever the solver's accuracy.
        binding = np.unique([np.argsort(sides - normals @ point)[: 4 * len(inside)] for point in points])
        proof = Polytope(np.vstack([known.normals, normals[binding]]), np.append(known.offsets, sides[binding]))
        offsets = axes @ inside + proof.ceilings(axes, points, radius=2.0)
        widths = np.tile(offsets.reshape(2, -1).sum(axis=0), 2)
        return np.minimum(offsets + _OUTWARD * widths + DATA, self._prior.offsets[: len(axes)])

    def _furthest(self, known: Polytope, rows: Polytope, directions: Array) -> Array | None:
        """A maximiser for each direction over both polytopes, or None if they do not meet."""
        lengths = np.abs(rows.normals).sum(axis=1)
        if (rows.offsets[lengths == 0] < 0).any():
            return None
        lengths[lengths == 0] = 1.0
        normals, offsets = rows.normals / lengths[:, None], rows.offsets / lengths
        taken = np.zeros(len(offsets), dtype=bool)
        taken[(normals @ directions[0]).argmax()] = True  # which bounds s
        points, pending = np.zeros(directions.shape), np.arange(len(directions))
        for _ in range(_ROUNDS):
            part = Polytope(np.vstack([known.normals, normals[taken]]), np.append(known.offsets, offsets[taken]))
            found = self._supports.points(part, directions[pending])
            if found is None:
                return None
            points[pending], before, unsettled = found, taken.copy(), []
            for k in pending:
                excess = np.where(before, 0.0, normals @ points[k] - offsets)
                if excess.max() > ZERO:
                    worst = _peaks(excess, 2 * known.dimension // len(pending) + 1)
                    taken[worst[excess[worst] > ZERO]] = True
                    unsettled.append(k)
            if not unsettled:
                return points
            pending = np.array(unsettled)
        raise SolverError(f"an LP over the log did not settle in {_ROUNDS} rounds; give a shorter log")


def _strips(evidence: Evidence, bound: Array) -> Polytope:
    regressor = evidence.regressor.reshape(evidence.observed.size, -1)
    return strips(Transition(regressor, evidence.observed.ravel(), (evidence.allowance + bound).ravel()))


def _peaks(values: Array, count: int) -> Array:
    """Where each of ``count`` stretches has its largest value. Neighbouring rows of a log say much the same."""
    ends = np.unique(np.linspace(0, len(values), count + 1).astype(int))
    return np.array([start + values[start:end].argmax() for start, end in pairwise(ends)])
