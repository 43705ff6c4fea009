"""The Ipopt inside the casadi wheel, called on matrices or on a model's .nl form."""

import contextlib
import io
import re
import tempfile
from pathlib import Path
from typing import Any, ClassVar

import casadi
import numpy as np

from ampc_pyomo.solvers.backends.common import QpBackend, by_columns
from ampc_pyomo.solvers.backends.ipopt_route import ipopt_options, refused_option
from ampc_pyomo.solvers.export import write_nl
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Program, Solution

_OUTCOMES = {
    "Solve_Succeeded": Outcome.OPTIMAL,
    "Solved_To_Acceptable_Level": Outcome.OPTIMAL,
    "Feasible_Point_Found": Outcome.OPTIMAL,
    "Infeasible_Problem_Detected": Outcome.INFEASIBLE,
    "Diverging_Iterates": Outcome.UNBOUNDED,
    "Maximum_CpuTime_Exceeded": Outcome.TIME_LIMIT,
    "Maximum_WallTime_Exceeded": Outcome.TIME_LIMIT,
}
# casadi's reader stops at a Suffix, such as scaling_factor, which is only a hint.
_SUFFIX = re.compile(r"^S\d+ \d+ .*\n(?:\d+ \S+\n)*", re.MULTILINE)
_QUIET = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False, "error_on_fail": False}
_CONSTANT = dict.fromkeys(("hessian_constant", "jac_c_constant", "jac_d_constant"), "yes")


class IpoptQp(QpBackend):
    """Ipopt on a convex QP. The derivatives are the program's own matrices, so nothing is differentiated."""

    defaults: ClassVar[dict[str, Any]] = {}

    def __init__(self, profile: Profile) -> None:
        super().__init__(profile)
        _check_options(profile)
        self._options = {**_CONSTANT, **ipopt_options(profile)}

    def _solve(self, program: Program) -> Solution:
        hessian, matrix = casadi.DM(by_columns(program.hessian)), casadi.DM(by_columns(program.matrix))
        x, nothing = casadi.MX.sym("x", len(program.cost)), casadi.MX.sym("p", 0)
        weight, prices = casadi.MX.sym("weight"), casadi.MX.sym("prices", matrix.size1())
        cost = casadi.dot(x, casadi.mtimes(hessian, x) / 2 + program.cost)
        rows = casadi.densify(casadi.mtimes(matrix, x))
        derivatives = {
            "jac_g": casadi.Function("jac_g", [x, nothing], [rows, matrix]),
            "hess_lag": casadi.Function("hess_lag", [x, nothing, weight, prices], [weight * casadi.triu(hessian)]),
        }
        sides = {"lbx": program.lower, "ubx": program.upper, "ubg": program.row_upper}
        sides["lbg"] = program.row_lower.clip(max=program.row_upper)
        return _run({"x": x, "f": cost, "g": rows}, {**derivatives, "ipopt": self._options}, sides)


def solve_nlp(model: Any, profile: Profile) -> tuple[Solution, list[Any], list[Any]]:
    """A local optimum from the Vars' present values, with the Vars and Constraints that it is ordered by."""
    _check_options(profile)
    nlp = casadi.NlpBuilder()
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "model.nl")
        text, contents = write_nl(model)
        path.write_text(_SUFFIX.sub("", text), encoding="ascii")
        nlp.import_nl(str(path))
    problem = {"x": casadi.vertcat(*nlp.x), "f": nlp.f, "g": casadi.densify(casadi.vertcat(*nlp.g))}
    sides = {"x0": nlp.x_init, "lbx": nlp.x_lb, "ubx": nlp.x_ub, "lbg": nlp.g_lb, "ubg": nlp.g_ub}
    solution = _run(problem, {"expand": True, "ipopt": ipopt_options(profile)}, sides)
    return solution, contents.variables, contents.constraints


def _check_options(profile: Profile) -> None:
    """Raise an InputError for the first option that Ipopt does not take."""
    x, options = casadi.SX.sym("x"), ipopt_options(profile)
    for name in profile.options:
        try:
            with contextlib.redirect_stdout(io.StringIO()):
                casadi.nlpsol("check", "ipopt", {"x": x, "f": x}, {"ipopt": {name: options[name]}})
        except (RuntimeError, NotImplementedError):
            raise refused_option(profile, name) from None


def _run(problem: dict[str, Any], options: dict[str, Any], sides: dict[str, Any]) -> Solution:
    # casadi warns on stderr about things, such as surplus equalities, that the outcome reports anyway.
    with contextlib.redirect_stderr(io.StringIO()):
        solver = casadi.nlpsol("ipopt", "ipopt", problem, {**_QUIET, **options})
        answer = solver(**sides)
    status = solver.stats()["return_status"]
    outcome = _OUTCOMES.get(status, Outcome.FAILED)
    if outcome != Outcome.OPTIMAL:
        return Solution(outcome, message=status)
    return Solution(outcome, np.ravel(answer["x"].full()), prices=-np.ravel(answer["lam_g"].full()))
