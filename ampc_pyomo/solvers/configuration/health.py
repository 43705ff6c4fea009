"""Trying each solver profile on a problem whose answer is known."""

from dataclasses import dataclass
from importlib import metadata
from pathlib import Path

import numpy as np
import pyomo.environ as pyo

from ampc_pyomo.errors import AmpcError
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.geometry.vertices import ENGINES, enumerate_vertices
from ampc_pyomo.solvers.backends.ipopt_route import ipopt_route
from ampc_pyomo.solvers.configuration.installed import MODULES, can_do, install_hint, is_installed
from ampc_pyomo.solvers.configuration.reader import read_catalogue
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome
from ampc_pyomo.solvers.solve import create_solver, solve_model

# Any working solver gets this close on the test problems, at its default tolerances.
_AGREEMENT = 1e-4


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


def survey(path: str | Path | None = None) -> list[SolverStatus]:
    """Try every profile of a solvers file, by default the one in force, and both vertex engines.

    >>> [status.works for status in survey() if status.profile == "highs"]
    [True]
    """
    catalogue = read_catalogue(path)
    jobs = {role: name for role, name in catalogue.roles.items() if role != "vertices"}
    with catalogue.locating():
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
            works, detail = _try_engine(solver) if solver in ENGINES else _try_solver(profile, "problem" in roles)
        except AmpcError as error:
            detail = str(error)
    return SolverStatus(profile.name, solver, roles, works, version, detail, install_hint(solver))


def _try_solver(profile: Profile, solves_p: bool) -> tuple[bool, str]:
    """Under x + y ≤ 1 and y ≥ ¼, both the point nearest (2, 1) and that of greatest 2x + y are (¾, ¼)."""
    quadratic = solves_p or can_do(profile.solver, "qp")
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
        number = create_solver("ampc_ipopt" if solver == "ipopt" else solver).version()
        carrier = f"{ipopt_route()} " if solver == "ipopt" and ipopt_route() != "executable" else ""
        return carrier + (number if isinstance(number, str) else ".".join(map(str, number)))
    except Exception:  # a user's own solver class need not tell its version
        return ""
