"""Solvers that take a program as matrices, without a detour through files."""

from collections.abc import Callable

from ampc_pyomo.solvers.highs import Highs
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Program, Solution

Backend = Callable[[Program], Solution]

BACKENDS: dict[str, Callable[[Profile], Backend]] = {"highs": Highs}


def backend_for(profile: Profile) -> Backend | None:
    """A fresh matrix solver for the profile, or None where the solver needs the Pyomo model itself."""
    factory = BACKENDS.get(profile.solver)
    return None if factory is None else factory(profile)
