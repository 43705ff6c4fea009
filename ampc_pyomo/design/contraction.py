"""The map b ↦ Σ over shares of the maximum over vertices of H b, by which a tube's offsets grow."""

import numpy as np

from ampc_pyomo.arrays import Array

_POLICY_ROUNDS = 50


def worst_rows(H: Array, offsets: Array) -> Array:
    """The matrix that the map uses at these offsets. H is indexed by (share, vertex, row, face)."""
    choice = (H @ offsets).argmax(axis=1)
    return np.take_along_axis(H, choice[:, None, :, None], axis=1).sum(axis=(0, 1))


def fixed_point(H: Array, push: Array, rate: float) -> Array | None:
    """The b > 0 with b = map(b) / rate + push, for push > 0. None if the map grows as fast as ``rate``."""
    offsets = push
    for _ in range(_POLICY_ROUNDS):
        try:
            following = np.linalg.solve(np.eye(len(push)) - worst_rows(H, offsets) / rate, push)
        except np.linalg.LinAlgError:
            return None
        if not (following > 0).all():
            return None
        if np.allclose(following, offsets, rtol=1e-9, atol=0):
            return following
        offsets = following
    return None


def growth_rate(H: Array) -> float:
    """An upper bound, by bisection, on the factor by which the map grows offsets in the long run."""
    ones = np.ones(H.shape[-1])
    low, high = 0.0, contraction_rate(H) + 1e-3
    for _ in range(40):
        if high - low < 0.01 * abs(1 - high) + 1e-6:
            break
        middle = (low + high) / 2
        low, high = (middle, high) if fixed_point(H, ones, middle) is None else (low, middle)
    return high


def contraction_rate(H: Array) -> float:
    """The factor by which the set V x ≤ 1 is proven to shrink in one step."""
    return float(H.sum(axis=-1).max(axis=1).sum(axis=0).max())
