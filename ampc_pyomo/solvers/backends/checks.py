"""Checking what a solver says about a convex QP."""

from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ampc_pyomo.arrays import Array
from ampc_pyomo.solvers.backends.highs import Highs
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Program, Solution
from ampc_pyomo.tolerances import FEASIBILITY, ZERO

NOT_CONVEX = Solution(Outcome.FAILED, message="the objective is not convex; ipopt finds a local optimum")
# Relative. Solvers meet the optimality conditions to 1e-6 or better, in their own scaling.
_STATIONARY = 1e-4


def is_convex(hessian: sparse.csr_array) -> bool:
    """Whether a symmetric matrix is positive semidefinite, but for rounding."""
    diagonal = hessian.diagonal()
    if np.count_nonzero(hessian.data) == np.count_nonzero(diagonal):
        return bool((diagonal >= -ZERO * np.abs(diagonal).max(initial=0.0)).all())
    # Without pivoting, U's diagonal is the D of LDLᵀ.
    shifted = hessian + ZERO * np.abs(hessian.data).max() * sparse.eye_array(len(diagonal))
    try:
        factors = splu(shifted.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    except RuntimeError:
        return False
    return bool((factors.perm_r == factors.perm_c).all() and (factors.U.diagonal() > 0).all())


def keeps_constraints(program: Program, x: Array) -> bool:
    """Whether x is feasible, each row being measured against the size of its own terms."""
    violation = program.violation(x)
    if violation <= FEASIBILITY or violation == np.inf:
        return violation <= FEASIBILITY
    rows = program.row_excess(x) <= FEASIBILITY * (1 + abs(program.matrix) @ np.abs(x))
    bounds = np.maximum(x - program.upper, program.lower - x) <= FEASIBILITY * (1 + np.abs(x))
    return bool(rows.all() and bounds.all())


def is_stationary(program: Program, x: Array, prices: Array) -> bool:
    """Whether a feasible x meets the optimality (KKT) conditions with these prices of the rows.

    What the prices leave of the gradient is the bounds' multipliers. Each multiplier must be negligible, or else
    belong to a side that x touches.
    """
    matrix, curvature = abs(program.matrix), program.hessian @ x
    multipliers = np.concatenate([prices, curvature + program.cost - prices @ program.matrix])
    values = np.concatenate([program.matrix @ x, x])
    lower, upper = np.append(program.row_lower, program.lower), np.append(program.row_upper, program.upper)
    distances = np.where(multipliers > 0, values - lower, upper - values).clip(0.0, 1e100)
    terms = np.abs(curvature) + np.abs(program.cost) + np.abs(prices) @ matrix
    force = 1 + (terms + _STATIONARY * (abs(program.hessian) @ np.abs(x))).max()
    lengths = np.append(matrix @ np.ones(len(x)), np.ones(len(x)))
    negligible = np.abs(multipliers) * lengths <= _STATIONARY * force
    touching = np.abs(multipliers) * distances <= _STATIONARY * (1 + terms @ np.abs(x))
    return bool((negligible | touching).all())


def falls_for_ever(program: Program, time_limit: float) -> bool:
    """Whether the cost falls along a ray without curvature. A feasible convex QP is unbounded just if it does."""
    size, hessian = len(program.cost), program.hessian
    downhill = np.where(program.cost < 0, program.upper, program.lower)[program.cost != 0]
    if np.isfinite(downhill).all():
        return False
    # The simplex method takes small entries for zero, so each row of the Hessian is brought to size 1.
    sizes = abs(hessian) @ np.ones(size)
    flat = sparse.diags_array(1 / np.where(sizes > 0, sizes, 1.0)) @ hessian
    directions = Program(
        sparse.csr_array((size, size)),
        program.cost / np.abs(program.cost).max(),
        0.0,
        sparse.vstack([program.matrix, flat], format="csr"),
        np.append(np.where(np.isfinite(program.row_lower), 0.0, -np.inf), np.zeros(size)),
        np.append(np.where(np.isfinite(program.row_upper), 0.0, np.inf), np.zeros(size)),
        np.where(np.isfinite(program.lower), 0.0, -1.0),
        np.where(np.isfinite(program.upper), 0.0, 1.0),
    )
    ray = Highs(Profile(time_limit=time_limit))(directions).x
    return ray is not None and bool(directions.cost @ ray < -FEASIBILITY)


def verdict(program: Program, claim: Outcome, time_limit: float) -> Outcome:
    """Why there is no optimum. The solver's claim stands only where the simplex method gives no answer."""
    size = len(program.cost)
    constraints = replace(program, hessian=sparse.csr_array((size, size)), cost=np.zeros(size))
    feasibility = Highs(Profile(time_limit=time_limit / 2))(constraints).outcome
    if feasibility != Outcome.OPTIMAL:
        return feasibility if feasibility == Outcome.INFEASIBLE else claim
    return Outcome.UNBOUNDED if falls_for_ever(program, time_limit / 2) else Outcome.FAILED
