"""Common quadratic Lyapunov matrices: by a cheap iteration, or else by a matrix inequality."""

from dataclasses import replace

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import standalone
from ampc_pyomo.blocks.cost_bound import deviations, is_cube
from ampc_pyomo.blocks.gain import gain_block, gain_matrices
from ampc_pyomo.errors import DesignError
from ampc_pyomo.plant.family import Family
from ampc_pyomo.solvers.matrix_inequality import InequalitySolver
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.solvers.program import Outcome

# A decrease below this share of the Lyapunov matrix cannot be told from rounding.
_ROUNDING = 1e-12
# The cheap iterations settle within this many rounds, or else the margin is thin and they diverge or crawl.
ROUNDS = 40
# An iterate that has grown this much is diverging.
DIVERGED = 1e6
# The most work, as counted by `within_reach`, that each route does in some seconds.
_REACH = {"conic": 1.5e9, "nlp": 3e7, "lp": 4e6}
# The Lyapunov series is summed for up to 2⁵⁰ steps, until what is left is below rounding.
_DOUBLINGS, _FADED = 50, 1e-9


def lyapunov_matrix(family: Family, K: Array, solvers: Solvers) -> Array | None:
    """A P with P ⪰ Φ(θ)ᵀ P Φ(θ) + I on the whole set, certified by eigenvalues, or None if none is found.

    >>> family = Family(np.array([[[0.5]]]), np.ones((1, 1, 1)), np.zeros((1, 1)), None)
    >>> lyapunov_matrix(family, np.zeros((1, 1)), Solvers()).round(3)
    array([[1.333]])
    """
    terms = family.A + family.B @ K
    center, changes = deviations(terms, family)
    if spectral_radius(np.concatenate([[center], center + changes])) >= 1:
        return None
    P = iterate_lyapunov(terms, family)
    if P is not None:
        return P
    # P is the second moment of the transposed plant, which has no input.
    dual = Family(terms.swapaxes(1, 2), family.B[:, :, :0], family.offset, family.vertices)
    found = solve_moments(dual, np.eye(len(center)), np.zeros((0, 0)), solvers)
    if found is not None:
        return found[1]
    # Its inverse is that of the plant itself, which a solver may find better conditioned.
    found = solve_moments(replace(dual, A=terms), np.eye(len(center)), np.zeros((0, 0)), solvers)
    return None if found is None else certify(_symmetrised(np.linalg.inv(found[1])), terms, family)


def iterate_lyapunov(terms: Array, family: Family) -> Array | None:
    """The first iterate of P = Φ̄ᵀPΦ̄ + I + excess(P) that is certified, with Φ̄ the central closed loop."""
    center, changes = deviations(terms, family)
    if spectral_radius(center) >= 1 - _ROUNDING:
        return None
    identity = np.eye(len(center))
    P = first = lyapunov(center, identity)
    for _ in range(ROUNDS):
        if not np.trace(P) <= DIVERGED * np.trace(first) or np.linalg.eigvalsh(P)[0] < 0.5:
            break
        if (certified := certify(P, terms, family)) is not None:
            return certified
        P = lyapunov(center, identity + excess(P, center, changes, is_cube(family)))
    return None


def certify(P: Array, terms: Array, family: Family) -> Array | None:
    """P, scaled so that P − Φ(θ)ᵀPΦ(θ) ⪰ I, if its eigenvalues show that it is a common Lyapunov matrix."""
    values = np.linalg.eigvalsh(P)
    if not values[0] > _ROUNDING * values[-1]:
        return None
    center, changes = deviations(terms, family)
    if is_cube(family):
        after = center.T @ P @ center + excess(P, center, changes, cube=True)
    else:
        after = (center + changes).swapaxes(1, 2) @ P @ (center + changes)
    margin = np.linalg.eigvalsh(P - after).min() - _ROUNDING * values[-1]
    return P / margin if margin > 0 else None


