"""Solving any Pyomo model with a profile."""

import inspect
import math
from collections.abc import MutableMapping
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.base.PyomoModel import ModelSolutions
from pyomo.core.expr.numvalue import polynomial_degree
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from ampc_pyomo._registration import register_with_pyomo
from ampc_pyomo.solvers.backends.choice import backend_for
from ampc_pyomo.solvers.backends.common import NOT_CONVEX, is_convex
from ampc_pyomo.solvers.compiler.model import CompiledModel
from ampc_pyomo.solvers.compiler.terms import NotQuadraticError
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Solution

# Solvers stop at about 1e-6 by default, in their own scaling. An answer that is further out is no solution.
_PLAUSIBLE = 1e-4
# These interfaces ignore or refuse Pyomo's `timelimit` argument, and need the solver's own option.
_TIME_OPTIONS = {
    "gurobi": "TimeLimit",
    "gurobi_direct": "TimeLimit",
    "gurobi_persistent": "TimeLimit",
    "cplex_direct": "timelimit",
    "cplex_persistent": "timelimit",
    "cyipopt": "max_cpu_time",
    "knitroampl": "maxtime",
    "mosek": "dparam.optimizer_max_time",
    "mosek_direct": "dparam.optimizer_max_time",
    "mosek_persistent": "dparam.optimizer_max_time",
    "xpress": "maxtime",
    "xpress_direct": "maxtime",
    "xpress_persistent": "maxtime",
}
# PySCIPOpt holds the GIL while it logs into Pyomo's pipe, so a long log hangs the solve for ever.
_QUIET = {name: {"display/verblevel": 0} for name in ("scip_direct", "scip_persistent")}
_Condition = pyo.TerminationCondition
_OUTCOMES = {
    _Condition.optimal: Outcome.OPTIMAL,
    _Condition.locallyOptimal: Outcome.OPTIMAL,
    _Condition.globallyOptimal: Outcome.OPTIMAL,
    _Condition.infeasible: Outcome.INFEASIBLE,
    _Condition.unbounded: Outcome.UNBOUNDED,
    _Condition.maxTimeLimit: Outcome.TIME_LIMIT,
}


def solve_model(model: Any, profile: Profile) -> Solution:
    """Solve a model. Its Vars hold the solution if the outcome is optimal, and are left as they were if not.

    A continuous LP or QP goes to the profile's matrix backend if it has one; all else goes through Pyomo's
    ``SolverFactory``, and then ``Solution.x`` is None. A solver that raises gives ``Outcome.FAILED``.

    >>> model = pyo.ConcreteModel()
    >>> model.x = pyo.Var(bounds=(1, 2))
    >>> model.objective = pyo.Objective(expr=model.x)
    >>> solve_model(model, Profile()).outcome.value, model.x.value
    ('optimal', 1.0)
    """
    backend = backend_for(profile)
    if backend is None:
        return _through_factory(model, profile)
    try:
        compiled = CompiledModel(model)
        program = compiled.program()
    except NotQuadraticError as error:
        if profile.solver == "ipopt" or (profile.solver == "highs" and _is_mixed_integer_lp(model)):
            return _through_factory(model, profile)
        cure = "choose ipopt for a nonlinear model, or highs for a mixed-integer LP"
        return Solution(Outcome.FAILED, message=f"{profile.solver} cannot take this model ({error}); {cure}")
    if not is_convex(program.hessian):
        return _through_factory(model, profile) if profile.solver == "ipopt" else NOT_CONVEX
    try:
        solution = backend(program)
    except Exception as error:
        return _raised(profile, error)
    if solution.outcome == Outcome.OPTIMAL:
        x = solution.x
        if x is None or not program.violation(x) / (1 + abs(x).max(initial=0.0)) <= _PLAUSIBLE:
            return Solution(Outcome.FAILED, message=f"{profile.solver}'s answer breaks the constraints")
        compiled.load(x)
    return solution


def create_solver(name: str) -> Any:
    """``SolverFactory(name)``, without the traceback that it logs for a name that it does not know."""
    register_with_pyomo()
    with LoggingIntercept(module="pyomo.opt"):
        return pyo.SolverFactory(name)


def load_results(model: Any, results: Any, default: float | None = None) -> None:
    """Load Pyomo's results into a model or a block. Vars that they leave out get ``default``, if given."""
    solutions = model.solutions if isinstance(model, pyo.Model) else ModelSolutions(model)
    solutions.load_from(results, default_variable_value=default)


def _is_mixed_integer_lp(model: Any) -> bool:
    return all(polynomial_degree(body) in (0, 1) for body in _expressions(model))


