"""How far a polytope reaches along given directions."""

from typing import Any

import pyomo.environ as pyo

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import dot, indices, parameters, variables
from ampc_pyomo.geometry.polytope import Polytope


def support_block(polytope: Polytope, directions: Array) -> Any:
    """For each direction c: maximise c · x over the polytope. ``cost`` is minus the sum of the maxima.

    These LPs find the rows of the contractive set V and the invariant set Z, the bounds behind M and γ, and the
    offsets of a learned parameter set. The Params ``normal``, ``offset`` and ``direction`` are mutable.

    >>> import numpy as np
    >>> model = pyo.ConcreteModel()
    >>> model.reach = support_block(Polytope.box([-1, -1], [1, 2]), np.array([[1.0, 1.0]]))
    """
    block = pyo.Block(concrete=True)
    normal = parameters(block, "normal", polytope.normals)
    offset = parameters(block, "offset", polytope.offsets)
    direction = parameters(block, "direction", directions)
    point = variables(block, "point", *directions.shape)

    @block.Constraint(indices(len(directions), len(offset)))
    def inside(_: Any, k: int, i: int) -> Any:
        return dot(normal[i], point[k]) <= offset[i]

    block.cost = pyo.Expression(expr=-dot(direction.ravel(), point.ravel()))
    return block
