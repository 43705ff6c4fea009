"""The ``nlp`` route: a matrix is ⪰ 0 exactly when it is LLᵀ for a lower triangular L."""

import pyomo.environ as pyo

from ampc_pyomo.blocks.matrix_inequality import MatrixInequality


def cholesky_block(inequality: MatrixInequality) -> pyo.Block:
    """entry = LLᵀ with diag L ≥ 0, started at L = I.

    An interior-point solver's barrier on diag L is the log det barrier, so it follows the convex problem's
    central path although these equations are not convex.
    """
    block, keys, entry = pyo.Block(concrete=True), list(inequality.entry), inequality.entry
    block.factor = L = pyo.Var(keys, initialize=lambda _, i, j: float(i == j))
    for i in range(inequality.order):
        L[i, i].setlb(0.0)
    block.product = pyo.Constraint(
        keys, rule=lambda _, i, j: entry[i, j] == sum(L[i, k] * L[j, k] for k in range(j + 1))
    )
    return block
