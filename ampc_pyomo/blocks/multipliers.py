"""Non-negative multipliers, which by Farkas' lemma prove that one polytope lies in another."""

from typing import Any

import pyomo.environ as pyo

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import dot, indices, parameters, variables

# The side of a parameter's range that is not the worst still has a price, or it would be arbitrary.
_TIE_BREAK = 1e-3


def multiplier_block(tube_shape: Array, targets: Array) -> Any:
    """For each target row t: minimise Σ h with h ≥ 0 and h V = t.

    The targets F + GK give Zhang & Shi's H, the targets VΦʲ give Hʲ, and the rows of Z give D.
    The Param ``target`` is mutable.

    >>> import numpy as np
    >>> model = pyo.ConcreteModel()
    >>> model.H = multiplier_block(np.array([[1.0], [-1.0]]), np.array([[0.5]]))
    """
    block = pyo.Block(concrete=True)
    target = parameters(block, "target", targets)
    multiplier = variables(block, "multiplier", len(targets), len(tube_shape), bounds=(0, None))

    @block.Constraint(indices(*targets.shape))
    def reproduces(_: Any, k: int, i: int) -> Any:
        return dot(tube_shape[:, i], multiplier[k]) == target[k, i]

    block.cost = pyo.Expression(expr=pyo.quicksum(multiplier.ravel()))
    return block


def affine_multiplier_block(tube_shape: Array, targets: Array) -> Any:
    """A multiplier that is affine in θ and non-negative on the unit box, without visiting the box's corners.

        h(θ) = Σₖ (1 + θₖ)/2 · hₖ⁺ + (1 − θₖ)/2 · hₖ⁻,    h(θ) V = t₀ + Σₖ θₖ tₖ,    hₖ⁺, hₖ⁻ ≥ 0

    It minimises the largest Σ h(θ). ``targets`` holds t₀ and each tₖ; the Param ``target`` is mutable.
    """
    block = pyo.Block(concrete=True)
    count, states = len(targets) - 1, targets.shape[1]
    target = parameters(block, "target", targets)
    end = variables(block, "multiplier", count, 2, len(tube_shape), bounds=(0, None))
    worst = variables(block, "worst", count)

    @block.Constraint(indices(states))
    def reproduces_center(_: Any, i: int) -> Any:
        return sum(dot(tube_shape[:, i] / 2, side) for pair in end for side in pair) == target[0, i]

    @block.Constraint(indices(count, states))
    def reproduces_slope(_: Any, k: int, i: int) -> Any:
        return dot(tube_shape[:, i] / 2, end[k, 0]) - dot(tube_shape[:, i] / 2, end[k, 1]) == target[1 + k, i]

    @block.Constraint(indices(count, 2))
    def worst_end(_: Any, k: int, side: int) -> Any:
        return worst[k] >= pyo.quicksum(end[k, side])

    block.cost = pyo.Expression(expr=pyo.quicksum(worst) + dot([_TIE_BREAK] * end.size, end.ravel()))
    return block
