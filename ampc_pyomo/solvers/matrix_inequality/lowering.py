"""Replacing a model's matrix inequalities, for good, by constraints that plain solvers and files take."""

from contextlib import suppress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import values_of
from ampc_pyomo.blocks.matrix_inequality import MatrixInequality, inequalities_in, symmetric
from ampc_pyomo.errors import InputError, SolverError
from ampc_pyomo.solvers.matrix_inequality.cholesky import cholesky_block
from ampc_pyomo.solvers.matrix_inequality.cuts import cut_block
from ampc_pyomo.solvers.matrix_inequality.routes import InequalitySolver
from ampc_pyomo.solvers.profile import Profile, Solvers
from ampc_pyomo.solvers.program import Outcome


def lower(model: Any, route: str, profile: Profile | None = None) -> None:
    """Replace each matrix inequality, in place, by constraints that plain solvers and files take.

    Args:
        model: A whole model, with its objective.
        route: ``nlp`` is exact, for a nonlinear solver such as Ipopt; Vars without a value are given a start.
            ``lp`` solves the model repeatedly and keeps the linear cuts that it ends with. They fit this optimum
            only: lower again after any change.
        profile: The solver of the ``lp`` route's loop; HiGHS by default.

    Raises:
        InputError: The route is neither ``lp`` nor ``nlp``.
        SolverError: The ``lp`` route found no optimum.

    >>> model = pyo.ConcreteModel()
    >>> model.t = pyo.Var()
    >>> model.definite = MatrixInequality([[model.t, 2], [2, model.t]])
    >>> model.objective = pyo.Objective(expr=model.t)
    >>> lower(model, "lp")
    >>> _ = pyo.SolverFactory("highs").solve(model)
    >>> round(model.t.value, 5)
    2.0
    """
    if route not in ("lp", "nlp"):
        raise InputError("route", f"is {route!r}; choose lp or nlp, as Pyomo has no cone to lower to")
    blocks = inequalities_in(model)
    for block in blocks:
        block.del_component("lowered")
        block.guard.activate()
    if route == "nlp":
        start = _find_start(model, blocks)
        lowerings = {block: cholesky_block(block, start.get(block)) for block in blocks}
    else:
        profile = profile or Profile(time_limit=Solvers.matrix_inequality.time_limit)
        solution, cuts = InequalitySolver(model, Solvers(matrix_inequality=profile, route="lp")).solve_with_cuts()
        if solution.outcome != Outcome.OPTIMAL:
            raise SolverError(f"Lowering by cuts ended as {solution.outcome}: {solution.message}")
        lowerings = {block: cut_block(block, rows) for block, rows in cuts.items()}
    for block in blocks:
        block.guard.deactivate()
    for block, lowering in lowerings.items():
        block.lowered = lowering


def lower_for_export(model: Any, route: str, solvers: Solvers) -> float:
    """Lower a model, and give the optimal value of what results. Its Vars are left at the optimum."""
    if route == "nlp":
        # The lowering is exact, so the cone gives the same optimum, and needs no nonlinear solver.
        solution = InequalitySolver(model, solvers if solvers.route == "conic" else Solvers()).solve()
        if solution.outcome != Outcome.OPTIMAL:
            raise SolverError(f"Solving {model.name} ended as {solution.outcome}: {solution.message}")
    lower(model, route, solvers.matrix_inequality if solvers.route == "lp" else None)
    return float(pyo.value(next(model.component_data_objects(pyo.Objective, active=True))))


def _find_start(model: Any, blocks: list[MatrixInequality]) -> dict[MatrixInequality, Array]:
    """Give the Vars that lack a value the optimum over the cone, if there is one. Returns the matrices there.

    From L = I, Ipopt can wander for thousands of iterations.
    """
    given = [(v, v.value) for v in model.component_data_objects(pyo.Var) if v.value is not None]
    if any(np.isnan(values_of(block.entry)).any() for block in blocks):
        with suppress(InputError):  # the model is more than a semidefinite program, or is not finished
            InequalitySolver(model, Solvers()).solve()
    for variable, value in given:
        variable.set_value(value, skip_validation=True)
    matrices = {block: symmetric(values_of(block.entry)) for block in blocks}
    return {block: matrix for block, matrix in matrices.items() if np.isfinite(matrix).all()}


@pyo.TransformationFactory.register("ampc.lower", doc="Lower matrix inequalities by the route lp or nlp.")
class _Lower(pyo.Transformation):
    def _apply_to(self, model: Any, route: str = "nlp", profile: Profile | None = None) -> None:
        lower(model, route, profile)
