"""Cost bounds that follow from their leading block, for sizes beyond the exact problem's reach."""

import numpy as np
from scipy.linalg import block_diag

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.cost_bound import successor
from ampc_pyomo.design.lyapunov import DIVERGED, ROUNDS, excess, lyapunov

# The fixed point is approached from below, so it is sought for a stage cost that is larger by this share.
_HEADROOM = 1e-3
# Keeps the multiplier's Riccati recursion regular on tiny sets; about a solver's accuracy.
_REGULARISATION = 1e-8
# The inflations tried. The best falls as the uncertainty grows.
_INFLATIONS = (1000.0, 100.0, 30.0, 10.0, 3.0, 1.0, 0.3, 0.1)


def extend(head: Array, step: Array, spread: Array, horizon: int) -> Array:
    """The W whose block on s = (x, v₀) is ``head`` and which, with v the later corrections, satisfies

    W[s, v] = stepᵀ W[x, ·]        W[v, v] = W[·, ·] + W[x, ·]ᵀ spread W[x, ·]

    where · runs over all corrections but the last. This is a Riccati recursion for the worst case.
    """
    nx, ns = step.shape
    nu = ns - nx
    W = np.zeros((nx + horizon * nu,) * 2)
    W[:ns, :ns] = head
    for stop in range(ns, len(W), nu):
        last, new = W[:stop, stop - nu : stop], slice(stop, stop + nu)
        later = last[nx:] + W[nx:stop, :nx] @ (spread @ last[:nx])
        column = np.vstack([step.T @ last[:nx], later])
        W[: stop + nu, new], W[new, : stop + nu] = column, column.T
    return (W + W.T) / 2


def from_multiplier(
    short: Array, Y: Array, M: Array, L: Array, stage: Array, shortfall: float, horizon: int
) -> tuple[Array, float]:
    """Extend a short horizon's W by maximising over w in the block's ``decrease``, with the same Y.

    Takes and gives the shortfall: how far the least eigenvalue of ``decrease`` lies below zero.
    """
    nx, ns = M.shape
    P = short[:nx, :nx]
    inverse = np.linalg.inv((2 * shortfall + _REGULARISATION) * np.eye(nx) - Y[ns:, ns:] - L.T @ P @ L)
    W = extend(short[:ns, :ns], M + L @ inverse @ (L.T @ P @ M + Y[ns:, :ns]), L @ inverse @ L.T, horizon)
    step, shared = successor(M, L, len(W)), np.r_[:ns, len(W) : len(W) + nx]
    decrease = block_diag(W, np.zeros((nx, nx))) - step.T @ W @ step
    decrease[np.ix_(shared, shared)] -= Y + block_diag(stage, np.zeros((nx, nx)))
    return W, max(-np.linalg.eigvalsh(decrease)[0], 0.0) if np.isfinite(decrease).all() else np.inf


def fixed_point_bounds(M: Array, changes: Array, cube: bool, stage: Array, horizon: int) -> list[Array]:
    """Bounds that need no solver: one for each inflation ε at which the iteration settles.

    A change Δ of x⁺ meets the later corrections v only in 2 (Δs)ᵀ W[x, ·] v, which is at most
    ε (Δs)ᵀP(Δs) + vᵀ W[x, ·]ᵀ (εP)⁻¹ W[x, ·] v, with P = W[x, x].
    """
    nx = len(M)
    headroom = _HEADROOM**2 * np.abs(stage).max() * np.eye(nx)
    first, bounds = lyapunov(M[:, :nx], stage[:nx, :nx] + headroom), []
    for inflation in _INFLATIONS:
        P = first
        for _ in range(ROUNDS):
            if not np.trace(P) <= DIVERGED * np.trace(first) or np.linalg.eigvalsh(P)[0] <= 0:
                break
            added = stage + excess(P, M, changes, cube, inflation)
            head = M.T @ P @ M + added
            if np.linalg.eigvalsh(P - head[:nx, :nx])[0] >= 0:
                head[:nx, :nx] = P
                bounds.append(extend(head, M, np.linalg.inv(P) / inflation, horizon))
                break
            P = lyapunov(M[:, :nx], (1 + _HEADROOM) * added[:nx, :nx] + headroom)
    return bounds


def interior_bound(P: Array, M: Array, changes: Array, cube: bool, horizon: int) -> Array:
    """A W with W ⪰ ΨᵀWΨ + I on the whole set, from P ⪰ ΦᵀPΦ + I. Adding εW raises any residual by εI.

    2P decreases by 2I. Of that, ½I absorbs what the changes do to the cross term with v₀, and ½I their
    cross term with the later corrections, as in :func:`fixed_point_bounds`.
    """
    nx, ns = M.shape
    root = np.linalg.cholesky(2 * P).T
    center, changes = root @ M, root @ changes

    def largest(matrices: Array) -> float:
        norms = np.sqrt(np.square(matrices).sum(axis=(1, 2)))
        return float(norms.sum() if cube else norms.max())

    Phi, B, of_Phi, of_B = center[:, :nx], center[:, nx:], changes[:, :, :nx], changes[:, :, nx:]
    cross = largest(Phi.T @ of_B + of_Phi.swapaxes(1, 2) @ B) + largest(of_Phi) * largest(of_B)
    head = center.T @ center
    head[:nx, :nx] = 2 * P
    head[nx:, nx:] = (1.5 + (np.linalg.norm(B) + largest(of_B)) ** 2 + 2 * cross**2) * np.eye(ns - nx)
    return extend(head, M, largest(changes) ** 2 * np.linalg.inv(P), horizon) + ramp(nx, ns - nx, horizon)


def ramp(nx: int, nu: int, horizon: int) -> Array:
    """The weight l on the correction v_l. Added to W, it raises the residual by I on every correction but the first."""
    return np.diag(np.concatenate([np.zeros(nx), np.repeat(np.arange(horizon), nu)]))