def excess(P: Array, center: Array, changes: Array, cube: bool, inflation: float = 0.0) -> Array:
    """A matrix ⪰ (M + Δ)ᵀP(M + Δ) − MᵀPM + inflation · ΔᵀPΔ for every change Δ of M within the set.

    Vertices are joined one by one, by join(X, Y) = X + (Y − X)₊. On a box each parameter adds the absolute
    value of its linear term. Both act in the metric of P, so that the states' units do not matter.
    """
    nx, root = len(P), np.linalg.cholesky(P).T
    metric = np.eye(center.shape[1])
    metric[:nx, :nx] = root
    inverse = np.linalg.inv(metric)
    center, changes = root @ center @ inverse, root @ changes @ inverse
    linear = center.T @ changes + changes.swapaxes(1, 2) @ center
    square = (1 + inflation) * changes.swapaxes(1, 2) @ changes
    if cube:
        sizes = np.linalg.norm(changes, axis=(1, 2))
        shares = np.divide(sizes.sum(), sizes, out=np.zeros_like(sizes), where=sizes > 0)
        bound = (2 * _positive_part(linear) - linear).sum(axis=0) + np.tensordot(shares, square, 1)
    else:
        bound = np.zeros_like(metric)
        for change in sorted(linear + square, key=lambda change: -np.linalg.norm(change)):
            bound = bound + _positive_part(change - bound)
    return metric.T @ bound @ metric


def solve_moments(family: Family, Q: Array, R: Array, solvers: Solvers) -> tuple[Array, Array] | None:
    """K and X of the gain block, with X ⪰ ΦXΦᵀ + I certified. None if that fails or is out of reach."""
    if not moments_within_reach(family, solvers):
        return None
    scale = max(np.abs(Q).max(), np.abs(R).max(initial=0.0))
    model = standalone("gain", gain_block(family, Q / scale, R / scale))
    solver = InequalitySolver(model, solvers)
    if solver.solve().outcome != Outcome.OPTIMAL:
        return None
    K, X = gain_matrices(model.gain)
    terms = (family.A + family.B @ K).swapaxes(1, 2)
    if not is_cube(family):
        certified = certify(X, terms, family)
        return None if certified is None else (K, certified)
    # The cube's matrix is ⪰ −shortfall · I on the box; evaluate it along (y, −Φᵀy).
    shortfall = sum(solver.violations.values()) + _ROUNDING * np.trace(X)
    margin = 1 - shortfall * (1 + np.linalg.norm(terms, 2, axis=(1, 2)).sum() ** 2)
    return (K, X / margin) if margin > 0 and np.linalg.eigvalsh(X)[0] > 0 else None


def moments_within_reach(family: Family, solvers: Solvers) -> bool:
    nx, nu = family.B.shape[1:]
    return within_reach(family, nx + nu, nx, 2 * nx, solvers.route)


def within_reach(family: Family, common: int, vertex: int, cube: int, route: str) -> bool:
    """Whether a route solves one inequality of order ``common``, with those of the vertices or of the cube.

    An inequality of order n has n²/2 entries, which a solver factors as a dense block at each iteration.
    """
    if is_cube(family):
        count, order = 3 * len(family.A), cube
    else:
        count, order = 1 if family.vertices is None else len(family.vertices), vertex
    shared, each = common * (common + 1) / 2, order * (order + 1) / 2
    coupled = each if is_cube(family) else min(shared, 4 * each)
    return 2 * shared**3 + count * each * (each + coupled) ** 2 <= _REACH[route]


def lyapunov(Phi: Array, Q: Array) -> Array:
    """P = ΦᵀPΦ + Q. Raises DesignError unless Φ is stable.

    Summing the series by doubling keeps P ⪰ Q however ill-conditioned Φ is.
    """
    P = Q
    for _ in range(_DOUBLINGS):
        P, Phi = P + Phi.T @ P @ Phi, Phi @ Phi
        if (left := np.abs(Phi).max()) <= _FADED:
            return _symmetrised(P)
        if not left < 1 / _FADED**4:
            break
    raise DesignError("the closed loop A + BK is not stable, so its cost has no bound; give another gain K")


def spectral_radius(matrices: Array) -> float:
    """The largest over one matrix or several."""
    return float(np.abs(np.linalg.eigvals(matrices)).max())


def _symmetrised(P: Array) -> Array:
    return (P + P.T) / 2


def _positive_part(matrices: Array) -> Array:
    values, vectors = np.linalg.eigh(matrices)
    return (vectors * np.maximum(values, 0)[..., None, :]) @ vectors.swapaxes(-1, -2)
