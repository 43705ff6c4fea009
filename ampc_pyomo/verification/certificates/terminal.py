"""The invariant sets of the published methods: Zhang & Shi's Z with D and γ, and Lorenzen et al.'s X₀."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial import HalfspaceIntersection

from ampc_pyomo.arrays import Array
from ampc_pyomo.verification.certificates.algebra import (
    TOLERANCE,
    Check,
    at,
    closed_loop,
    mismatch,
    outside_hull,
    support,
    within,
)


def check_terminal_set(scaled: Any, design: Any, vertices: Array) -> Iterator[Check]:
    Z, D = design.terminal.invariant.rows, design.terminal.multipliers
    yield within("Terminal multipliers", "D ≥ 0, and D V gives the rows of Z", -D, mismatch(D @ design.tube.shape, Z))
    yield from _check_invariant("Z", Z, 1.0, scaled, design.K, vertices)


def check_gamma(scaled: Any, design: Any, estimate: Array) -> Check:
    """γ lies between the paper's two bounds at step N + M. ``estimate`` is the one that it was chosen for."""
    tube, sets, limits = design.tube, design.terminal, scaled.limits
    V, Z, terms = tube.shape, sets.invariant.rows, closed_loop(scaled, design.K)[0]
    Φ = at(terms, tube.vertices)
    ahead = np.linalg.matrix_power(Φ, sets.steps)
    f = support(Z, (limits.F + limits.G @ design.K) / limits.bound[:, None] @ ahead)
    c = support(Z, V @ (Φ - at(terms, estimate)) @ ahead)
    g = support(Z, V @ Φ @ ahead) + support(Z, -V @ Φ @ ahead)
    least = (np.abs(c).max(axis=1) + g.max(axis=1)).max() / (1 - tube.successors.sum(axis=3).max())
    usage = (tube.limit_multipliers.sum(axis=1) / limits.bound).max(initial=0.0)
    most = (1 - np.abs(f).max(initial=0.0)) / usage if usage else np.inf
    slack = TOLERANCE * max(sets.gamma, 1.0)
    detail = f"γ = {sets.gamma:.6g} must lie from {least:.6g} to {most:.6g}, with M = {sets.steps}"
    return Check("Terminal bound", bool(0 <= least <= sets.gamma + slack and sets.gamma <= most + slack), detail)


def check_homothetic_shape(scaled: Any, design: Any) -> Iterator[Check]:
    tube = design.tube
    if tube.shape.shape[1] == 1:
        vertices = 1 / np.array([tube.shape.max(axis=0), tube.shape.min(axis=0)])
    else:
        halfspaces = np.column_stack([tube.shape, -np.ones(len(tube.shape))])
        vertices = HalfspaceIntersection(halfspaces, np.zeros(tube.shape.shape[1])).intersections
    gaps = outside_hull(vertices, tube.corners), tube.corners @ tube.shape.T - 1
    yield within("Vertices of X₀", f"its {len(tube.corners)} vertices and its faces give the same set", *gaps)
    yield from _check_invariant("X₀", tube.shape, min(tube.rate, 1.0), scaled, design.K, tube.vertices)


def _check_invariant(name: str, rows: Array, rate: float, scaled: Any, K: Array, vertices: Array) -> Iterator[Check]:
    (Φ, _, offset), limits = closed_loop(scaled, K), scaled.limits
    reach = support(rows, rows @ at(Φ, vertices)) + at(offset, vertices) @ rows.T + np.abs(rows) @ scaled.disturbance
    claim = f"one step maps {name} into {rate:.6g} times itself"
    yield within(f"Invariance of {name}", claim, reach - rate, scaled.model_error)
    excess = support(rows, limits.F + limits.G @ K) - limits.bound
    yield within(f"Limits on {name}", f"{name} lies within the limits", excess / np.maximum(limits.bound, 1))
