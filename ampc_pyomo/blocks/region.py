"""The LP that finds the edge of problem P's feasible region."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import dot, parameters, variables


def region_block(problem: Any, center: Array, reach: Array) -> Any:
    """Maximise ``direction`` · ``point`` over the unit box, with P feasible from center + reach · point.

    ``problem`` is a block of P that is used for nothing else. Its first states are set free, in its scaled
    units; any past inputs after them keep their values.
    """
    block = pyo.Block(concrete=True)
    block.problem = problem
    point = variables(block, "point", len(center), bounds=(-1, 1))
    direction = parameters(block, "direction", np.ones(len(center)))
    for i in range(len(center)):
        problem.state_is[i].deactivate()

    @block.Constraint(range(len(center)))
    def start(_: Any, i: int) -> Any:
        return problem.builder.state[i] == float(center[i]) + float(reach[i]) * point[i]

    block.cost = pyo.Expression(expr=-dot(direction, point))
    return block
