"""Trying each solver profile on a problem whose answer is known."""

from dataclasses import dataclass, replace
from importlib import metadata
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept

from ampc_pyomo.blocks.matrix_inequality import MatrixInequality
from ampc_pyomo.errors import AmpcError, InputError, suggest
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.geometry.vertices import ENGINES, enumerate_vertices
from ampc_pyomo.solvers.backends.ipopt_route import ipopt_route
from ampc_pyomo.solvers.configuration.installed import (
    MODULES,
    can_do,
    check_options,
    implementation,
    install_hint,
    is_installed,
    require,
)
from ampc_pyomo.solvers.configuration.reader import read_catalogue
from ampc_pyomo.solvers.factory import create_solver
from ampc_pyomo.solvers.matrix_inequality.routes import ROUTES, InequalitySolver
from ampc_pyomo.solvers.profile import Profile, Solvers
from ampc_pyomo.solvers.program import Outcome
from ampc_pyomo.solvers.solve import solve_model

# Any working solver gets this close on the test problems, at its default tolerances.
_AGREEMENT = 1e-4
# Seconds for a test problem. A profile's own limit may be shorter than its solver's first start.
_PATIENCE = 20.0
# The trials that this process has seen pass.
_passed: set[tuple[object, ...]] = set()


@dataclass(frozen=True)
class SolverStatus:
    """One line of ``ampc solvers``.

    Args:
        roles: The jobs that the solvers file gives to this profile.
        works: Whether it solved a test problem, and got the known answer.
        detail: What it solved, or what went wrong.
        install: How to install the solver.
    """

    profile: str
    solver: str
    roles: tuple[str, ...]
    works: bool
    version: str
    detail: str
    install: str


def require_usable(solvers: Solvers) -> None:
    """Make sure that each role's profile can run, by solving a test problem with it, once in a process.

    Args:
        solvers: The profiles to try, with their options. Their time limits play no part.

    Raises:
        InputError: A solver is missing, does not suit its role, refuses an option or fails the test.

    >>> require_usable(Solvers())
    """
    if solvers.route not in ROUTES:
        raise InputError("roles.route", f"is {solvers.route!r}; {suggest(solvers.route, ROUTES)}")
    if solvers.vertices not in ENGINES:
        raise InputError("roles.vertices", f"{solvers.vertices!r} is no engine; {suggest(solvers.vertices, ENGINES)}")
    for role, profile, job in (
        ("problem", solvers.problem, "qp"),
        ("lp", solvers.lp, "lp"),
        ("matrix_inequality", solvers.matrix_inequality, solvers.route),
        ("vertices", Profile(solvers.vertices, solvers.vertices), "vertices"),
    ):
        trial = role, job, profile.solver, repr(dict(profile.options)), implementation(profile.solver)
        if trial not in _passed:
            _require_role(role, replace(profile, time_limit=_PATIENCE), job)
            _passed.add(trial)


def _require_role(role: str, profile: Profile, job: str) -> None:
    require(profile, job, f"roles.{role}")
    check_options(profile)
    with LoggingIntercept(module="pyomo"):
        if role == "vertices":
            works, detail = _try_engine(profile.solver)
        elif role == "matrix_inequality":
            works, detail = _try_inequality(profile, job)
        else:
            works, detail = _try_solver(profile, quadratic=job == "qp")
    if not works:
        cure = "correct its options" if profile.options else f"repair {profile.solver} ({install_hint(profile.solver)})"
        problem = f"cannot solve a small test problem ({detail}); {cure}, or choose another for the role {role}"
        raise InputError(f"profiles.{profile.name}", problem)


