"""Cost bounds that follow from their leading block, for horizons and plants beyond the exact problem's reach."""

import numpy as np
from scipy.linalg import block_diag

from ampc_pyomo.arrays import Array
from ampc_pyomo.design.lyapunov import DIVERGED, ROUNDS, excess, lyapunov

# The fixed point is approached from below, so it is sought for a stage cost that is larger by this share.
_HEADROOM = 1e-3
# The inflations tried. The best falls as the uncertainty grows.
_INFLATIONS = (1000.0, 100.0, 30.0, 10.0, 3.0, 1.0, 0.3, 0.1)


def extend(head: Array, successor: Array, spread: Array, horizon: int) -> Array:
    """The W whose block on s = (x, v₀) is ``head`` and which, with v the later moves, satisfies

    W[s, v] = successorᵀ W[x, ·]        W[v, v] = W[·, ·] + W[x, ·]ᵀ spread W[x, ·]

    where · runs over all moves but the last. This is a Riccati recursion for the worst case.
    """
    nx, ns = successor.shape
    nu = ns - nx
    W = np.zeros((nx + horizon * nu,) * 2)
    W[:ns, :ns] = head
    for stop in range(ns, len(W), nu):
        last, new = W[:stop, stop - nu : stop], slice(stop, stop + nu)
        later = last[nx:] + W[nx:stop, :nx] @ (spread @ last[:nx])
        column = np.vstack([successor.T @ last[:nx], later])
        W[: stop + nu, new], W[new, : stop + nu] = column, column.T
    return (W + W.T) / 2


def from_multiplier(head: Array, Y: Array, M: Array, L: Array, slack: float, horizon: int) -> Array:
    """Extend a short horizon's solution by maximising over w in the block's ``decrease``, eased by slack · |w|²."""
    nx, ns = M.shape
    P = head[:nx, :nx]
    inverse = np.linalg.inv(slack * np.eye(nx) - Y[ns:, ns:] - L.T @ P @ L)
    return extend(head, M + L @ inverse @ (L.T @ P @ M + Y[ns:, :ns]), L @ inverse @ L.T, horizon)


def fixed_point_bounds(M: Array, changes: Array, cube: bool, stage: Array, horizon: int) -> list[Array]:
    """Bounds that need no solver: one for each inflation ε at which the iteration settles.

    A change Δ of x⁺ meets the later moves v only in 2 (Δs)ᵀ W[x, ·] v, which is at most
    ε (Δs)ᵀP(Δs) + vᵀ W[x, ·]ᵀ (εP)⁻¹ W[x, ·] v, with P = W[x, x].
    """
    nx = len(M)
    headroom = _HEADROOM * (stage[:nx, :nx] + _HEADROOM * np.abs(stage).max() * np.eye(nx))
    first, bounds = lyapunov(M[:, :nx], stage[:nx, :nx] + headroom), []
    for inflation in _INFLATIONS:
        P = first
        for _ in range(ROUNDS):
            added = stage + excess(P, M, changes, cube, inflation)
            head = M.T @ P @ M + added
            if np.linalg.eigvalsh(P - head[:nx, :nx])[0] >= 0:
                head[:nx, :nx] = P
                bounds.append(extend(head, M, np.linalg.inv(inflation * P), horizon))
                break
            grown = lyapunov(M[:, :nx], added[:nx, :nx] + headroom + _HEADROOM * added[:nx, :nx])
            if not np.trace(grown) <= DIVERGED * np.trace(first) or np.linalg.eigvalsh(grown)[0] <= 0:
                break
            P = grown
    return bounds


def interior_bound(P: Array, M: Array, changes: Array, cube: bool, horizon: int) -> Array:
    """A block-diagonal W with W ⪰ ΨᵀWΨ + I on the whole set, from P ⪰ ΦᵀPΦ + I.

    Adding ε times this to any W raises its residual by εI. Of the decrease 2I that 2P gives, one half
    absorbs the cross term with v₀; each later move weighs 1 more than the one before.
    """
    nx, root = len(P), np.linalg.cholesky(P).T
    B, changes = root @ M[:, nx:], root @ changes[:, :, nx:]
    if cube:
        gain = np.linalg.norm(B) + np.linalg.norm(changes, axis=(1, 2)).sum()
    else:
        gain = np.linalg.norm(B + changes, axis=(1, 2)).max()
    first = 1 + gain**2 * (4 * np.linalg.eigvalsh(P)[-1] - 2)
    return block_diag(2 * P, np.diag(first + np.repeat(np.arange(horizon), B.shape[1])))
