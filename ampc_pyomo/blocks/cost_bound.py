"""The bound ξᵀWξ on the worst-case cost of a plan ξ = (x, v₀, …, v_{N−1}), after Zhang & Shi."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ampc_pyomo.arrays import Array, as_array, whole_number
from ampc_pyomo.blocks.algebra import Components, dot, parameters, store, values_of
from ampc_pyomo.blocks.matrix_inequality import (
    MatrixInequality,
    congruence_map,
    mapped,
    matrix_cube,
    product,
    symmetric,
    symmetric_variables,
)
from ampc_pyomo.errors import InputError
from ampc_pyomo.plant.family import Family, affine
from ampc_pyomo.tolerances import MAX_HORIZON


def cost_bound_block(family: Family, K: Array, Q: Array, R: Array, horizon: int, weights: Any = None) -> Any:
    """W ⪰ Ψ(θ)ᵀ W Ψ(θ) + Q̄ for every θ of the family, with ``cost`` the weighted trace of W.

    Only x⁺ depends on θ, and only through s = (x, v₀). Write x⁺ = M s + L w with w = δ(θ) s. The inequality
    holds at every vertex exactly when, for some multiplier Y,

        decrease:    ξᵀWξ − ξ⁺ᵀWξ⁺ − sᵀQ̄s ≥ (s, w)ᵀ Y (s, w)      for all ξ and w
        vertex[j]:   (s, δʲs)ᵀ Y (s, δʲs) ≥ 0                      for all s

    So there is one large inequality however many vertices there are. A family without vertices gets a
    matrix cube in place of ``vertex``, which is sufficient only. The Param ``margin``, 0 at first, asks for
    a further decrease of margin · |ξ|², as room for a solver's error.

    Args:
        family: The plants. :func:`update_cost_bound` changes them.
        K: The gain in u = Kx + v.
        Q, R: The stage cost xᵀQx + uᵀRu.
        horizon: N.
        weights: One per diagonal entry of W; 1 by default.

    >>> A, B = np.array([[[0.5]], [[0.1]]]), np.ones((2, 1, 1))
    >>> family = Family(A, B, np.zeros((2, 1)), vertices=np.array([[0.0], [1.0]]))
    >>> model = pyo.ConcreteModel()
    >>> model.bound = cost_bound_block(family, K=[[0]], Q=[[1]], R=[[1]], horizon=2)
    >>> model.cap = pyo.Constraint(expr=model.bound.W[0, 0] <= 3)
    """
    nx, nu = family.B.shape[1:]
    K, Q, R = as_array(K, "K", (nu, nx)), as_array(Q, "Q", (nx, nx)), as_array(R, "R", (nu, nu))
    ns, n = nx + nu, nx + nu * whole_number(horizon, "horizon", 1, MAX_HORIZON)
    weights = as_array(np.ones(n) if weights is None else weights, "weights", (n,))

    block = pyo.Block(concrete=True)
    block.gain = K
    W, Y = symmetric_variables(block, "W", n), symmetric_variables(block, "multiplier", ns + nx)
    for entry in W.diagonal():
        entry.setlb(0.0)

    # The quadratic forms of `decrease` act on (ξ, w).
    pattern = congruence_map(successor(np.ones((nx, ns)), np.ones((nx, nx)), n)) != 0
    decrease = -mapped(parameters(block, "successor", np.zeros(pattern.shape), pattern), W)
    block.margin = pyo.Param(initialize=0.0, mutable=True)
    decrease[:n, :n] += W
    for i in range(n):
        decrease[i, i] -= block.margin
    decrease[:ns, :ns] -= stage_cost(K, Q, R)
    decrease[np.ix_(np.r_[:ns, n : n + nx], np.r_[:ns, n : n + nx])] -= Y
    block.decrease = MatrixInequality(decrease)
    block.positive = MatrixInequality(W[:nx, :nx])
    if is_cube(family):
        block.cube = _cube(Y, parameters(block, "delta", np.zeros((len(family.A) - 1, nx, ns))))
    else:
        block.vertex = pyo.Block(pyo.NonNegativeIntegers, dense=False)

    # Assumption 3 of Zhang & Shi: planᵀ W plan ≤ ceiling.
    block.ceiling = pyo.Param(initialize=1.0, mutable=True)
    plan_terms = parameters(block, "plan_terms", np.zeros(len(block.W)))
    block.no_increase = pyo.Constraint(expr=dot(plan_terms, block.W.values()) <= block.ceiling)
    block.cost = pyo.Expression(expr=dot(weights, W.diagonal()))
    block.pattern = np.flatnonzero(pattern)
    update_cost_bound(block, family)
    return block


def update_cost_bound(block: Any, family: Family, plan: Array | None = None, ceiling: float = 0.0) -> None:
    """Refresh the block for a new family, and require planᵀ W plan ≤ ceiling if a plan is given.

    Vertices beyond those that the block has room for add inequalities, which are not yet lowered.
    """
    M, L, deltas = split_uncertainty(family, block.gain)
    nx, ns = M.shape
    n = block.decrease.order - nx
    if is_cube(family) != hasattr(block, "cube") or (is_cube(family) and deltas.size != len(block.delta)):
        raise InputError("family", "is not of the kind that the block was built for; build a new block")
    store(block.successor, congruence_map(successor(M, L, n)).flat[block.pattern])
    if is_cube(family):
        store(block.delta, deltas)
    else:
        _store_vertices(block, np.concatenate([np.broadcast_to(np.eye(ns), (len(deltas), ns, ns)), deltas], 1))
    if plan is None or not np.any(plan):
        plan, ceiling = np.zeros(n), 1.0
    store(block.plan_terms, congruence_map(as_array(plan, "plan", (n, 1))))
    block.ceiling = ceiling


def cost_bound_matrix(block: Any) -> Array:
    """The present value of W.

    Args:
        block: One that ``cost_bound_block`` made, once it is solved.
    """
    return symmetric(values_of(block.W))


def stage_cost(K: Array, Q: Array, R: Array) -> Array:
    """Q̄ on s = (x, v₀)."""
    return np.block([[Q + K.T @ R @ K, K.T @ R], [R @ K, R]])


def closed_loop(family: Family, K: Array) -> Array:
    """The terms of [Φ(θ) B(θ)], which takes s = (x, v₀) to x⁺."""
    return np.concatenate([family.A + family.B @ K, family.B], axis=2)


def is_cube(family: Family) -> bool:
    """Whether θ lies in a unit box whose corners must not be enumerated."""
    return family.vertices is None and len(family.A) > 1


def deviations(terms: Array, family: Family) -> tuple[Array, Array]:
    """An affine matrix at the set's centre, and its change to each vertex or along each axis of the box."""
    if is_cube(family):
        return terms[0], terms[1:]
    if family.vertices is None or len(terms) == 1:
        return terms[0], np.zeros_like(terms)
    return affine(terms, family.center), np.tensordot(family.vertices - family.center, terms[1:], 1)


