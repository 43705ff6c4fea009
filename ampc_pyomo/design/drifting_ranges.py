"""Parameter sets in which each drifting parameter has a range of its own, as a load has.

Such a set is the steady parameters' polytope times one interval for each drifting parameter. Only the intervals differ
between the steps ahead, so one enumeration of vertices serves all steps, and a vertex's weights are a product.
"""

from dataclasses import dataclass

import numpy as np

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.tolerances import THICKNESS


@dataclass(frozen=True, eq=False)
class DriftingRanges:
    """Stated vertices that are each one of ``steady`` together with one corner of the drifting parameters' box.

    Args:
        drifts: Which parameters drift.
        steady: The vertices of the others' set.
        which: For each stated vertex, its row of ``steady``.
        upper: For each stated vertex and drifting parameter, whether it lies at the upper end.
        ends: The stated ranges: a row of lower ends, and one of upper ends.
    """

    drifts: np.ndarray
    steady: Array
    which: Indices
    upper: np.ndarray
    ends: Array

    @classmethod
    def of(cls, vertices: Array, drifts: np.ndarray) -> "DriftingRanges | None":
        """The vertices in this form, or None where they do not have it."""
        others, own = vertices[:, ~drifts], vertices[:, drifts]
        alike = np.abs(others[:, None] - others).max(axis=2, initial=0.0) <= THICKNESS / 100
        first, which = np.unique(alike.argmax(axis=1), return_inverse=True)
        ends = np.array([own.min(axis=0), own.max(axis=0)])
        upper = own > ends.mean(axis=0)
        distinct = len(np.unique(np.column_stack([which, upper]), axis=0))
        at_ends = np.abs(np.where(upper, ends[1], ends[0]) - own).max() <= THICKNESS / 100
        is_product = at_ends and distinct == len(vertices) == len(first) * 2 ** own.shape[1]
        return cls(drifts, others[first], which, upper, ends) if is_product else None

    @property
    def corners(self) -> int:
        return 2 ** self.upper.shape[1]

    def weights(self, mixes: Array, ends: Array) -> Array:
        """By step, the weights on the stated vertices of each mix of ``steady`` at each corner of that step's box.

        Args:
            ends: By step, the lower and the upper ends. The first corner has all lower ends, and the last all upper.
        """
        count = self.upper.shape[1]
        shares = np.clip((ends - self.ends[0]) / (self.ends[1] - self.ends[0]), 0.0, 1.0)
        at_corners = shares[:, np.arange(self.corners)[:, None] >> np.arange(count) & 1, np.arange(count)][:, :, None]
        of_box = np.where(self.upper, at_corners, 1 - at_corners).prod(axis=3)
        return (mixes[:, None, self.which] * of_box[:, None]).reshape(len(ends), -1, len(self.which))

    def factors(self, weights: Array) -> tuple[Array, Array]:
        """The arguments that give these weights, if any do. The mixes are those of the first step."""
        mixes = weights[0, :: self.corners] @ np.eye(len(self.steady))[self.which]
        return mixes, weights[:, [0, self.corners - 1]] @ np.where(self.upper, self.ends[1], self.ends[0])
