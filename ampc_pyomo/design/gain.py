"""Feedback gains u = Kx that are quadratically stabilising on a whole family of plants."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag, solve_discrete_are

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import standalone
from ampc_pyomo.blocks.cost_bound import deviations, is_cube
from ampc_pyomo.blocks.gain import gain_block
from ampc_pyomo.design.diagnosis import rounded_down
from ampc_pyomo.design.lyapunov import (
    DIVERGED,
    ROUNDS,
    certify,
    excess,
    iterate_lyapunov,
    lyapunov,
    lyapunov_matrix,
    moments_within_reach,
    solve_moments,
    spectral_radius,
)
from ampc_pyomo.errors import DesignError, InputError
from ampc_pyomo.plant.family import Family
from ampc_pyomo.solvers.matrix_inequality import InequalitySolver, lower_for_export
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.solvers.program import Outcome

__all__ = ["fastest_gain", "find_gain", "gain_model", "lqr_gain", "lyapunov_matrix", "no_gain", "synthesise_gain"]

# A gain is near-optimal if its worst cost is within this factor of what any gain must pay on that plant.
_NEAR_OPTIMAL = 1.1
# Shares of its largest entry that are added to a semidefinite Q, in turn, until it sees every mode.
_FLOORS = (0.0, 1e-6, 1e-3, 1.0)
# A closed loop must contract by this much to count as stable: a Riccati solver errs by √ε on the unit circle.
_STABLE = 1 - 1e-6
# The Riccati iteration has settled when P changes by less than this share.
_SETTLED = 1e-2
# The most halvings in a search for a factor or a rate, which resolves 1e-4.
_BISECTIONS = 14
# The factor by which a set must shrink is quoted to two digits.
_FACTOR_ACCURACY = 0.02
# The fastest gain gives up this share of the best contraction, near which gains grow without bound.
_RATE_BACK_OFF = 0.1
# It is at most this many times the gain for unit weights, or 1: larger ones meet the input limits too soon.
_MODERATE = 5.0
# Up to this many states the matrix inequality takes well under a second, so it is always worth a try.
_SMALL = 12


def synthesise_gain(family: Family, Q: Array, R: Array, solvers: Solvers) -> Array:
    """A gain that is certified quadratically stabilising on the family, and near-optimal for Q and R.

    The central LQR gain is kept if a cheap iteration certifies it and its worst cost is within 10 % of the
    least possible. Otherwise a robust Riccati iteration and the gain block are tried, and the least worst
    cost wins.

    >>> family = Family(np.array([[[2.0]], [[0.9]]]), np.array([[[1.0]], [[0]]]), np.zeros((2, 1)), None)
    >>> abs(2 + synthesise_gain(family, np.eye(1), np.eye(1), Solvers()).item()) < 0.1
    True
    """
    if (K := find_gain(family, Q, R, solvers)) is not None:
        return K
    K = np.zeros((len(R), len(Q)))
    if lyapunov_matrix(family, K, solvers) is None:
        raise no_gain(family, solvers)
    return K


def find_gain(family: Family, Q: Array, R: Array, solvers: Solvers) -> Array | None:
    """The gain of :func:`synthesise_gain` if it is a tuned one, or else None."""
    best, least = None, np.inf
    for K in _certified_gains(family, Q, R, solvers, thorough=len(Q) <= _SMALL):
        cost, A, B = _worst_cost(family, K, Q, R)
        if cost < least:
            best, least = K, cost
        ideal = _riccati(A, B, block_diag(Q, R))
        if ideal is not None and least <= _NEAR_OPTIMAL * np.trace(ideal[1]):
            break
    # Whether a gain exists does not depend on the weights, but a solver's success does.
    return _any_gain(family, solvers) if best is None else best


def lqr_gain(A: Array, B: Array, Q: Array, R: Array) -> Array:
    """The stabilising gain of least cost. Modes on the unit circle that Q does not see get a small weight.

    >>> lqr_gain(np.eye(1), np.eye(1), np.eye(1), np.eye(1)).round(3)
    array([[-0.618]])
    """
    for weight in _floored(Q, R):
        if (found := _riccati(A, B, weight)) is not None:
            return found[0]
    if spectral_radius(A) < 1:
        return np.zeros(B.T.shape)
    raise DesignError(
        "The central plant is not stabilisable: the inputs cannot move a mode of A that does not decay by "
        "itself. Check A and B."
    )


def fastest_gain(family: Family, solvers: Solvers) -> Array:
    """A moderate gain with about the least rate λ for which Φ(θ)ᵀPΦ(θ) ⪯ λ²P on the whole set."""
    nx, nu = family.B.shape[1:]

    K, low, high = synthesise_gain(family, np.eye(nx), np.eye(nu), solvers), 0.0, 1.0
    largest = _MODERATE * max(float(np.linalg.norm(K, 2)), 1.0)

    def gain_at(rate: float) -> Array | None:
        gain = _any_gain(replace(family, A=family.A / rate, B=family.B / rate), solvers)
        return gain if gain is not None and np.linalg.norm(gain, 2) <= largest else None

    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if (faster := gain_at(middle)) is None:
            low = middle
        else:
            K, high = faster, middle
        if high - low <= _RATE_BACK_OFF * (1 - high):
            break
    moderate = gain_at(high + _RATE_BACK_OFF * (1 - high)) if high < 1 else None
    return K if moderate is None else moderate


def gain_model(family: Family, Q: Array, R: Array, solvers: Solvers, route: str) -> tuple[Any, float]:
    """The gain block as a standalone model lowered by ``lp`` or ``nlp``, and its optimal value."""
    if not moments_within_reach(family, Solvers()):
        raise InputError("gain", "is too large to solve as a matrix inequality; export another block")
    model = standalone("gain", gain_block(family, Q, R))
    return model, lower_for_export(model, route, solvers)


def _certified_gains(
    family: Family, Q: Array, R: Array, solvers: Solvers, thorough: bool, solve: bool = True
) -> Iterator[Array]:
    """Stabilising gains, cheapest first. Unless ``thorough``, the block is solved only if all else fails."""
    A, B, _ = family.at(family.center)
    K = lqr_gain(A, B, Q, R)
    # A gain that only a solver can certify has a thin margin, which inflates the tube and the cost bound.
    found = iterate_lyapunov(family.A + family.B @ K, family) is not None
    if found:
        yield K
    definite, nx = list(_floored(Q, R))[1], len(A)
    if (robust := _robust_riccati(family, definite)) is not None:
        found = True
        yield robust
    if solve and (thorough or not found):
        answer = solve_moments(family, definite[:nx, :nx], R, solvers)
        if answer is not None:
            yield answer[0]


def _any_gain(family: Family, solvers: Solvers) -> Array | None:
    """The first stabilising gain for unit weights; quick enough to be called in a search."""
    nx, nu = family.B.shape[1:]
    try:
        return next(_certified_gains(family, np.eye(nx), np.eye(nu), solvers, False, nx <= _SMALL), None)
    except DesignError:
        return None


def _robust_riccati(family: Family, weight: Array) -> Array | None:
    """The last certified gain of the central Riccati equation, with the set's excess added to its weight."""
    center, changes = deviations(np.concatenate([family.A, family.B], axis=2), family)
    A, B = np.hsplit(center, [len(center)])
    added, sizes, best = np.zeros_like(weight), [], None
    for _ in range(ROUNDS):
        if (found := _riccati(A, B, weight + added)) is None or np.linalg.eigvalsh(found[1])[0] <= 0:
            break
        K, P = found
        sizes.append(np.trace(P))
        if certify(P, family.A + family.B @ K, family) is not None:
            best = K
            if len(sizes) > 1 and sizes[-1] <= (1 + _SETTLED) * sizes[-2]:
                break
        if sizes[-1] > DIVERGED * sizes[0]:
            break
        added = excess(P, center, changes, is_cube(family))
    return best


