"""The least certified bound W on the worst-case cost, at the start and after each learning step."""

from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import standalone, values_of
from ampc_pyomo.blocks.cost_bound import (
    closed_loop,
    cost_bound_block,
    cost_bound_matrix,
    deviations,
    is_cube,
    split_uncertainty,
    stage_cost,
    update_cost_bound,
)
from ampc_pyomo.blocks.matrix_inequality import symmetric
from ampc_pyomo.design.lyapunov import certify, lyapunov, lyapunov_matrix, within_reach
from ampc_pyomo.design.structured_bound import extend, fixed_point_bounds, from_multiplier, interior_bound
from ampc_pyomo.errors import DesignError, InputError
from ampc_pyomo.plant.family import Family
from ampc_pyomo.solvers.matrix_inequality import InequalitySolver, lower_for_export
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.solvers.program import Outcome

# The residual is lifted above zero by this share of W's largest entry, so that rounding cannot undo it.
_ROUNDING = 1e-13
# The plan's ceiling is lowered by this share, which leaves room for the repair of a conic solver's answer.
_BACK_OFF = 1e-7
# How often the ceiling is lowered and the problem solved, before the previous W is kept.
_ATTEMPTS = 3
# Beyond the exact problem's reach, this many moves choose the multiplier: more cost much and gain little.
_SHORT_HORIZON = 10
# Keeps the multiplier's Riccati recursion regular when the set is a point; a solver's accuracy.
_REGULARISATION = 1e-8


