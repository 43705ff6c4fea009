"""Which solvers are installed, what each can do, and how to get the others."""

import shutil
from dataclasses import replace
from functools import cache
from importlib.util import find_spec

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.solvers.backends.choice import BACKENDS, backend_for
from ampc_pyomo.solvers.backends.ipopt_route import ipopt_route, refused_option
from ampc_pyomo.solvers.factory import create_solver
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.solve import solve_model

# The module behind each solver that we call directly.
MODULES = {"highs": "highspy", "qhull": "scipy", "cdd": "cdd"}
MODULES |= {name: name for name in ("clarabel", "piqp", "daqp", "osqp")}
# By the start of a solver's name; the first match counts.
_HINTS = {
    "highs": "pip install 'highspy[extras]'",
    "ipopt": "pip install 'ampc-pyomo[ipopt]', or put an ipopt executable on PATH",
    "cyipopt": "build cyipopt and PyNumero's ASL library, or choose the solver ipopt",
    "cdd": "pip install 'ampc-pyomo[cdd]'",
    "qhull": "pip install scipy",
    "gurobi": "pip install gurobipy, and get a licence",
    "cplex": "pip install cplex and choose cplex_direct, or put the cplex executable on PATH",
    "xpress": "pip install xpress",
    "mosek": "pip install mosek, and get a licence",
    "scip_": "pip install pyscipopt",
    "glpk": "install GLPK and put glpsol on PATH",
    **{name: f"pip install {name}" for name in ("clarabel", "piqp", "daqp", "osqp")},
}
# Their Pyomo interfaces refuse a quadratic objective.
_LINEAR_ONLY = ("glpk", "cbc", "appsi_cbc", "appsi_highs")


def known_solvers() -> list[str]:
    return [*BACKENDS, *(name for name in pyo.SolverFactory if not name.startswith("_"))]


def is_known(solver: str) -> bool:
    """Whether a name means anything. SolverFactory takes an unknown one for an AMPL solver on PATH."""
    return solver in BACKENDS or solver.partition(":")[0] in pyo.SolverFactory or bool(shutil.which(solver))


def install_hint(solver: str) -> str:
    hints = (hint for start, hint in _HINTS.items() if solver.removeprefix("appsi_").startswith(start))
    return next(hints, f"install {solver} so that Pyomo's SolverFactory({solver!r}) is available")


def is_installed(solver: str) -> bool:
    if solver == "ipopt":
        return ipopt_route() is not None
    if solver in MODULES:
        return find_spec(MODULES[solver]) is not None
    return solver in BACKENDS or _is_available(solver, implementation(solver))


def implementation(solver: str) -> object:
    """What stands behind a name now. What is remembered about a solver holds only as long as this does."""
    if solver in BACKENDS:
        return BACKENDS[solver], ipopt_route() if solver == "ipopt" else None
    return pyo.SolverFactory.get_class(solver) if solver in pyo.SolverFactory else None


def can_do(solver: str, job: str) -> bool:
    """Whether a solver suits a job: ``lp``, ``qp``, ``nlp``, ``conic`` or ``vertices``."""
    if job == "vertices" or solver in ("qhull", "cdd"):
        return job == "vertices" and solver in ("qhull", "cdd")
    if job == "conic":
        return solver == "clarabel"
    if job == "nlp" and solver in MODULES:
        return False
    return job == "lp" or solver not in _LINEAR_ONLY


def require(profile: Profile, job: str, field: str) -> None:
    """Raise an InputError for ``field`` unless the profile's solver is there and suits the job."""
    solver = profile.solver
    if job != "vertices" and not is_known(solver):
        raise InputError(field, f"Pyomo knows no solver {solver!r}; {suggest(solver, known_solvers())}")
    if not can_do(solver, job):
        lack, cure = {
            "lp": ("linear programs", "highs"),
            "qp": ("problem P, which has a quadratic cost", "highs, or another QP solver"),
            "nlp": ("the nonlinear programs of the route nlp", "ipopt"),
            "conic": ("the semidefinite programs of the route conic", "clarabel"),
        }[job]
        raise InputError(field, f"{solver} cannot solve {lack}; choose {cure}")
    if not is_installed(solver):
        raise InputError(field, f"{solver} is not installed; {install_hint(solver)}")


def check_options(profile: Profile) -> None:
    """Raise an InputError for an option that one of our six solvers does not take."""
    if not profile.options or backend_for(profile) is not None or profile.solver != "ipopt":
        return
    # The executable and cyipopt look at options only when they solve.
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.objective = pyo.Objective(expr=model.x**2)
    for name, value in profile.options.items():
        with LoggingIntercept(module="pyomo"):
            solution = solve_model(model, replace(profile, options={name: value}))
        if solution.message.startswith("ipopt raised"):
            raise refused_option(profile, name)


@cache
def _is_available(solver: str, registered: object) -> bool:
    """Asking can start a program or a licence check, so it is done once for each registered class."""
    try:
        with LoggingIntercept(module="pyomo"):
            instance = create_solver(solver)
            return not hasattr(instance, "available") or bool(instance.available())
    except Exception:
        return False
