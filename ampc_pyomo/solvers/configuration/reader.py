"""Reading solvers.yaml."""

from collections.abc import Collection
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.files.bundled import bundled
from ampc_pyomo.files.yaml import Document, read_document
from ampc_pyomo.geometry.vertices import ENGINES
from ampc_pyomo.solvers.configuration.installed import check_options, is_known, known_solvers, require
from ampc_pyomo.solvers.matrix_inequality.routes import ROUTES
from ampc_pyomo.solvers.profile import Profile, Solvers

FILE_NAME = "solvers.yaml"
# The profile for a route, where the file names the route alone. That of `lp` is the one in the lp role.
_ROUTE_PROFILES = {"conic": "clarabel", "nlp": "ipopt"}


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid")

    @field_validator("route", "vertices", mode="before", check_fields=False)
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.lower() if isinstance(value, str) else value

    @field_validator("profiles", "roles", "options", mode="before", check_fields=False)
    @classmethod
    def _allow_empty(cls, value: Any) -> Any:
        """A section whose lines are all commented out."""
        return {} if value is None else value


class _Profile(_Section):
    solver: str | None = None
    options: dict[str, Any] = {}
    time_limit: float | None = Field(default=None, gt=0, allow_inf_nan=False)
    whole_model: bool = False


class _Roles(_Section):
    problem: str | None = None
    lp: str | None = None
    matrix_inequality: str | None = None
    route: Literal["conic", "nlp", "lp"] | None = None
    vertices: str | None = None


class _File(_Section):
    version: Literal[1] = 1
    profiles: dict[str, _Profile] = {}
    roles: _Roles = _Roles()


@dataclass(frozen=True)
class Catalogue:
    """A solvers file laid over the bundled one, with nothing checked against what is installed.

    ``roles`` gives the name of a profile for each role; for ``vertices`` it is an engine.
    """

    entries: dict[str, _Profile]
    roles: dict[str, str]
    route: str | None
    document: Document | None

    def locating(self) -> AbstractContextManager[None]:
        return nullcontext() if self.document is None else self.document.locating()

    def profile(self, name: str, field: str, time_limit: float = Profile.time_limit) -> Profile:
        """The profile of that name, or a plain one for a solver of that name, in any letter case."""
        name = _spelled(name, self.entries)
        if name not in self.entries and not is_known(name):
            close = suggest(name, [*self.entries, *known_solvers()])
            cure = close if close.startswith("did") else suggest(name, self.entries)
            raise InputError(field, f"{name!r} is neither a profile nor a solver that Pyomo knows; {cure}")
        entry = self.entries.get(name, _Profile())
        solver = _spelled(entry.solver or name)
        # Our plugins are the backends under another name; called directly, they need no Pyomo model.
        solver = {"ampc_highs": "highs", "ampc_ipopt": "ipopt"}.get(solver, solver)
        return Profile(name, solver, dict(entry.options), entry.time_limit or time_limit, entry.whole_model)


def load_solvers(
    path: str | Path | None = None,
    *,
    beside: str | Path | None = None,
    problem: str | None = None,
    whole_model: bool = False,
) -> Solvers:
    """The solver for each role. One that is missing, or cannot do its job, is refused here.

    Args:
        path: A solvers file. Without it, solvers.yaml is looked for in the folder ``beside``, in the working
            folder, and in the package. What the file leaves out comes from the package's.
        problem: A profile, or any name that ``SolverFactory`` knows, to solve P, whatever the file says.
        beside: The folder of a case file.
        whole_model: Hand all of P to its solver at every step, whatever the profile says.

    Returns:
        The profile for each role.

    Raises:
        InputError: The file is wrong, or a solver that has a role is missing or unsuitable.

    >>> load_solvers(problem="piqp").problem.solver
    'piqp'
    """
    catalogue = read_catalogue(path, beside)
    roles = catalogue.roles

    def checked(name: str, field: str, job: str, time_limit: float = Profile.time_limit) -> Profile:
        profile = catalogue.profile(name, field, time_limit)
        job = job or catalogue.route or route_of(profile)
        require(profile, job, field if is_known(profile.solver) else f"profiles.{name}.solver")
        check_options(profile)
        return profile

    with catalogue.locating():
        if problem is None:
            chosen = checked(roles["problem"], "roles.problem", "qp")
        else:
            chosen = checked(problem, "solver", "qp")
        lp = checked(roles["lp"], "roles.lp", "lp")
        patience = Solvers.matrix_inequality.time_limit
        inequality = checked(roles["matrix_inequality"], "roles.matrix_inequality", "", patience)
        engine = roles["vertices"]
        if engine not in ENGINES:
            raise InputError("roles.vertices", f"{engine!r} is no engine; {suggest(engine, ENGINES)}")
        require(Profile(engine, engine), "vertices", "roles.vertices")
    chosen = replace(chosen, whole_model=chosen.whole_model or whole_model)
    return Solvers(chosen, lp, inequality, catalogue.route or route_of(inequality), engine)


def route_of(profile: Profile) -> str:
    """The form in which a solver takes a matrix inequality, unless the file says otherwise."""
    if profile.solver == "clarabel":
        return "conic"
    return "nlp" if any(name in profile.solver for name in ("ipopt", "knitro", "conopt")) else "lp"


def read_catalogue(path: str | Path | None = None, beside: str | Path | None = None) -> Catalogue:
    """The profiles and roles in force, found as :func:`load_solvers` finds them."""
    base = _bundled()
    if path is None:
        folders = [Path()] if beside is None else [Path(beside), Path()]
        path = next((folder / FILE_NAME for folder in folders if (folder / FILE_NAME).is_file()), None)
    if path is None:
        return base
    document = read_document(path)
    own = document.validate(_File)
    entries = {**base.entries, **own.profiles}
    roles = {**base.roles, **own.roles.model_dump(exclude_none=True)}
    route = roles.pop("route", None)
    named = own.roles.matrix_inequality
    if named is not None and named.lower() in ROUTES and _spelled(named, entries) not in entries:
        named = named.lower()
        if route not in (None, named):
            with document.locating():
                raise InputError("roles.route", f"contradicts matrix_inequality: {named}; remove it")
        route, named = named, None
    if route and not named:
        roles["matrix_inequality"] = _ROUTE_PROFILES.get(route, roles["lp"])
    return replace(base, entries=entries, roles=roles, route=route, document=document)


def _spelled(name: str, profiles: Collection[str] = ()) -> str:
    """The profile or solver that a name means, but for letter case; else the name itself."""
    known = [*profiles, *known_solvers()]
    return name if name in known else next((k for k in known if k.casefold() == str(name).casefold()), name)


@cache
def _bundled() -> Catalogue:
    content = read_document(bundled(FILE_NAME)).validate(_File)
    return Catalogue(content.profiles, content.roles.model_dump(exclude_none=True), None, None)
