"""Our solvers behind Pyomo's classic solver interface: ``SolverFactory("clarabel").solve(model)``."""

import re
import time
from collections.abc import Mapping
from dataclasses import replace
from importlib import metadata
from typing import Any, ClassVar, Self

import numpy as np
import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.common.errors import ApplicationError, InfeasibleConstraintException
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import OptSolver, SolutionStatus, SolverResults
from pyomo.opt import Solution as PyomoSolution

from ampc_pyomo.errors import InputError
from ampc_pyomo.solvers.backends.choice import BACKENDS, Backend
from ampc_pyomo.solvers.backends.common import NOT_CONVEX, DualSolution, is_convex
from ampc_pyomo.solvers.backends.highs import Highs
from ampc_pyomo.solvers.backends.ipopt_route import ipopt_executable, ipopt_options, ipopt_route
from ampc_pyomo.solvers.compiler.model import CompiledModel
from ampc_pyomo.solvers.compiler.terms import NotQuadraticError
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Program, Solution
from ampc_pyomo.solvers.solve import load_results

_Condition = pyo.TerminationCondition
_ENDINGS = {
    Outcome.OPTIMAL: (pyo.SolverStatus.ok, _Condition.optimal),
    Outcome.INFEASIBLE: (pyo.SolverStatus.warning, _Condition.infeasible),
    Outcome.UNBOUNDED: (pyo.SolverStatus.warning, _Condition.unbounded),
    Outcome.TIME_LIMIT: (pyo.SolverStatus.aborted, _Condition.maxTimeLimit),
    Outcome.FAILED: (pyo.SolverStatus.error, _Condition.error),
}
# Pyomo's solvers run without a limit unless given one; ours stop after a day.
_DEFAULT_TIME_LIMIT = 86_400.0
# Arguments about a solver's files and start, which callers pass to any solver and which mean nothing here.
_IGNORED = {"keepfiles", "logfile", "report_timing", "solnfile", "solver_io", "suffixes"}
_IGNORED |= {"symbolic_solver_labels", "warmstart"}


class _Plugin:
    """A matrix backend as a Pyomo solver. An imported ``dual`` Suffix gets the constraints' prices."""

    name: ClassVar[str]
    _library: ClassVar[str]
    _loud: ClassVar[dict[str, Any]] = {"verbose": True}

    def __init__(self, options: Mapping[str, Any] | None = None, **arguments: Any) -> None:
        self._refuse_unknown(arguments)
        self.options = Bunch(**(options or {}))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *details: object) -> None:
        """Nothing is held between solves."""

    def available(self, exception_flag: bool = True) -> bool:
        found = self.version() is not None
        if exception_flag and not found:
            raise ApplicationError(f"{self.name} is not installed; run `pip install {self._library}`")
        return found

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return False

    def version(self) -> tuple[int, ...] | None:
        try:
            return tuple(map(int, re.findall(r"\d+", metadata.version(self._library))[:3]))
        except metadata.PackageNotFoundError:
            return None

    def set_options(self, options: str | Mapping[str, Any]) -> None:
        self.options.update(OptSolver._options_string_to_dict(options) if isinstance(options, str) else options)

    def solve(
        self,
        model: Any,
        *,
        options: Mapping[str, Any] | None = None,
        tee: bool = False,
        timelimit: float | None = None,
        load_solutions: bool = True,
        **arguments: Any,
    ) -> Any:
        """Solve a model. Its Vars change only if the result is optimal and ``load_solutions`` is true."""
        self._refuse_unknown(arguments)
        self.available()
        chosen = {**(self._loud if tee else {}), **self.options, **(options or {})}
        limit = _DEFAULT_TIME_LIMIT if timelimit is None else timelimit
        start = time.monotonic()
        results = self._solve(model, Profile(self.name, self.name.removeprefix("ampc_"), chosen, limit), tee)
        results.solver.name, results.solver.wallclock_time = self.name, time.monotonic() - start
        if tee:
            print(f"{self.name}: {results.solver.termination_condition}")
        if load_solutions and pyo.check_optimal_termination(results):
            load_results(model, results)
            results.solution.clear()
        return results

    def _solve(self, model: Any, profile: Profile, tee: bool) -> Any:
        backend = self._backend(profile)
        try:
            compiled = CompiledModel(model)
            program = compiled.program()
        except NotQuadraticError as error:
            cure = "choose ampc_ipopt for a nonlinear model, or highs for a mixed-integer one"
            raise InputError(error.field, f"{error.problem}, and {self.name} solves QPs only; {cure}") from None
        if not is_convex(program.hessian):
            raise InputError("model", NOT_CONVEX.message)
        solution = backend(program)
        results = _results(solution, compiled.variables, compiled.constraints, compiled.sign)
        results.problem.sense = pyo.minimize if compiled.sign > 0 else pyo.maximize
        if solution.x is not None:
            results.problem.lower_bound = results.problem.upper_bound = compiled.sign * program.objective(solution.x)
        return results

    @staticmethod
    def _backend(profile: Profile) -> Backend:
        return BACKENDS[profile.solver](profile)

    def _refuse_unknown(self, arguments: Mapping[str, Any]) -> None:
        if unknown := sorted(set(arguments) - _IGNORED):
            raise InputError(unknown[0], f"is no argument of {self.name}; put solver options in `options`")


