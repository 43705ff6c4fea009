"""The least cost that any controller could reach on a run that is known in advance."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import dot, quadratic, variables
from ampc_pyomo.plant.limits import LimitRows


@dataclass(frozen=True, eq=False)
class KnownRun:
    """A whole run, in deviations from the operating point.

    Args:
        transitions: For each step, [A B c], where c is the offset plus that step's disturbance.
        references: For each step, the (x, u) at which the cost is zero.
        weight: diag(Q, R).
        delay: Samples before each input acts. Inputs before the start are zero.
        move_weight: S, on the inputs' changes.
    """

    start: Array
    transitions: Array
    references: Array
    weight: Array
    limits: LimitRows
    delay: tuple[int, ...]
    move_weight: Array


def floor_block(run: KnownRun) -> Any:
    """The block of  min Σₖ ‖(xₖ, uₖ) − referenceₖ‖² + ‖Δuₖ‖²  with  xₖ₊₁ = Aₖ xₖ + Bₖ uₖ₋d + cₖ  and the hard limits.

    It has the Vars ``x`` and ``u`` and the Expression ``cost``. Limits on states hold from x₁ to the end.
    """
    steps, n, m = len(run.transitions), len(run.start), len(run.delay)
    limits, block = run.limits, pyo.Block(concrete=True)
    x, u = variables(block, "x", steps + 1, n), variables(block, "u", steps, m)
    error = variables(block, "error", steps, n + m)

    def past(row: Array, k: int, lags: Any) -> Any:
        """row · u at ``lags`` steps before step k."""
        known = [j for j in range(m) if 0 <= k - lags[j] < steps]
        return dot(row[known], [u[k - lags[j], j] for j in known])

    @block.Constraint(range(n))
    def start(_: Any, i: int) -> Any:
        return x[0, i] == run.start[i]

    @block.Constraint(range(steps), range(n))
    def dynamics(_: Any, k: int, i: int) -> Any:
        a, b, c = np.split(run.transitions[k, i], [n, n + m])
        return x[k + 1, i] == dot(a, x[k]) + past(b, k, run.delay) + c[0]

    @block.Constraint(range(steps + 1), np.flatnonzero(limits.penalty == 0).tolist())
    def limit(_: Any, k: int, i: int) -> Any:
        if k == (steps if limits.input[i].any() else 0):
            return pyo.Constraint.Skip
        inputs = past(limits.input[i], k, [0] * m) + past(limits.previous[i], k, [1] * m)
        return dot(limits.state[i], x[k]) + inputs <= limits.bound[i]

    @block.Constraint(range(steps), range(n + m))
    def tracking(_: Any, k: int, i: int) -> Any:
        return error[k, i] == (x[k, i] if i < n else u[k, i - n]) - run.references[k, i]

    change = variables(block, "change", steps if run.move_weight.any() else 0, m)

    @block.Constraint(range(len(change)), range(m))
    def moves(_: Any, k: int, i: int) -> Any:
        return change[k, i] == u[k, i] - (u[k - 1, i] if k else 0)

    costs = [*(quadratic(run.weight, row) for row in error), *(quadratic(run.move_weight, row) for row in change)]
    block.cost = pyo.Expression(expr=pyo.quicksum(costs))
    return block