def survey(path: str | Path | None = None) -> list[SolverStatus]:
    """Try every profile of a solvers file, by default the one in force, and both vertex engines.

    >>> [status.works for status in survey() if status.profile == "highs"]
    [True]
    """
    catalogue = read_catalogue(path)
    with catalogue.locating():
        named = {role: name for role, name in catalogue.roles.items() if role != "vertices"}
        jobs = {role: catalogue.profile(name, f"roles.{role}").name for role, name in named.items()}
        fields = {
            **dict.fromkeys(catalogue.entries, "profiles"),
            **{n: f"roles.{r}" for r, n in jobs.items()},
        }
        profiles = [catalogue.profile(name, field) for name, field in fields.items()]
    statuses = [_status(p, tuple(role for role, name in jobs.items() if name == p.name)) for p in profiles]
    for engine in dict.fromkeys([*ENGINES, catalogue.roles["vertices"]]):
        roles = ("vertices",) if engine == catalogue.roles["vertices"] else ()
        statuses.append(_status(Profile(engine, engine), roles))
    return statuses


def _status(profile: Profile, roles: tuple[str, ...]) -> SolverStatus:
    solver, works, version, detail = profile.solver, False, "", "not installed"
    if is_installed(solver):
        version = _version(solver)
        try:
            quadratic = "problem" in roles or can_do(solver, "qp")
            works, detail = _try_engine(solver) if solver in ENGINES else _try_solver(profile, quadratic)
        except AmpcError as error:
            detail = str(error)
    return SolverStatus(profile.name, solver, roles, works, version, detail, install_hint(solver))


def _try_solver(profile: Profile, quadratic: bool) -> tuple[bool, str]:
    """Under x + y ≤ 1 and y ≥ ¼, both the point nearest (2, 1) and that of greatest 2x + y are (¾, ¼)."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(-5, 5)), pyo.Var(bounds=(0.25, 5))
    model.budget = pyo.Constraint(expr=model.x + model.y <= 1)
    cost = (model.x - 2) ** 2 + (model.y - 1) ** 2 if quadratic else -2 * model.x - model.y
    model.objective = pyo.Objective(expr=cost)
    solution = solve_model(model, profile)
    if solution.outcome != Outcome.OPTIMAL:
        return False, f"{solution.outcome}: {solution.message}"
    if max(abs(model.x.value - 0.75), abs(model.y.value - 0.25)) > _AGREEMENT:
        return False, "gives a wrong answer"
    route = f", through {ipopt_route()}" if profile.solver == "ipopt" else ""
    return True, f"solves a QP{route}" if quadratic else "solves an LP"


def _try_inequality(profile: Profile, route: str) -> tuple[bool, str]:
    """[[t, 2], [2, t]] ⪰ 0 just if t ≥ 2."""
    model = pyo.ConcreteModel()
    model.t = pyo.Var()
    model.definite = MatrixInequality([[model.t, 2], [2, model.t]])
    model.objective = pyo.Objective(expr=model.t)
    solution = InequalitySolver(model, Solvers(matrix_inequality=profile, route=route)).solve()
    if solution.outcome != Outcome.OPTIMAL:
        return False, f"{solution.outcome}: {solution.message}"
    right = abs(model.t.value - 2) <= 100 * _AGREEMENT  # whoever asks for a matrix certifies and repairs it
    return right, "solves a matrix inequality" if right else "gives a wrong answer"


def _try_engine(engine: str) -> tuple[bool, str]:
    diamond = Polytope(np.array([[1.0, 1], [1, -1], [-1, 1], [-1, -1]]), np.ones(4))
    found = enumerate_vertices(diamond, engine)
    right = len(found) == 4 and np.allclose(np.sort(np.abs(found)), [0, 1], atol=_AGREEMENT)
    return right, "finds a polygon's vertices" if right else "gives a wrong answer"


def _version(solver: str) -> str:
    """The solver's version, or the name and version of the package that carries it."""
    try:
        if solver == "cdd":
            package = metadata.packages_distributions()["cdd"][0]
            return f"{package} {metadata.version(package)}"
        if solver in MODULES:
            return ("scipy " if solver == "qhull" else "") + metadata.version(MODULES[solver])
        number = create_solver(solver).version()
        carrier = f"{ipopt_route()} " if solver == "ipopt" and ipopt_route() != "executable" else ""
        return carrier + (number if isinstance(number, str) else ".".join(map(str, number)))
    except Exception:  # a user's own solver class need not tell its version
        return ""
