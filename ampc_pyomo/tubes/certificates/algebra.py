"""What the checks share: their verdicts, and polytopes handled with SciPy alone."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog, nnls

from ampc_pyomo.arrays import Array

# In scaled units. A design meets its equations to 1e-8, and problem P draws its limits in by 1e-7 a step.
TOLERANCE = 1e-7
# An LP that judges a certificate must be more exact than the tolerance.
LP_OPTIONS = {"primal_feasibility_tolerance": 1e-9, "dual_feasibility_tolerance": 1e-9}
_DIRECTIONS_PER_LP = 50  # one call costs more than a small LP, and one huge LP more than many calls


@dataclass(frozen=True)
class Check:
    """One claim, whether it holds, and the figure that shows it."""

    name: str
    passed: bool
    detail: str


def within(name: str, claim: str, *excesses: Any) -> Check:
    """Passes if no excess is above the tolerance, or is NaN."""
    worst = float(np.max([np.max(excess, initial=0.0) for excess in excesses])) + 0.0
    return Check(name, worst <= TOLERANCE, f"{claim}: off by {worst:.2g}")


def mismatch(found: Array, wanted: Array) -> float:
    """The largest difference, relative to ``wanted`` where that is large."""
    if found.shape != wanted.shape:
        return np.inf
    return float(np.abs(found - wanted).max(initial=0.0) / np.abs(wanted).max(initial=1.0))


def at(terms: Array, points: Array) -> Array:
    """terms[0] + Σ θᵢ terms[i], at one θ or at each row of several."""
    return terms[0] + np.tensordot(points, terms[1:], 1)


def closed_loop(scaled: Any, K: Array) -> tuple[Array, Array, Array]:
    """The terms of Φ = A + BK, of B and of the offset."""
    n = len(scaled.states)
    A, B, offset = scaled.terms[:, :, :n], scaled.terms[:, :, n:-1], scaled.terms[:, :, -1]
    return A + B @ K, B, offset


def furthest(normals: Array, offsets: Array, directions: Array) -> Array:
    """For each row of ``directions``, the point of normals · x ≤ offsets that lies furthest along it."""
    points = [np.zeros((0, normals.shape[1]))]
    for first in range(0, len(directions), _DIRECTIONS_PER_LP):
        some = directions[first : first + _DIRECTIONS_PER_LP]
        lengths = np.abs(some).max(axis=1, keepdims=True)
        cost = -(some / np.where(lengths > 0, lengths, 1.0)).ravel()
        rows = sparse.kron(sparse.eye(len(some)), normals)
        answer = linprog(cost, rows, np.tile(offsets, len(some)), bounds=(None, None), options=LP_OPTIONS)
        if not answer.success:
            raise ValueError("a set is empty or unbounded")
        points.append(answer.x.reshape(some.shape))
    return np.vstack(points)


def support(rows: Array, directions: Array) -> Array:
    """The maximum over rows · x ≤ 1 along each of a stack of directions."""
    flat = directions.reshape(-1, rows.shape[1])
    return (flat * furthest(rows, np.ones(len(rows)), flat)).sum(axis=1).reshape(directions.shape[:-1])


def outside_hull(points: Array, vertices: Array) -> float:
    """How far the furthest of ``points`` lies from the hull of ``vertices``."""
    system, worst = np.vstack([vertices.T, np.ones(len(vertices))]), 0.0
    for point in np.column_stack([points, np.ones(len(points))]):
        worst = max(worst, np.abs(system @ nnls(system, point, maxiter=100 * len(vertices))[0] - point).max())
    return float(worst)


def corners(ends: Array, most: int) -> Array:
    """The corners of the box with one row of two ends per side: all of them, or a fixed sample of ``most``."""
    if 2 ** len(ends) <= most:
        choices = np.arange(2 ** len(ends))[:, None] >> np.arange(len(ends)) & 1
    else:
        choices = np.random.default_rng(0).integers(2, size=(most, len(ends)))
    return np.where(choices, ends[:, 0], ends[:, 1])
