"""Solvers that take a program as matrices, without a detour through files."""

from collections.abc import Callable
from importlib import import_module

from ampc_pyomo.solvers.backends.checked_highs import CheckedHighs
from ampc_pyomo.solvers.backends.ipopt_route import ipopt_route
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Program, Solution

Backend = Callable[[Program], Solution]


def _lazy(module: str, name: str) -> Callable[[Profile], Backend]:
    """A backend class that imports its library on first use."""
    return lambda profile: getattr(import_module(f"{__package__}.{module}"), name)(profile)


BACKENDS: dict[str, Callable[[Profile], Backend]] = {
    "highs": CheckedHighs,
    "clarabel": _lazy("clarabel", "Clarabel"),
    "piqp": _lazy("piqp", "Piqp"),
    "daqp": _lazy("daqp", "Daqp"),
    "osqp": _lazy("osqp", "Osqp"),
    "ipopt": _lazy("ipopt_casadi", "IpoptQp"),
}


def backend_for(profile: Profile) -> Backend | None:
    """A fresh matrix solver for the profile, or None where the solver needs the Pyomo model itself."""
    factory = BACKENDS.get(profile.solver)
    if factory is None or (profile.solver == "ipopt" and ipopt_route() != "casadi"):
        return None
    return factory(profile)
