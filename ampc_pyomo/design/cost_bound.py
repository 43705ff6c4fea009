"""The least certified bound W on the worst-case cost, at the start and after each learning step."""

import logging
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
from ampc_pyomo.design.structured_bound import extend, fixed_point_bounds, from_multiplier, interior_bound, ramp
from ampc_pyomo.errors import DesignError, InputError
from ampc_pyomo.plant.family import Family
from ampc_pyomo.solvers.matrix_inequality import InequalitySolver, lower_for_export
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.solvers.program import Outcome

_log = logging.getLogger(__name__)

# The residual is lifted above zero by this share of W's largest entry, so that rounding cannot undo it.
_ROUNDING = 1e-14
# The plan's ceiling is lowered by this share, which leaves room for the repair of a conic solver's answer.
_BACK_OFF = 1e-7
# A repair that adds more than this share to the trace is worth another solve: about each route's accuracy.
_CHEAP_REPAIR = {"conic": 5e-6, "nlp": 1e-4, "lp": 5e-4}
# Only on sets narrower than this can repairing the central cost be that cheap.
_TINY = 1e-6
# How often a problem is solved with more margin, or with a lower ceiling.
_ATTEMPTS = 3
# Beyond the exact problem's reach, this many corrections choose the multiplier: more cost much and gain little.
_SHORT_HORIZON = 10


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

    >>> A, B = np.array([[[0.0]], [[0.5]]]), np.zeros((2, 1, 1))
    >>> family = Family(A, B, np.zeros((2, 1)), vertices=np.array([[0.0], [1.0]]))
    >>> CostBound(np.zeros((1, 1)), np.eye(1), np.eye(1), 1, Solvers()).solve(family).diagonal().round(3)
    array([1.333, 1.   ])
    """

    def __init__(
        self, K: Array, Q: Array, R: Array, horizon: int, solvers: Solvers, weights: Array | None = None
    ) -> None:
        self._K, self._Q, self._R, self._horizon, self._solvers = K, Q, R, horizon, solvers
        self._nu, self._nx = K.shape
        self._weights = np.ones(self._nx + horizon * self._nu) if weights is None else np.asarray(weights, float)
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
                "The gain K is not quadratically stabilising: no common Lyapunov matrix was found for A + BK "
                "on the whole parameter set, so the worst-case cost has no bound. Leave K out if you gave one, "
                "or use the method adaptive with its own cost, which needs no such bound."
            )
        interior = interior_bound(P, *deviations(terms, family), is_cube(family), self._horizon)
        if previous is None:
            return self._scale * self._first(family, interior)

        plan = np.zeros(len(previous)) if plan is None else _direction(plan)
        allowed = float(plan @ previous @ plan)
        ceiling = (1 - _BACK_OFF) * allowed / self._scale
        for _ in range(_ATTEMPTS):
            W = self._least(family, interior, plan, ceiling)
            if W is None or self._trace(self._scale * W) >= self._trace(previous):
                break
            over = plan @ (self._scale * W) @ plan - allowed
            if over <= -_ROUNDING * allowed:
                return self._scale * W
            if self._corrections(family) < self._horizon:
                break
            ceiling -= 2 * (float(plan @ W @ plan) - ceiling)
        return previous

    def model(
        self, family: Family, route: str, previous: Array | None = None, plan: Array | None = None
    ) -> tuple[Any, float]:
        """The exact problem as a standalone model lowered by ``lp`` or ``nlp``, and its optimal value."""
        if self._corrections(family, "conic") < self._horizon:
            raise InputError("cost_bound", "is too large to solve as a matrix inequality; shorten the horizon")
        block = cost_bound_block(family, self._K, self._Q, self._R, self._horizon, self._weights)
        if previous is not None and plan is not None and plan.any():
            plan = _direction(plan)
            update_cost_bound(block, family, plan, float(plan @ previous @ plan))
        else:
            block.no_increase.deactivate()
        model = standalone("cost_bound", block)
        return model, lower_for_export(model, route, self._solvers)

    def _trace(self, W: Array) -> float:
        return float(self._weights @ W.diagonal())

    def _corrections(self, family: Family, route: str | None = None) -> int:
        """The horizon of the block that is solved: the whole, a short one, or 0 if none is in reach."""
        nx, nu = self._nx, self._nu
        for corrections in (self._horizon, *range(min(self._horizon, _SHORT_HORIZON), 0, -1)):
            if within_reach(family, 2 * nx + corrections * nu, nx + nu, 2 * nx + nu, route or self._solvers.route):
                return corrections
        return 0

    def _first(self, family: Family, interior: Array) -> Array:
        """The bound when there is no previous one to fall back on."""
        W = self._least(family, interior)
        if W is None:
            _log.warning("The cost bound's solver failed; a certified but larger bound is used.")
            return self._fixed_point(family, interior)
        return W

    def _least(self, family: Family, interior: Array, plan: Array | None = None, ceiling: float = 0.0) -> Array | None:
        """The best certified bound within reach, or None if the solver fails."""
        M, L, deltas = split_uncertainty(family, self._K)
        nx = len(M)
        if not L.any() or (np.abs(L).max() < _TINY and not is_cube(family)):
            # The central plant's true cost lies below every bound, so a cheap repair of it is near least.
            head = M.T @ lyapunov(M[:, :nx], self._stage[:nx, :nx]) @ M + self._stage
            central = extend(head, M, np.zeros((nx, nx)), self._horizon)
            W, enough = self._repaired(central, family, interior), 1 + _CHEAP_REPAIR["conic"]
            if not L.any() or (W is not None and self._trace(W) <= enough * self._trace(central)):
                return W
        corrections = self._corrections(family)
        if corrections == 0:
            return self._fixed_point(family, interior)
        solver = self._solver(family, corrections)
        block = solver.model.cost_bound
        update_cost_bound(block, family, plan if corrections == self._horizon else None, ceiling)
        best, margin = None, 0.0
        for _ in range(_ATTEMPTS):
            block.margin = margin
            if solver.solve().outcome != Outcome.OPTIMAL:
                break
            W, shortfall = cost_bound_matrix(block), sum(solver.violations.values())
            if corrections < self._horizon:
                Y, short = symmetric(values_of(block.multiplier)), solver.violations[block.decrease]
                stage = self._stage + margin * np.eye(len(self._stage))
                W, long = from_multiplier(W, Y, M, L, stage, short, self._horizon)
                W, shortfall = W + margin * ramp(nx, self._nu, self._horizon), shortfall + long - short
            if is_cube(family):
                # The block's inequalities fall short on (ξ, w), and |w| ≤ Σ‖δᵢ‖ |ξ|.
                shortfall *= 1 + np.linalg.norm(deltas, 2, axis=(1, 2)).sum() ** 2
            repair = self._repair(W, family, shortfall - margin)
            repaired = self._lifted(W, family, interior, repair)
            if repaired is None:
                break
            best = repaired if best is None else min(best, repaired, key=self._trace)
            if self._trace(best) <= (1 + _CHEAP_REPAIR[self._solvers.route]) * self._trace(W):
                break
            # The interior point is coarse on slow plants. Let the solver make room for its own error.
            margin = 2 * (margin + repair)
        return best

    def _solver(self, family: Family, corrections: int) -> InequalitySolver:
        key = corrections, len(family.A) if is_cube(family) else 0
        if key not in self._compiled:
            # The last correction of a short horizon stands in for all later ones.
            size = self._nx + corrections * self._nu
            weights = self._weights[:size].copy()
            weights[-self._nu :] += self._weights[size:].reshape(-1, self._nu).sum(axis=0)
            Q, R = self._Q / self._scale, self._R / self._scale
            block = cost_bound_block(family, self._K, Q, R, corrections, weights / weights.max())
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

    def _repaired(self, W: Array, family: Family, interior: Array) -> Array | None:
        """A bound that holds by construction, lifted clear of rounding."""
        return self._lifted(W, family, interior, self._repair(W, family, 0.0))

    def _repair(self, W: Array, family: Family, shortfall: float) -> float:
        """How far the residual must rise: by its eigenvalues at vertices, by ``shortfall`` on a box."""
        if not np.isfinite(W).all():
            return np.inf
        if not is_cube(family):
            shortfall = -self._least_eigenvalue(W, family)
        return max(shortfall + _ROUNDING * len(W) * float(np.abs(W).max()), 0.0)

    def _lifted(self, W: Array, family: Family, interior: Array, repair: float) -> Array | None:
        """W + repair · interior, or None if that fails its check."""
        if not np.isfinite(repair):
            return None
        W = W + repair * interior
        return W if repair == 0 or is_cube(family) or self._least_eigenvalue(W, family) >= 0 else None

    def _least_eigenvalue(self, W: Array, family: Family) -> float:
        """The least eigenvalue of W − ΨᵀWΨ − Q̄ over the vertices."""
        center, changes = deviations(closed_loop(family, self._K), family)
        nx, ns = center.shape
        later, least = slice(nx, len(W) - self._nu), np.inf
        for M in center + changes:
            residual = W.copy()
            residual[:ns, :ns] -= M.T @ W[:nx, :nx] @ M + self._stage
            residual[ns:, :ns] -= W[later, :nx] @ M
            residual[ns:, ns:] -= W[later, later]
            least = min(least, np.linalg.eigvalsh(residual, UPLO="L")[0])
        return least


def _direction(plan: Array) -> Array:
    """The plan at size 1: its constraint is the same at any size, and plans fall toward zero."""
    return plan / (np.abs(plan).max() or 1.0)
