"""The ``nlp`` route: a matrix is ⪰ 0 exactly when it is LLᵀ for a lower triangular L."""

import pyomo.environ as pyo

from ampc_pyomo.blocks.matrix_inequality import MatrixInequality


def cholesky_block(inequality: MatrixInequality) -> pyo.Block:
    """entry = LLᵀ, started at L = I.

    The diagonal of L is left free. Bounding it by zero stops Ipopt at false optima, up to 2 % too high, where
    a column of L would have to change sign.
    """
    block, keys, entry = pyo.Block(concrete=True), list(inequality.entry), inequality.entry
    block.factor = L = pyo.Var(keys, initialize=lambda _, i, j: float(i == j))
    block.product = pyo.Constraint(
        keys, rule=lambda _, i, j: entry[i, j] == sum(L[i, k] * L[j, k] for k in range(j + 1))
    )
    return block
