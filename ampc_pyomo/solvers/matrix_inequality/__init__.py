"""Solving and lowering models that hold matrix inequalities."""

from ampc_pyomo.solvers.matrix_inequality.routes import InequalitySolver, lower, lower_for_export

__all__ = ["InequalitySolver", "lower", "lower_for_export"]
