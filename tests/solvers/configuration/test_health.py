"""A profile that cannot run is refused before it is needed."""

import pytest

from ampc_pyomo.errors import InputError
from ampc_pyomo.solvers.backends.choice import BACKENDS
from ampc_pyomo.solvers.backends.highs import Highs
from ampc_pyomo.solvers.backends.ipopt_route import ipopt_route
from ampc_pyomo.solvers.configuration.health import require_usable
from ampc_pyomo.solvers.profile import Profile, Solvers


@pytest.mark.parametrize("solver", ["highs", "clarabel", "piqp", "daqp", "osqp", "ipopt", "scip_direct"])
def test_working_solvers_pass_in_every_role(solver):
    profile = Profile("mine", solver)
    route = {"clarabel": "conic", "ipopt": "nlp"}.get(solver, "lp")
    assert require_usable(Solvers(profile, profile, profile, route, "cdd")) is None


@pytest.mark.parametrize(
    ("roles", "message"),
    [
        ({"problem": Profile("dead", "ipopt", {"max_iter": 0})}, r"profiles.dead: cannot solve .*correct its options"),
        ({"problem": Profile("dead", "ipopt", {"linear_solver": "ma57"})}, r"profiles.dead"),
        ({"problem": Profile("typo", "piqp", {"max_itr": 9})}, r"profiles.typo.options.max_itr: .*'max_iter'"),
        ({"problem": Profile("glpk", "glpk")}, "roles.problem: glpk cannot solve problem P"),
        ({"lp": Profile("baron", "baron")}, "roles.lp: baron is not installed"),
        ({"lp": Profile("dead", "osqp", {"max_iter": 1})}, "profiles.dead: .*the role lp"),
        ({"matrix_inequality": Profile("dead", "clarabel", {"max_iter": 1})}, "profiles.dead: .*matrix_inequality"),
        ({"route": "sdp"}, "roles.route"),
        ({"vertices": "qhul"}, "did you mean 'qhull'"),
    ],
)
def test_the_refusal_names_the_profile_and_the_cure(roles, message):
    require_usable(Solvers())
    with pytest.raises(InputError, match=message):
        require_usable(Solvers(**roles))


def test_a_broken_ipopt_executable_is_refused(tmp_path, monkeypatch):
    (tmp_path / "ipopt").write_text("#!/bin/sh\nexit 127\n")
    (tmp_path / "ipopt").chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path))
    ipopt_route.cache_clear()
    try:
        with pytest.raises(InputError, match=r"profiles.ipopt: cannot solve .*repair ipopt"):
            require_usable(Solvers(Profile("ipopt", "ipopt")))
    finally:
        ipopt_route.cache_clear()


def test_a_profile_is_tried_once(monkeypatch):
    calls = []
    monkeypatch.setitem(BACKENDS, "counted", lambda profile: lambda program: calls.append(1) or Highs(profile)(program))
    for _ in range(3):
        require_usable(Solvers(Profile("counted", "counted")))
    assert len(calls) == 1
