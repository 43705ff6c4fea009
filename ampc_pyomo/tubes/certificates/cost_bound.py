"""That a cost bound falls by at least the stage cost in every step."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.linalg import block_diag

from ampc_pyomo.arrays import Array
from ampc_pyomo.tubes.certificates.algebra import TOLERANCE, Check, at, closed_loop
from ampc_pyomo.tubes.certificates.parameter_cover import covered_vertices


def check_cost_bounds(scaled: Any, design: Any) -> Iterator[Check]:
    for name, W in (("Cost bound", design.W), ("Terminal weight", design.terminal_weight)):
        if W is not None:
            vertices = covered_vertices(design)
            sampled = design.tube.vertices is None and len(vertices) < 2 ** vertices.shape[1]
            where = f"a sample of {len(vertices)} vertices" if sampled else "each vertex"
            yield _check_cost_bound(name, W, scaled, design.K, vertices, where)


def _check_cost_bound(name: str, W: Array, scaled: Any, K: Array, vertices: Array, where: str) -> Check:
    """W ⪰ 0 and W ⪰ ΨᵀWΨ + Q̄ on ξ = (x, v₀, …). A terminal weight is the W of no moves.

    The residual is concave in θ, so the vertices decide.
    """
    (m, n), size, (Φ, B, _) = K.shape, len(W), closed_loop(scaled, K)
    x, v = np.eye(n, size), np.eye(m, size, k=n)
    u = K @ x + v
    stage = x.T @ scaled.Q @ x + u.T @ scaled.R @ u
    Ψ = block_diag(np.zeros((n, n)), np.eye(size - n, k=m))
    W = (W + W.T) / 2
    least = [np.linalg.eigvalsh(W)[0]]
    for vertex in vertices:
        Ψ[:n] = at(Φ, vertex) @ x + at(B, vertex) @ v
        least.append(np.linalg.eigvalsh(W - Ψ.T @ W @ Ψ - stage)[0])
    share = np.min(least) / np.abs(stage).max()
    detail = f"it falls by the stage cost at {where}: the least eigenvalue is {share:.2g} of that cost"
    return Check(name, bool(share >= -TOLERANCE), detail)
