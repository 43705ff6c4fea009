"""Solving and lowering models that hold matrix inequalities."""

from ampc_pyomo.solvers.matrix_inequality.lowering import lower, lower_for_export
from ampc_pyomo.solvers.matrix_inequality.routes import InequalitySolver

__all__ = ["InequalitySolver", "lower", "lower_for_export"]