class CostBound:
    """The W of least weighted trace with W ⪰ Ψ(θ)ᵀ W Ψ(θ) + Q̄ on a family of plants.

    Where the semidefinite program is beyond the route's reach, W is a structured bound: certified alike,
    but not least.

    Args:
        K: The gain in u = Kx + v.
        Q, R: The stage cost xᵀQx + uᵀRu.
        horizon: N, so that W acts on ξ = (x, v₀, …, v_{N−1}).
        solvers: Its ``route`` and ``matrix_inequality`` profile solve the block.
        weights: One per diagonal entry of W; 1 by default.

    >>> family = Family(np.array([[[0.0]], [[0.5]]]), np.zeros((2, 1, 1)), np.zeros((2, 1)), np.array([[0.0], [1]]))
    >>> CostBound(np.zeros((1, 1)), np.eye(1), np.eye(1), 1, Solvers()).solve(family).diagonal().round(3)
    array([1.333, 1.   ])
    """

    def __init__(
        self, K: Array, Q: Array, R: Array, horizon: int, solvers: Solvers, weights: Array | None = None
    ) -> None:
        self._K, self._Q, self._R, self._horizon, self._solvers = K, Q, R, horizon, solvers
        self._nu, self._nx = K.shape
        self._weights = (
            np.ones(self._nx + horizon * self._nu) if weights is None else np.asarray(weights, float)
        )
        # Solvers see a stage cost of size 1.
        self._scale = float(np.abs(stage_cost(K, Q, R)).max())
        self._stage = stage_cost(K, Q, R) / self._scale
        self._compiled: dict[tuple[int, int], InequalitySolver] = {}

    def solve(self, family: Family, previous: Array | None = None, plan: Array | None = None) -> Array:
        """W for this family; with ``previous`` and ``plan``, such that planᵀ W plan ≤ planᵀ previous plan.

        ``previous`` must be a bound for a set that holds this one. It is returned if nothing better is found.
        """
        terms, nx = closed_loop(family, self._K), self._nx
        P = None if previous is None else certify(previous[:nx, :nx], terms[:, :, :nx], family)
        if P is None:
            P = lyapunov_matrix(family, self._K, self._solvers)
        if P is None and previous is not None:
            return previous
        if P is None:
            raise DesignError(
                "The gain K is not quadratically stabilising: no common Lyapunov matrix was found for A + BK on "
                "the whole parameter set. Leave K out to have one designed, or shrink the set."
            )
        interior = interior_bound(P, *deviations(terms, family), is_cube(family), self._horizon)
        if previous is None:
            W = self._least(family, interior)
            return self._scale * (self._fixed_point(family, interior) if W is None else W)

        if plan is None or not plan.any():
            plan = np.zeros(len(previous))
        else:
            plan = plan / np.abs(plan).max()
        allowed = plan @ previous @ plan
        ceiling = (1 - _BACK_OFF) * allowed / self._scale
        for _ in range(_ATTEMPTS):
            W = self._least(family, interior, plan, ceiling)
            if W is None or self._trace(self._scale * W) >= self._trace(previous):
                break
            over = plan @ (self._scale * W) @ plan - allowed
            if over <= -_ROUNDING * allowed:
                return self._scale * W
            if self._moves(family) < self._horizon:
                break
            ceiling -= 2 * (plan @ W @ plan - ceiling)
        return previous

    def model(
        self, family: Family, route: str, previous: Array | None = None, plan: Array | None = None
    ) -> tuple[Any, float]:
        """The exact problem as a standalone model lowered by ``lp`` or ``nlp``, and its optimal value."""
        if self._moves(family, "conic") < self._horizon:
            raise InputError(
                "cost_bound", "is too large to solve as a matrix inequality; shorten the horizon"
            )
        block = cost_bound_block(family, self._K, self._Q, self._R, self._horizon, self._weights)
        if previous is not None and plan is not None and plan.any():
            plan = plan / np.abs(plan).max()
            update_cost_bound(block, family, plan, plan @ previous @ plan)
        else:
            block.no_increase.deactivate()
        model = standalone("cost_bound", block)
        return model, lower_for_export(model, route, self._solvers)

    def _trace(self, W: Array) -> float:
        return float(self._weights @ W.diagonal())

    def _moves(self, family: Family, route: str | None = None) -> int:
        """The horizon of the block that is solved: the whole, a short one, or 0 if even one move is too much."""
        nx, nu = self._nx, self._nu
        for moves in (self._horizon, *range(min(self._horizon, _SHORT_HORIZON), 0, -1)):
            if within_reach(family, 2 * nx + moves * nu, nx + nu, 2 * nx + nu, route or self._solvers.route):
                return moves
        return 0

    def _least(
        self, family: Family, interior: Array, plan: Array | None = None, ceiling: float = 0.0
    ) -> Array | None:
        """The best certified bound within reach, or None if the solver fails."""
        M, L, deltas = split_uncertainty(family, self._K)
        nx, ns = M.shape
        if not L.any():
            head = M.T @ lyapunov(M[:, :nx], self._stage[:nx, :nx]) @ M + self._stage
            return self._repaired(extend(head, M, np.zeros((nx, nx)), self._horizon), family, interior)
        moves = self._moves(family)
        if moves == 0:
            return self._fixed_point(family, interior)
        solver = self._solver(family, moves)
        block = solver.model.cost_bound
        update_cost_bound(block, family, plan if moves == self._horizon else None, ceiling)
        if solver.solve().outcome != Outcome.OPTIMAL:
            return None
        W, shortfall = cost_bound_matrix(block), sum(solver.violations.values())
        if moves < self._horizon:
            slack, Y = 2 * shortfall + _REGULARISATION, symmetric(values_of(block.multiplier))
            head = W[:ns, :ns] + slack * np.eye(ns)
            head[:nx, :nx] = W[:nx, :nx]
            W, shortfall = from_multiplier(head, Y, M, L, slack, self._horizon), shortfall + slack
        if is_cube(family):
            # The block's inequalities fall short on (ξ, w), and |w| ≤ Σ‖δᵢ‖ |ξ|.
            shortfall *= 1 + np.linalg.norm(deltas, 2, axis=(1, 2)).sum() ** 2
        W = self._repaired(W, family, interior, shortfall)
        if W is None or moves == self._horizon:
            return W
        return min(W, self._fixed_point(family, interior), key=self._trace)

    def _solver(self, family: Family, moves: int) -> InequalitySolver:
        key = moves, len(family.A) if is_cube(family) else 0
        if key not in self._compiled:
            # The last move of a short horizon stands in for all later ones.
            size = self._nx + moves * self._nu
            weights = self._weights[:size].copy()
            weights[-self._nu :] += self._weights[size:].reshape(-1, self._nu).sum(axis=0)
            Q, R = self._Q / self._scale, self._R / self._scale
            block = cost_bound_block(family, self._K, Q, R, moves, weights / weights.max())
            self._compiled[key] = InequalitySolver(standalone("cost_bound", block), self._solvers)
        return self._compiled[key]

    def _fixed_point(self, family: Family, interior: Array) -> Array:
        """The best bound that needs no solver. A multiple of the interior point is always one."""
        M, changes = deviations(closed_loop(family, self._K), family)
        bounds = fixed_point_bounds(M, changes, is_cube(family), self._stage, self._horizon)
        coarse = np.linalg.eigvalsh(self._stage)[-1] * interior
        W = self._repaired(min([*bounds, coarse], key=self._trace), family, interior)
        if W is None:
            raise DesignError("No cost bound passed its check: the gain K is too close to instability.")
        return W

    def _repaired(self, W: Array, family: Family, interior: Array, shortfall: float = 0.0) -> Array | None:
        """W plus as much of the interior point as makes its residual ⪰ 0, or None if that fails.

        At vertices the residual's eigenvalues are taken; on a box, ``shortfall`` bounds them from below.
        """
        if not np.isfinite(W).all():
            return None
        rounding = _ROUNDING * len(W) * np.abs(W).max()
        if is_cube(family):
            return W + (shortfall + rounding) * interior
        M, changes = deviations(closed_loop(family, self._K), family)
        W = W + max(rounding - self._least_eigenvalue(W, M + changes), 0.0) * interior
        return W if self._least_eigenvalue(W, M + changes) >= 0 else None

    def _least_eigenvalue(self, W: Array, plants: Array) -> float:
        """The least eigenvalue of W − ΨᵀWΨ − Q̄ over the plants [Φ B]."""
        nx, ns = plants.shape[1:]
        later, least = slice(nx, len(W) - self._nu), np.inf
        for M in plants:
            residual = W.copy()
            residual[:ns, :ns] -= M.T @ W[:nx, :nx] @ M + self._stage
            residual[ns:, :ns] -= W[later, :nx] @ M
            residual[ns:, ns:] -= W[later, later]
            least = min(least, np.linalg.eigvalsh(residual, UPLO="L")[0])
        return least
