"""Solving a model with robust rows by cuts."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.robust_row import RobustRow, robust_rows_in
from ampc_pyomo.geometry.slabs import SlabPrograms
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Solution
from ampc_pyomo.solvers.solve import solve_model
from ampc_pyomo.tolerances import FEASIBILITY

_ROUNDS = 500


def solve_by_cuts(model: Any, profile: Profile | None = None) -> Solution:
    """Solve a model whose robust rows are not lowered, by imposing each at its worst point until none is broken.

    The first points are those furthest along each axis. The cuts are removed afterwards, so Params may change.

    Args:
        model: A Pyomo model. It must be bounded under those first cuts.
        profile: The solver, by default HiGHS.

    Returns:
        The outcome. If it is optimal, the model's Vars hold the solution.

    >>> model = pyo.ConcreteModel()
    >>> model.u = pyo.Var()
    >>> model.safe = RobustRow([model.u], 1, lower=[0.5], upper=[2])
    >>> model.objective = pyo.Objective(expr=-model.u)
    >>> solve_by_cuts(model).outcome.value, model.u.value
    ('optimal', 0.5)
    """
    rows = [row for row in robust_rows_in(model) if row.guard.active]
    try:
        for row in rows:
            row.guard.deactivate()
            row.cuts, axes = pyo.ConstraintList(), np.eye(len(row.direction))
            for point in np.unique(_worst(row, np.vstack([axes, -axes]))[1], axis=0):
                _cut(row, point)
        for _ in range(_ROUNDS):
            solution = solve_model(model, profile or Profile())
            if solution.outcome != Outcome.OPTIMAL or not sum(map(_cut_if_broken, rows)):
                return Solution(solution.outcome, message=solution.message)
        return Solution(Outcome.FAILED, message=f"the cuts did not settle in {_ROUNDS} rounds")
    finally:
        for row in rows:
            row.del_component("cuts")
            row.guard.activate()


def _cut_if_broken(row: RobustRow) -> bool:
    # A Var that no cut has mentioned yet is still free to be anything.
    direction = [pyo.value(entry, exception=False) or 0.0 for entry in row.direction]
    (largest,), (point,) = _worst(row, np.array([direction], dtype=float))
    if broken := largest > (bound := pyo.value(row.bound)) + FEASIBILITY * (1 + abs(bound)):
        _cut(row, point)
    return bool(broken)


def _cut(row: RobustRow, point: Array) -> None:
    row.cuts.add(
        sum(value * entry for value, entry in zip(point.tolist(), row.direction, strict=True)) - row.bound <= 0
    )


def _worst(row: RobustRow, directions: Array) -> tuple[Array, Array]:
    normals = np.array([[pyo.value(entry) for entry in face] for face in row.normals], dtype=float)
    low, high = (np.tile([float(pyo.value(end)) for end in ends], (len(directions), 1)) for ends in row.ends)
    programs = SlabPrograms(normals[None], np.zeros(len(directions), dtype=np.intp), (low + high) / 2, (high - low) / 2)
    return programs.maximise(np.arange(len(directions)), directions)