def split_uncertainty(family: Family, K: Array) -> tuple[Array, Array, Array]:
    """M, L and the δʲ in [Φ B] = M + L δ. L carries the set's size, so δ is near 1 on tiny sets too."""
    M, changes = deviations(closed_loop(family, K), family)
    left, sizes, right = np.linalg.svd(np.hstack(list(changes)), full_matrices=False)
    spread = 1.0 if is_cube(family) else np.sqrt(len(changes))
    return M, left * sizes / spread, spread * right.reshape(len(M), len(changes), -1).swapaxes(0, 1)


def successor(M: Array, L: Array, n: int) -> Array:
    """The map from (ξ, w) to ξ⁺."""
    nx, ns = M.shape
    successor = np.zeros((n, n + nx))
    successor[:nx, :ns], successor[:nx, n:] = M, L
    successor[nx : nx + n - ns, ns:n] = np.eye(n - ns)
    return successor


def _store_vertices(block: Any, graphs: Array) -> None:
    """Give each vertex's inequality its [I; δʲ]. A spare one reads 0 ⪰ 0."""
    order, ns = graphs.shape[1:]
    pattern = congruence_map(np.vstack([np.eye(ns), np.ones((order - ns, ns))])) != 0
    if len(graphs) > len(block.vertex):
        Y = symmetric(np.fromiter(block.multiplier.values(), dtype=object))
        for j in range(len(block.vertex), max(len(graphs), 2 * len(block.vertex))):
            graph = parameters(block.vertex[j], "graph", np.zeros(pattern.shape), pattern)
            block.vertex[j].holds = MatrixInequality(mapped(graph, Y))
    for j, vertex in block.vertex.items():
        store(vertex.graph, congruence_map(graphs[j])[pattern] if j < len(graphs) else np.zeros(pattern.sum()))


def _cube(Y: Components, deltas: Components) -> Any:
    """(s, δs)ᵀ Y (s, δs) ≥ 0 on the unit box, made affine in δ by a Schur complement."""
    nx, ns = deltas.shape[1:]
    center = np.full(Y.shape, 0.0, dtype=object)
    center[:ns, :ns], center[ns:, ns:] = Y[:ns, :ns], -Y[ns:, ns:]
    halves = [np.vstack([product(delta.T, Y[ns:]), np.zeros((nx, ns + nx))]) for delta in deltas]
    return matrix_cube(center, [half + half.T for half in halves])
