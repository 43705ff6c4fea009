"""Solving a model with a solver from Pyomo's SolverFactory, and checking what it says."""

import inspect
import math
from collections.abc import MutableMapping
from typing import Any

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.expr.visitor import identify_variables
from pyomo.repn import generate_standard_repn
from pyomo.solvers.plugins.solvers.persistent_solver import PersistentSolver

from ampc_pyomo.blocks.pyomo_internals import assign, value_of
from ampc_pyomo.solvers.plugins.ipopt import IpoptPlugin
from ampc_pyomo.solvers.plugins.results import load_results
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Solution
from ampc_pyomo.tolerances import ZERO

# Solvers stop at about 1e-6 by default, in their own scaling. An answer that is further out is no solution.
PLAUSIBLE = 1e-4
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
# Options under the profile's own, by the start of a solver's name.
_DEFAULTS: dict[str, dict[str, Any]] = {
    # PySCIPOpt holds the GIL while it logs into Pyomo's pipe, so a long log hangs the solve for ever.
    "scip_": {"display/verblevel": 0},
    # Gurobi's and CPLEX's own 1e-6 is more than a tube may be broken by.
    "gurobi": {"FeasibilityTol": ZERO},
    # CPLEX's barrier method stops short of the optimum of a degenerate QP; its dual simplex method does not.
    "cplex_": {"simplex_tolerances_feasibility": ZERO, "qpmethod": 2},
}
_Condition = pyo.TerminationCondition
_OUTCOMES = {
    _Condition.optimal: Outcome.OPTIMAL,
    _Condition.locallyOptimal: Outcome.OPTIMAL,
    _Condition.globallyOptimal: Outcome.OPTIMAL,
    _Condition.infeasible: Outcome.INFEASIBLE,
    _Condition.unbounded: Outcome.UNBOUNDED,
    _Condition.maxTimeLimit: Outcome.TIME_LIMIT,
}


def create_solver(name: str) -> Any:
    """``SolverFactory(name)``, without the traceback that it logs for a name that it does not know.

    For ``ipopt`` it is our plugin, which finds Ipopt by any route.
    """
    if name == "ipopt":
        return IpoptPlugin()
    with LoggingIntercept(module="pyomo.opt"):
        return pyo.SolverFactory(name)


def through_factory(model: Any, profile: Profile) -> Solution:
    """Solve a model. Its Vars hold a checked solution if the outcome is optimal, and are left as they were if not."""
    name, variables = profile.solver, _free_variables(model)
    # Each Var gets a float object of its own. One that still holds it afterwards was not set by the solver.
    before = [None if v.value is None else v.value + 0.0 for v in variables]
    assign(variables, before)
    solution = Solution(Outcome.FAILED)
    try:
        answer = _call(name, model, profile) or _infeasible_or_unbounded(name, model, profile)
        if answer.outcome == Outcome.OPTIMAL:
            unset = [v for v, value in zip(variables, before, strict=True) if value_of(v) is value]
            flaw = _settle(model, unset) or _broken(model, variables)
            if flaw:
                answer = Solution(Outcome.FAILED, message=f"{profile.solver} claims an optimum, but {flaw}")
        solution = answer
    except Exception as error:
        solution = raised(profile, error)
    finally:
        if solution.outcome != Outcome.OPTIMAL:
            assign(variables, before)
    return solution


def _infeasible_or_unbounded(name: str, model: Any, profile: Profile) -> Solution:
    """Which of the two it is. Without its cost a model cannot be unbounded, so the solver is asked about that."""
    objectives = [(objective, objective.expr) for objective in model.component_data_objects(pyo.Objective, active=True)]
    try:
        for objective, _ in objectives:
            objective.expr = 0.0
        answer = _call(name, model, profile) or Solution(Outcome.INFEASIBLE)
    finally:
        for objective, expression in objectives:
            objective.expr = expression
    return Solution(Outcome.UNBOUNDED) if answer.outcome == Outcome.OPTIMAL else answer


def _call(name: str, model: Any, profile: Profile) -> Solution | None:
    """The solver's own answer, loaded if it is optimal. None stands for "infeasible or unbounded"."""
    solver, own = create_solver(name), set(map(str.lower, profile.options))
    defaults = next((given for start, given in _DEFAULTS.items() if name.startswith(start)), {})
    options = {**{key: value for key, value in defaults.items() if key.lower() not in own}, **profile.options}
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
    if condition == _Condition.infeasibleOrUnbounded:
        return None
    outcome = _OUTCOMES.get(condition, Outcome.FAILED)
    if outcome != Outcome.OPTIMAL:
        detail = getattr(results.solver, "message", None)
        return Solution(outcome, message=detail if isinstance(detail, str) else str(condition))
    if len(getattr(results, "solution", ())):
        # Some solvers leave zeros out of their answer, and say so by a default value.
        default = solver.default_variable_value() if hasattr(solver, "default_variable_value") else None
        load_results(model, results, default)
    return Solution(outcome)


def expressions(model: Any) -> list[Any]:
    return [part.expr for part in model.component_data_objects(pyo.Objective, active=True)] + [
        part.body for part in model.component_data_objects(pyo.Constraint, active=True)
    ]


def _free_variables(model: Any) -> list[Any]:
    found = (v for body in expressions(model) for v in identify_variables(body, include_fixed=False))
    return list({id(variable): variable for variable in found}.values())


def _settle(model: Any, unset: list[Any]) -> str:
    """Give values to the Vars that the solver never saw, their coefficients being zero; name any other."""
    if not unset:
        return ""
    ids = set(map(id, unset))
    for body in expressions(model):
        form = generate_standard_repn(body, quadratic=False)
        for variable in (*form.linear_vars, *form.nonlinear_vars):
            if id(variable) in ids:
                return f"gave no value for {variable.name}"
    for variable in unset:
        lower, upper = variable.bounds
        nearest = min(max(0.0, -math.inf if lower is None else lower), math.inf if upper is None else upper)
        assign([variable], [nearest])
    return ""


def _broken(model: Any, variables: list[Any]) -> str:
    """The first bound or constraint that the loaded values break."""
    for variable in variables:
        if variable.value is None or not math.isfinite(variable.value):
            return f"gave {variable.value} for {variable.name}"
    slack = PLAUSIBLE * (1 + max((abs(variable.value) for variable in variables), default=0.0))
    for part in (*variables, *model.component_data_objects(pyo.Constraint, active=True)):
        value, lower, upper = part(), part.lb, part.ub
        for excess, bound in (
            (lower is not None and lower - value, lower),
            (upper is not None and value - upper, upper),
        ):
            if not excess <= slack + PLAUSIBLE * abs(bound or 0.0):
                return f"its answer breaks {part.name} by {excess:.3g}"
    return ""


def raised(profile: Profile, error: Exception) -> Solution:
    detail = " ".join(str(error).split())
    return Solution(Outcome.FAILED, message=f"{profile.solver} raised {type(error).__name__}: {detail}")
