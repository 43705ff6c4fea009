"""What follows the plan: a steady state of the model as it is linearised at the plan's end, and the cost to get there.

All acts on ζ, the states followed by the last input.
"""

import numpy as np
from scipy.linalg import null_space

from ampc_pyomo.arrays import Array

_DOUBLINGS = 6
TAIL = 2**_DOUBLINGS  # samples
_SLOWEST = 1e-4  # per sample; a slower mode counts as an integrator
_FURTHEST = 1.0  # typical sizes: a model with no steady state, such as a batch, has none that is nearer
_STIFFEST = 1e4  # the most curvature in the tail's cost, in costs of a typical state
_WEAK = 1e-3  # a steady gain below this, in typical sizes, is not relied on to meet a setpoint


def steady_states(slopes: Array, drift: Array, free: Array, count: int) -> tuple[Array, Array]:
    """The steady ζ as a shift from the plan's end and ``count`` directions, of which some may be zero.

    Args:
        slopes: [A B] there.
        drift: What the states would move in the next sample.
        free: Which entries of ζ may change.
    """
    n, size = slopes.shape
    left, values, right = np.linalg.svd((slopes - np.eye(n, size))[:, free])
    shift, directions = np.zeros(size), np.zeros((size, count))
    shift[free] = -(values / (values**2 + _SLOWEST**2) * (drift @ left)) @ right[:n]
    idle = right[np.count_nonzero(values > _SLOWEST) :][::-1][:count]
    directions[free, : len(idle)] = idle.T
    return shift / max(1.0, np.abs(shift).max() / _FURTHEST), directions


def steady_signals(values: Array, directions: Array, wanted: Array, weight: Array) -> Array:
    """Among values + directions · τ, the signals that meet those ``wanted`` and are otherwise nearest their start.

    ``wanted`` is NaN for a signal without a setpoint.
    """
    aimed = ~np.isnan(wanted)
    if aimed.any():
        root = np.sqrt(weight.diagonal()[aimed] / weight.diagonal()[aimed].max())
        gains = root[:, None] * directions[aimed]
        values = values + directions @ gains.T @ np.linalg.solve(
            gains @ gains.T + _WEAK**2 * np.eye(len(gains)) * root**2, root * (wanted - values)[aimed]
        )
        directions = directions @ null_space(directions[aimed], rcond=_WEAK)
    curvature = directions.T @ weight @ directions
    return values - directions @ np.linalg.solve(
        curvature + _WEAK**2 * weight.max() * np.eye(len(curvature)), directions.T @ weight @ values
    )


def tail_weight(slopes: Array, weight: Array, move_weight: Array, free: Array) -> Array:
    """P with which ζᵀPζ is the least cost of ``TAIL`` samples, by doubling. Weights are in typical costs."""
    n, size = slopes.shape
    A, H = np.vstack([slopes, np.eye(size)[n:]]), weight
    B = A[:, n:][:, free]
    G = B @ np.linalg.solve(move_weight[np.ix_(free, free)], B.T)
    identity = np.eye(size)
    with np.errstate(all="ignore"):
        for _ in range(_DOUBLINGS):
            if not np.abs(A).max() < _STIFFEST:  # an unstable mode that no cost sees or no input reaches
                break
            both = np.linalg.solve(identity + G @ H, np.concatenate([A, G @ A.T], axis=1))
            A, G, H = A @ both[:, :size], G + A @ both[:, size:], H + A.T @ H @ both[:, :size]
    values, vectors = np.linalg.eigh(H)
    return vectors * values.clip(0, _STIFFEST) @ vectors.T


def stabilising_gains(slopes: Array, free: Array) -> Array:
    """K at each step, in u = Kx + v. It only conditions the QP, so it is zero unless the plan is unstable."""
    N, n, size = slopes.shape
    gains, growth, largest = np.zeros((N, size - n, n)), np.eye(n), np.empty((N, n, n))
    for l in range(N):
        growth = largest[l] = slopes[l, :, :n] @ growth
    if np.abs(largest).max() < 100:
        return gains
    P = np.eye(n)
    for l in reversed(range(N)):
        A, B = slopes[l, :, :n], slopes[l, :, n:] * free[l]
        gains[l] = -np.linalg.solve(np.eye(size - n) + B.T @ P @ B, B.T @ P @ A)
        closed = A + B @ gains[l]
        P = np.eye(n) + gains[l].T @ gains[l] + closed.T @ P @ closed
        P /= max(1.0, np.abs(P).max() / 1e8)
    return gains
