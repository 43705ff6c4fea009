"""The matrix back ends as Pyomo solvers, for LPs and convex QPs."""

from typing import Any, ClassVar

import pyomo.environ as pyo

from ampc_pyomo.errors import InputError
from ampc_pyomo.solvers.backends.checks import NOT_CONVEX, is_convex
from ampc_pyomo.solvers.backends.choice import BACKENDS
from ampc_pyomo.solvers.compiler.model import CompiledModel
from ampc_pyomo.solvers.compiler.terms import NotQuadraticError
from ampc_pyomo.solvers.plugins.base import Plugin
from ampc_pyomo.solvers.plugins.results import as_results
from ampc_pyomo.solvers.profile import Profile


class QpPlugin(Plugin):
    """Compiles the model, and hands it to the back end of the same name."""

    def _solve(self, model: Any, profile: Profile, tee: bool) -> Any:
        backend = BACKENDS[profile.solver](profile)
        try:
            compiled = CompiledModel(model)
            program = compiled.program()
        except NotQuadraticError as error:
            cure = "choose ampc_ipopt for a nonlinear model, or highs for a mixed-integer one"
            raise InputError(error.field, f"{error.problem}, and {self.name} solves QPs only; {cure}") from None
        if not is_convex(program.hessian):
            raise InputError("model", NOT_CONVEX.message)
        solution = backend(program)
        results = as_results(solution, compiled.variables, compiled.constraints, compiled.sign)
        results.problem.sense = pyo.minimize if compiled.sign > 0 else pyo.maximize
        if solution.x is not None:
            results.problem.lower_bound = results.problem.upper_bound = compiled.sign * program.objective(solution.x)
        return results


class ClarabelPlugin(QpPlugin):
    """``SolverFactory("clarabel")``: an interior-point method."""

    name = _library = "clarabel"


class PiqpPlugin(QpPlugin):
    """``SolverFactory("piqp")``: a proximal interior-point method."""

    name = _library = "piqp"


class DaqpPlugin(QpPlugin):
    """``SolverFactory("daqp")``: a dense active-set method, for small problems."""

    name = _library = "daqp"
    _loud: ClassVar[dict[str, Any]] = {}


class OsqpPlugin(QpPlugin):
    """``SolverFactory("osqp")``: an operator-splitting method."""

    name = _library = "osqp"


class HighsPlugin(QpPlugin):
    """``SolverFactory("ampc_highs")``: HiGHS, with its interior-point method first on a QP."""

    name, _library = "ampc_highs", "highspy"
    _loud: ClassVar[dict[str, Any]] = {"output_flag": True}
