"""The gain that is quadratically stabilising on a family of plants and has the least guaranteed cost."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ampc_pyomo.arrays import Array, as_array
from ampc_pyomo.blocks.algebra import Components, dot, values_of
from ampc_pyomo.blocks.cost_bound import deviations, is_cube
from ampc_pyomo.blocks.matrix_inequality import (
    MatrixInequality,
    congruence_map,
    mapped,
    matrix_cube,
    product,
    symmetric,
    symmetric_variables,
)
from ampc_pyomo.plant.family import Family


def gain_block(family: Family, Q: Array, R: Array) -> Any:
    """A bound Σ on the second moment of (x, u) under unit noise, whatever θ does, and its ``cost``.

        positive:    Σ = [X Yᵀ; Y Z] ⪰ 0
        vertex[j]:   X ⪰ [Aʲ Bʲ] Σ [Aʲ Bʲ]ᵀ + I
        cost:        trace(QX) + trace(RZ)

    With K = YX⁻¹ this gives X ⪰ ΦʲXΦʲᵀ + I. It is feasible exactly when a quadratically stabilising gain
    exists, and for a single plant K is the LQR gain. A family without vertices gets a matrix cube on
    [X − I, AX + BY; ·, X] ⪰ 0, which is sufficient only.

    Args:
        family: The plants.
        Q, R: The stage cost xᵀQx + uᵀRu.

    >>> A, B = np.array([[[2.0]], [[0.1]]]), np.ones((2, 1, 1))
    >>> family = Family(A, B, np.zeros((2, 1)), vertices=np.array([[0.0], [1.0]]))
    >>> model = pyo.ConcreteModel()
    >>> model.gain = gain_block(family, Q=[[1]], R=[[1]])
    """
    nx, nu = family.B.shape[1:]
    Q, R = as_array(Q, "Q", (nx, nx)), as_array(R, "R", (nu, nu))
    block = pyo.Block(concrete=True)
    block.states = nx
    moment = symmetric_variables(block, "moment", nx + nu)
    X, Z, identity = moment[:nx, :nx], moment[nx:, nx:], np.eye(nx)
    block.positive = MatrixInequality(moment)
    center, changes = deviations(np.concatenate([family.A, family.B], axis=2), family)

    def schur(plant: Array, top: Any, bottom: Any) -> Components:
        successor = product(plant, moment[:, :nx])
        return np.block([[top, successor], [successor.T, bottom]])

    if is_cube(family):
        zero = np.zeros((nx, nx))
        block.cube = matrix_cube(schur(center, X - identity, X), [schur(M, zero, zero) for M in changes])
    else:
        block.vertex = pyo.Block(range(len(changes)))
        for j, plant in enumerate(center + changes):
            block.vertex[j].holds = MatrixInequality(X - mapped(congruence_map(plant.T), moment) - identity)
    block.cost = pyo.Expression(expr=dot(Q.ravel(), X.flat) + dot(R.ravel(), Z.flat))
    return block


def gain_matrices(block: Any) -> tuple[Array, Array]:
    """The present values of K and X."""
    moment, nx = symmetric(values_of(block.moment)), block.states
    return np.linalg.lstsq(moment[:nx, :nx], moment[:nx, nx:])[0].T, moment[:nx, :nx]
