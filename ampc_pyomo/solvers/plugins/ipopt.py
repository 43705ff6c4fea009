"""Ipopt as a Pyomo solver."""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import InfeasibleConstraintException
from pyomo.core.expr.visitor import identify_variables

from ampc_pyomo.errors import InputError
from ampc_pyomo.solvers.backends.ipopt_route import ipopt_executable, ipopt_options, ipopt_route
from ampc_pyomo.solvers.compiler.terms import require_values
from ampc_pyomo.solvers.plugins.base import Plugin
from ampc_pyomo.solvers.plugins.results import ENDINGS, as_results
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Solution


class IpoptPlugin(Plugin):
    """``SolverFactory("ampc_ipopt")``: Ipopt for any smooth model, by whichever route is installed."""

    name, _library = "ampc_ipopt", "casadi"
    _loud: ClassVar[dict[str, Any]] = {"print_level": 5}

    def version(self) -> tuple[int, ...] | None:
        """The version of the executable, of cyipopt, or of casadi, which does not tell its Ipopt's."""
        if ipopt_route() in ("executable", "cyipopt"):
            return tuple(self._pyomo_solver().version() or ())
        return super().version()

    @staticmethod
    def _pyomo_solver() -> Any:
        if ipopt_route() == "executable":
            return pyo.SolverFactory("ipopt", executable=ipopt_executable())
        return pyo.SolverFactory("cyipopt")

    def _solve(self, model: Any, profile: Profile, tee: bool) -> Any:
        for variable in model.component_data_objects(pyo.Var):
            if variable.is_integer() and not variable.fixed:
                raise InputError(variable.name, "is an integer, which Ipopt would ignore; fix it, or choose highs")
        for special in model.component_data_objects(pyo.SOSConstraint, active=True):
            raise InputError(special.name, "is an SOS constraint, which Ipopt would ignore; choose a MIP solver")
        if any(variable.fixed for variable in model.component_data_objects(pyo.Var)):
            parts = model.component_data_objects((pyo.Objective, pyo.Constraint), active=True)
            require_values([v for part in parts for v in identify_variables(part.expr) if v.fixed])
        try:
            if ipopt_route() == "casadi":
                return self._by_casadi(model, profile)
            if ipopt_route() == "cyipopt":
                return self._by_cyipopt(model, profile, tee)
            return self._by_executable(model, profile, tee)
        except InfeasibleConstraintException as error:
            return as_results(Solution(Outcome.INFEASIBLE, message=str(error)))

    def _by_executable(self, model: Any, profile: Profile, tee: bool) -> Any:
        options = ipopt_options(profile)
        del options["sb"]  # older executables refuse it, and Pyomo hides their banner anyway
        results = self._pyomo_solver().solve(
            model, options=options, tee=tee, timelimit=profile.time_limit, load_solutions=False
        )
        if "time exceeded" in str(results.solver.message).lower():
            results.solver.status, results.solver.termination_condition = ENDINGS[Outcome.TIME_LIMIT]
        return results

    def _by_cyipopt(self, model: Any, profile: Profile, tee: bool) -> Any:
        """Pyomo's interface can only load its answer, optimal or not, so the Vars are put back afterwards."""
        before = [(variable, variable.value) for variable in model.component_data_objects(pyo.Var)]
        try:
            ending, nlp = self._pyomo_solver().solve(model, options=ipopt_options(profile), tee=tee, return_nlp=True)
            variables = nlp.get_pyomo_variables()
            x = np.array([variable.value for variable in variables], dtype=float)
        finally:
            for variable, value in before:
                variable.set_value(value, skip_validation=True)
        condition = ending.solver.termination_condition
        outcomes = {known: outcome for outcome, (_, known) in ENDINGS.items()}
        # Pyomo calls Ipopt's "solved to acceptable level" feasible; the other routes call it optimal.
        outcome = {**outcomes, pyo.TerminationCondition.feasible: Outcome.OPTIMAL}.get(condition, Outcome.FAILED)
        solution = Solution(outcome, x, str(ending.solver.message).removeprefix("b").strip("'\""))
        return as_results(solution if outcome == Outcome.OPTIMAL else replace(solution, x=None), variables)

    @staticmethod
    def _by_casadi(model: Any, profile: Profile) -> Any:
        from ampc_pyomo.solvers.backends.ipopt_casadi import solve_nlp

        objective = next(model.component_data_objects(pyo.Objective, active=True), None)
        return as_results(*solve_nlp(model, profile), 1.0 if objective is None else float(objective.sense))
