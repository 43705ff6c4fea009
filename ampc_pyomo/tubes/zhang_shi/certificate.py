"""The certificates of Zhang & Shi's tube: its multipliers, Z with D, and γ."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.tubes.certificates.algebra import (
    TOLERANCE,
    Check,
    at,
    closed_loop,
    mismatch,
    support,
    within,
)
from ampc_pyomo.tubes.certificates.cost_bound import check_cost_bounds
from ampc_pyomo.tubes.certificates.invariance import check_invariant_set
from ampc_pyomo.tubes.certificates.parameter_cover import covered_vertices
from ampc_pyomo.tubes.vector.certificate import check_vector_tube


def check_paper_tube(
    stated: ParameterSet, learned: ParameterSet, scaled: Any, design: Any, estimate: Array | None
) -> Iterator[Check]:
    """γ is checked where ``estimate``, the one that it was chosen for, is known."""
    yield from check_vector_tube(stated, learned, scaled, design)
    Z, D = design.terminal.invariant.rows, design.terminal.multipliers
    yield within("Terminal multipliers", "D ≥ 0, and D V gives the rows of Z", -D, mismatch(D @ design.tube.shape, Z))
    yield from check_invariant_set("Z", Z, 1.0, scaled, design.K, covered_vertices(design))
    if estimate is not None:
        yield _check_gamma(scaled, design, estimate)
    yield from check_cost_bounds(scaled, design)


def _check_gamma(scaled: Any, design: Any, estimate: Array) -> Check:
    """γ lies between the paper's two bounds at step N + M."""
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