def _through_factory(model: Any, profile: Profile) -> Solution:
    name = "ampc_ipopt" if profile.solver == "ipopt" else profile.solver
    # Each Var gets a float object of its own. One that still holds it afterwards was not set by the solver.
    before = [(v, None if v.value is None else v.value + 0.0) for v in _free_variables(model)]
    for variable, value in before:
        variable._value = value
    solution = Solution(Outcome.FAILED)
    try:
        answer = _call(create_solver(name), name, model, profile)
        if answer.outcome == Outcome.OPTIMAL:
            flaw = _settle(model, [v for v, value in before if v._value is value]) or _broken(model, before)
            if flaw:
                answer = Solution(Outcome.FAILED, message=f"{profile.solver} claims an optimum, but {flaw}")
        solution = answer
    except Exception as error:
        solution = _raised(profile, error)
    finally:
        if solution.outcome != Outcome.OPTIMAL:
            for variable, value in before:
                variable._value = value
    return solution


def _call(solver: Any, name: str, model: Any, profile: Profile) -> Solution:
    options = {**_QUIET.get(name, {}), **profile.options}
    # Pyomo's cyipopt interface returns no values unless it loads them itself.
    arguments: dict[str, Any] = {"options": options, "load_solutions": name == "cyipopt"}
    whole_seconds = name == "glpk" or name.startswith("xpress")
    limit = math.ceil(profile.time_limit) if whole_seconds else profile.time_limit
    if name not in _TIME_OPTIONS:
        arguments["timelimit"] = limit
    elif _TIME_OPTIONS[name].lower() not in map(str.lower, options):
        options[_TIME_OPTIONS[name]] = limit
    if isinstance(getattr(solver, "options", None), MutableMapping):
        solver.options.update(options)
    accepted = inspect.signature(solver.solve).parameters
    if not any(parameter.kind == parameter.VAR_KEYWORD for parameter in accepted.values()):
        arguments = {key: value for key, value in arguments.items() if key in accepted}
    if isinstance(solver, PersistentSolver):
        solver.set_instance(model)

    results = solver.solve(model, **arguments)
    condition = results.solver.termination_condition
    outcome = _OUTCOMES.get(condition, Outcome.FAILED)
    if outcome != Outcome.OPTIMAL:
        detail = getattr(results.solver, "message", None)
        return Solution(outcome, message=detail if isinstance(detail, str) else str(condition))
    if len(getattr(results, "solution", ())):
        # Some solvers leave zeros out of their answer, and say so by a default value.
        default = solver.default_variable_value() if hasattr(solver, "default_variable_value") else None
        load_results(model, results, default)
    return Solution(outcome)


def _expressions(model: Any) -> list[Any]:
    return [part.expr for part in model.component_data_objects(pyo.Objective, active=True)] + [
        part.body for part in model.component_data_objects(pyo.Constraint, active=True)
    ]


def _free_variables(model: Any) -> list[Any]:
    found = (v for body in _expressions(model) for v in identify_variables(body, include_fixed=False))
    return list({id(variable): variable for variable in found}.values())


def _settle(model: Any, unset: list[Any]) -> str:
    """Give values to the Vars that the solver never saw, their coefficients being zero; name any other."""
    if not unset:
        return ""
    ids = set(map(id, unset))
    for body in _expressions(model):
        form = generate_standard_repn(body, quadratic=False)
        for variable in (*form.linear_vars, *form.nonlinear_vars):
            if id(variable) in ids:
                return f"gave no value for {variable.name}"
    for variable in unset:
        lower, upper = variable.bounds
        variable._value = min(max(0.0, -math.inf if lower is None else lower), math.inf if upper is None else upper)
    return ""


def _broken(model: Any, before: list[tuple[Any, Any]]) -> str:
    """The first bound or constraint that the loaded values break."""
    variables = [variable for variable, _ in before]
    for variable in variables:
        if variable.value is None or not math.isfinite(variable.value):
            return f"gave {variable.value} for {variable.name}"
    slack = _PLAUSIBLE * (1 + max((abs(variable.value) for variable in variables), default=0.0))
    for part in (*variables, *model.component_data_objects(pyo.Constraint, active=True)):
        value, lower, upper = part(), part.lb, part.ub
        for excess, bound in (
            (lower is not None and lower - value, lower),
            (upper is not None and value - upper, upper),
        ):
            if not excess <= slack + _PLAUSIBLE * abs(bound or 0.0):
                return f"its answer breaks {part.name} by {excess:.3g}"
    return ""


def _raised(profile: Profile, error: Exception) -> Solution:
    detail = " ".join(str(error).split())
    return Solution(Outcome.FAILED, message=f"{profile.solver} raised {type(error).__name__}: {detail}")
