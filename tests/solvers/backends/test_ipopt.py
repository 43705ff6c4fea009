"""Ipopt on nonlinear models, and the search for it."""

import sys

import pyomo.environ as pyo
import pytest

from ampc_pyomo.errors import InputError
from ampc_pyomo.solvers.backends import ipopt_route as routes
from ampc_pyomo.solvers.backends.choice import backend_for
from ampc_pyomo.solvers.configuration.installed import check_options
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome
from ampc_pyomo.solvers.solve import solve_model

IPOPT = Profile("ipopt", "ipopt")
# Hock and Schittkowski's problem 71, as Ipopt's own tutorial solves it.
HS71 = [1.0, 4.74299963, 3.82114998, 1.37940829]

# Stands in for the executable: it speaks AMPL's file protocol, and solves with casadi's Ipopt.
PROGRAM = """
import sys
if "--version" in sys.argv or "-v" in sys.argv:
    sys.exit(print("Ipopt 3.14.0 (stand-in), ASL(20190605)"))
import casadi
nlp = casadi.NlpBuilder()
nlp.import_nl(sys.argv[1])
options = dict(word.split("=") for word in sys.argv if "=" in word)
if "sb" in options or "max_itr" in options:
    sys.exit("Unknown keyword")
given = {name: float(options[name]) for name in ("max_cpu_time", "tol")}
problem = {"x": casadi.vertcat(*nlp.x), "f": nlp.f, "g": casadi.vertcat(*nlp.g)}
solver = casadi.nlpsol("s", "ipopt", problem, {"ipopt": given})
x = solver(x0=nlp.x_init, lbx=nlp.x_lb, ubx=nlp.x_ub, lbg=nlp.g_lb, ubg=nlp.g_ub)["x"].elements()
solved = solver.stats()["success"]
words, code = ("Optimal Solution Found", 0) if solved else ("Maximum CPU Time Exceeded.", 401)
lines = [f"Ipopt: {words}", "", "Options", 3, 1, 1, 0, len(nlp.g), 0, len(x), len(x), *x, f"objno 0 {code}"]
with open(sys.argv[1].removesuffix(".nl") + ".sol", "w") as file:
    print(*lines, sep="\\n", file=file)
"""


def hs71():
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(4), bounds=(1, 5), initialize=[1, 5, 5, 1])
    model.product = pyo.Constraint(expr=pyo.prod(x.values()) >= 25)
    model.sphere = pyo.Constraint(expr=sum(member**2 for member in x.values()) == 40)
    model.cost = pyo.Objective(expr=x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2])
    return model


@pytest.fixture
def nowhere(monkeypatch, tmp_path):
    """No executable anywhere, and the search starts afresh."""
    monkeypatch.setenv("PATH", str(tmp_path / "path"))
    monkeypatch.setenv("IDAES_DATA", str(tmp_path / "idaes"))
    routes.ipopt_route.cache_clear()
    yield tmp_path
    routes.ipopt_route.cache_clear()


def test_solves_a_nonlinear_model_in_silence(capfd):
    model = hs71()
    assert solve_model(model, IPOPT).outcome == Outcome.OPTIMAL
    assert [x.value for x in model.x.values()] == pytest.approx(HS71, abs=1e-6)
    assert pyo.value(model.product.body) >= 25 - 1e-8
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("start", [-0.5, 0.5])
def test_a_nonconvex_qp_ends_at_the_optimum_nearest_its_start(start):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(bounds=(-1, 1), initialize=start)
    model.cost = pyo.Objective(expr=-(model.x**2))
    assert solve_model(model, IPOPT).outcome == Outcome.OPTIMAL
    assert model.x.value == pytest.approx(2 * start)


def test_solves_equations_with_named_expressions_suffixes_and_no_objective():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=1)
    model.growth = pyo.Expression(expr=pyo.exp(model.x) + pyo.tanh(model.x) ** 2 - pyo.sqrt(model.x))
    model.balance = pyo.Constraint(expr=model.growth == 5)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.x] = 2.0
    assert solve_model(model, IPOPT).outcome == Outcome.OPTIMAL
    assert model.growth() == pytest.approx(5)


def test_reports_infeasibility_and_time_outs():
    model = hs71()
    assert solve_model(model, Profile("ipopt", "ipopt", time_limit=1e-9)).outcome == Outcome.TIME_LIMIT
    model.x.setub(2)
    assert solve_model(model, IPOPT).outcome == Outcome.INFEASIBLE


@pytest.mark.parametrize("folder", ["path", "idaes/bin"])
def test_prefers_an_executable(nowhere, folder):
    program = nowhere / folder / "ipopt"
    program.parent.mkdir(parents=True)
    program.write_text(f"#!{sys.executable}{PROGRAM}")
    program.chmod(0o755)
    model = hs71()
    assert (routes.ipopt_route(), backend_for(IPOPT)) == ("executable", None)
    assert solve_model(model, IPOPT).outcome == Outcome.OPTIMAL
    assert [x.value for x in model.x.values()] == pytest.approx(HS71, abs=1e-6)
    assert solve_model(hs71(), Profile("ipopt", "ipopt", {"max_cpu_time": 1e-9})).outcome == Outcome.TIME_LIMIT
    with pytest.raises(InputError, match=r"options\.max_itr"):
        check_options(Profile("ipopt", "ipopt", {"tol": 1e-6, "max_itr": 3}))


def test_passes_over_a_cyipopt_that_does_not_load(nowhere, monkeypatch):
    (nowhere / "cyipopt.py").write_text("raise ImportError('libipopt.so is missing')")
    monkeypatch.syspath_prepend(nowhere)
    monkeypatch.delitem(sys.modules, "cyipopt", raising=False)
    assert routes.ipopt_route() == "casadi"
