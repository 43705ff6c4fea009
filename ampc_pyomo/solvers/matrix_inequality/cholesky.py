"""The ``nlp`` route: a matrix is ⪰ 0 exactly when it is LLᵀ for a lower triangular L."""

import numpy as np
import pyomo.environ as pyo

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.matrix_inequality import MatrixInequality

# A start is moved this far inside the cone, relative to its size: a column of L that starts at zero stays there.
_INSIDE = 1e-3


def cholesky_block(inequality: MatrixInequality, near: Array | None = None) -> pyo.Block:
    """entry = LLᵀ, started at L = I, or at the factor of a matrix that is close to ``near``.

    The diagonal of L is left free. Bounding it by zero stops Ipopt at false optima, up to 2 % too high, where
    a column of L would have to change sign.
    """
    block, keys, entry = pyo.Block(concrete=True), list(inequality.entry), inequality.entry
    start = np.eye(inequality.order)
    if near is not None:
        shift = _INSIDE * (1 + np.abs(near).max()) - min(np.linalg.eigvalsh(near)[0], 0.0)
        start = np.linalg.cholesky(near + shift * start)
    block.factor = L = pyo.Var(keys, initialize=lambda _, i, j: float(start[i, j]))
    block.product = pyo.Constraint(
        keys, rule=lambda _, i, j: entry[i, j] == sum(L[i, k] * L[j, k] for k in range(j + 1))
    )
    return block