def _riccati(A: Array, B: Array, weight: Array) -> tuple[Array, Array] | None:
    """The stabilising K and P for the stage cost (x, u)ᵀ weight (x, u), if there are any."""
    nx, scale = len(A), np.abs(weight).max()
    weight = (weight + weight.T) / (2 * scale)
    Q, S, R = weight[:nx, :nx], weight[:nx, nx:], weight[nx:, nx:]
    try:
        with np.errstate(all="ignore"):
            P = solve_discrete_are(A, B, Q, R, s=S)
            K = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + S.T)
            return (K, scale * P) if spectral_radius(A + B @ K) < _STABLE else None
    except ValueError:  # LinAlgError is one
        return None


def _floored(Q: Array, R: Array) -> Iterator[Array]:
    size = np.abs(Q).max() or np.abs(R).max()
    for floor in _FLOORS:
        yield block_diag(Q + floor * size * np.eye(len(Q)), R)
    yield np.eye(len(Q) + len(R))


def _worst_cost(family: Family, K: Array, Q: Array, R: Array) -> tuple[float, Array, Array]:
    """The largest cost from unit starts with θ held at a vertex, and that plant.

    On a box, the corner is taken toward which the cost rises along each axis.
    """
    center, changes = deviations(np.concatenate([family.A, family.B], axis=2), family)

    def cost(plant: Array) -> float:
        return float(np.trace(lyapunov(plant @ np.vstack([np.eye(len(Q)), K]), Q + K.T @ R @ K)))

    if is_cube(family):
        worst = center + sum(M if cost(center + M) >= cost(center - M) else -M for M in changes)
    else:
        worst = max(center + changes, key=cost)
    return cost(worst), worst[:, : len(Q)], worst[:, len(Q) :]


def no_gain(family: Family, solvers: Solvers) -> DesignError:
    """The error for a family without a gain, with a share of its set that has one."""
    low, high = 0.0, 1.0
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if _any_gain(family.shrunk(middle), solvers) is None:
            high = middle
        else:
            low = middle
        if high - low <= _FACTOR_ACCURACY * high:
            break
    verdict = "No gain is" if _proven_infeasible(family, solvers) else "No gain was found that is"
    if low == 0:
        cure = f"None was found even with the set shrunk by the factor {high:.0e}: check A and B."
    else:
        cure = f"One exists once the set is shrunk about its centre by the factor {rounded_down(low):g}."
    return DesignError(f"{verdict} quadratically stabilising on the whole parameter set. {cure}")


def _proven_infeasible(family: Family, solvers: Solvers) -> bool:
    """A matrix cube is sufficient only, and a nonlinear solver's verdict is local."""
    if is_cube(family) or solvers.route == "nlp" or not moments_within_reach(family, solvers):
        return False
    nx, nu = family.B.shape[1:]
    model = standalone("gain", gain_block(family, np.eye(nx), np.eye(nu)))
    return InequalitySolver(model, solvers).solve().outcome == Outcome.INFEASIBLE
