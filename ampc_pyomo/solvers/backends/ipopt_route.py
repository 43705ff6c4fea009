"""Finding Ipopt, and the options that it gets on every route."""

import os
import shutil
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from ampc_pyomo.errors import InputError
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.tolerances import ZERO

_DEFAULTS = {
    "print_level": 0,
    "sb": "yes",
    "tol": ZERO,
    "constr_viol_tol": ZERO,
    "acceptable_constr_viol_tol": 10 * ZERO,
    # By default Ipopt widens each bound by 1e-8 of its size, which is more than a tube may be broken by.
    # With no widening at all it stalls where the feasible set has no interior.
    "bound_relax_factor": ZERO / 10,
    "mu_strategy": "adaptive",
}


def ipopt_options(profile: Profile) -> dict[str, Any]:
    """Our defaults and the time limit, under the profile's options. True and false become yes and no."""
    options = {**_DEFAULTS, "max_cpu_time": float(profile.time_limit), **profile.options}
    return {name: ("no", "yes")[v] if isinstance(v, bool) else v for name, v in options.items()}


def refused_option(profile: Profile, name: str) -> InputError:
    problem = f"Ipopt has no such option, or refuses the value {profile.options[name]!r}; correct it"
    return InputError(f"profiles.{profile.name}.options.{name}", problem)


@cache
def ipopt_route() -> str | None:
    """The first of ``executable``, ``cyipopt`` and ``casadi`` that is there."""
    if ipopt_executable():
        return "executable"
    if _cyipopt_works():
        return "cyipopt"
    return "casadi" if find_spec("casadi") else None


def ipopt_executable() -> str | None:
    """The program on PATH, or else where ``idaes get-extensions`` puts it."""
    local = os.environ.get("LOCALAPPDATA")
    idaes = os.environ.get("IDAES_DATA") or (Path(local, "idaes") if local else os.path.expanduser("~/.idaes"))
    return shutil.which("ipopt") or shutil.which("ipopt", path=Path(idaes, "bin"))


def _cyipopt_works() -> bool:
    """Pyomo calls cyipopt available even without PyNumero's ASL library, which every solve needs."""
    if not find_spec("cyipopt"):
        return False
    try:
        import cyipopt  # noqa: F401
        from pyomo.contrib.pynumero.asl import AmplInterface

        return bool(AmplInterface.available())
    except (ImportError, OSError):
        return False