class ClarabelPlugin(_Plugin):
    name = _library = "clarabel"


class PiqpPlugin(_Plugin):
    name = _library = "piqp"


class DaqpPlugin(_Plugin):
    name = _library = "daqp"
    _loud: ClassVar[dict[str, Any]] = {}


class OsqpPlugin(_Plugin):
    name = _library = "osqp"


class _PricedHighs(Highs):
    def __call__(self, program: Program) -> Solution:
        solution = super().__call__(program)
        if solution.x is None:
            return solution
        return DualSolution(solution.outcome, solution.x, prices=np.array(self._highs.getSolution().row_dual))


class HighsPlugin(_Plugin):
    name, _library = "ampc_highs", "highspy"
    _loud: ClassVar[dict[str, Any]] = {"output_flag": True}

    @staticmethod
    def _backend(profile: Profile) -> Backend:
        return _PricedHighs(profile)


class IpoptPlugin(_Plugin):
    """Ipopt for any smooth model, by whichever route is installed."""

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
        try:
            if ipopt_route() == "casadi":
                return self._by_casadi(model, profile)
            if ipopt_route() == "cyipopt":
                return self._by_cyipopt(model, profile, tee)
            return self._by_executable(model, profile, tee)
        except InfeasibleConstraintException as error:
            return _results(Solution(Outcome.INFEASIBLE, message=str(error)))

    def _by_executable(self, model: Any, profile: Profile, tee: bool) -> Any:
        options = ipopt_options(profile)
        del options["sb"]  # older executables refuse it, and Pyomo hides their banner anyway
        results = self._pyomo_solver().solve(
            model, options=options, tee=tee, timelimit=profile.time_limit, load_solutions=False
        )
        if "time exceeded" in str(results.solver.message).lower():
            results.solver.status, results.solver.termination_condition = _ENDINGS[Outcome.TIME_LIMIT]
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
        outcomes = {known: outcome for outcome, (_, known) in _ENDINGS.items()}
        # Pyomo calls Ipopt's "solved to acceptable level" feasible; the other routes call it optimal.
        outcome = {**outcomes, _Condition.feasible: Outcome.OPTIMAL}.get(condition, Outcome.FAILED)
        solution = Solution(outcome, x, str(ending.solver.message).removeprefix("b").strip("'\""))
        return _results(solution if outcome == Outcome.OPTIMAL else replace(solution, x=None), variables)

    @staticmethod
    def _by_casadi(model: Any, profile: Profile) -> Any:
        from ampc_pyomo.solvers.backends.ipopt_casadi import solve_nlp

        objective = next(model.component_data_objects(pyo.Objective, active=True), None)
        return _results(*solve_nlp(model, profile), 1.0 if objective is None else float(objective.sense))


def _results(solution: Solution, variables: Any = (), constraints: Any = (), sign: float = 1.0) -> Any:
    """An answer in the form that ``model.solutions.load_from`` reads."""
    results = SolverResults()
    results.solver.status, results.solver.termination_condition = _ENDINGS[solution.outcome]
    results.solver.message = solution.message or solution.outcome.value
    if solution.x is None:
        return results
    symbols, entry = SymbolMap(), PyomoSolution()
    entry.status = SolutionStatus.optimal
    for i, (variable, value) in enumerate(zip(variables, solution.x.tolist(), strict=True)):
        symbols.addSymbol(variable, f"x{i}")
        entry.variable[f"x{i}"] = {"Value": value}
    if (prices := getattr(solution, "prices", None)) is not None:
        for i, (constraint, price) in enumerate(zip(constraints, prices.tolist(), strict=True)):
            symbols.addSymbol(constraint, f"c{i}")
            entry.constraint[f"c{i}"] = {"Dual": sign * price}
    results.solution.insert(entry)
    results._smap = symbols
    return results
