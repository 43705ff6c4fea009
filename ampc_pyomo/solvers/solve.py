"""Solving any Pyomo model with a profile."""

from typing import Any

from pyomo.core.expr.numvalue import polynomial_degree

from ampc_pyomo.solvers.backends.checks import NOT_CONVEX, is_convex, verdict
from ampc_pyomo.solvers.backends.choice import backend_for
from ampc_pyomo.solvers.compiler.model import CompiledModel
from ampc_pyomo.solvers.compiler.terms import NotQuadraticError
from ampc_pyomo.solvers.factory import PLAUSIBLE, expressions, raised, through_factory
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Solution


def solve_model(model: Any, profile: Profile) -> Solution:
    """Solve a model. Its Vars hold the solution if the outcome is optimal, and are left as they were if not.

    A continuous LP or QP goes to the profile's matrix backend if it has one; all else goes through Pyomo's
    ``SolverFactory``, and then ``Solution.x`` is None. A solver that raises gives ``Outcome.FAILED``.

    >>> import pyomo.environ as pyo
    >>> model = pyo.ConcreteModel()
    >>> model.x = pyo.Var(bounds=(1, 2))
    >>> model.objective = pyo.Objective(expr=model.x)
    >>> solve_model(model, Profile()).outcome.value, model.x.value
    ('optimal', 1.0)
    """
    backend = backend_for(profile)
    if backend is None:
        return _confirmed(model, through_factory(model, profile), profile)
    try:
        compiled = CompiledModel(model)
        program = compiled.program()
    except NotQuadraticError as error:
        if profile.solver == "ipopt" or (profile.solver == "highs" and _is_mixed_integer_lp(model)):
            return through_factory(model, profile)
        cure = "choose ipopt for a nonlinear model, or highs for a mixed-integer LP"
        return Solution(Outcome.FAILED, message=f"{profile.solver} cannot take this model ({error}); {cure}")
    if not is_convex(program.hessian):
        return through_factory(model, profile) if profile.solver == "ipopt" else NOT_CONVEX
    try:
        solution = backend(program)
    except Exception as error:
        return raised(profile, error)
    if solution.outcome == Outcome.OPTIMAL:
        x = solution.x
        if x is None or not program.violation(x) / (1 + abs(x).max(initial=0.0)) <= PLAUSIBLE:
            return Solution(Outcome.FAILED, message=f"{profile.solver}'s answer breaks the constraints")
        compiled.load(x)
    return solution


def _confirmed(model: Any, solution: Solution, profile: Profile) -> Solution:
    """A claim that a convex QP is infeasible or unbounded, after the simplex method has judged it."""
    if solution.outcome not in (Outcome.INFEASIBLE, Outcome.UNBOUNDED):
        return solution
    try:
        program = CompiledModel(model).program()
    except NotQuadraticError:
        return solution
    found = verdict(program, solution.outcome, profile.time_limit) if is_convex(program.hessian) else solution.outcome
    if found == solution.outcome:
        return solution
    return Solution(found, message=f"{profile.solver} wrongly calls the model {solution.outcome}")


def _is_mixed_integer_lp(model: Any) -> bool:
    return all(polynomial_degree(body) in (0, 1) for body in expressions(model))
