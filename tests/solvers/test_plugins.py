"""Our solvers as a Pyomo user meets them."""

import subprocess
import sys

import pyomo.environ as pyo
import pytest

from ampc_pyomo._registration import PLUGINS, register_with_pyomo
from ampc_pyomo.errors import InputError

register_with_pyomo()
each_plugin = pytest.mark.parametrize("name", PLUGINS)


def profit():
    """Greatest at (1.5, 0.5), where it is 6.5; one more unit of budget is worth 1."""
    model = pyo.ConcreteModel()
    model.x, model.y, model.base = pyo.Var(), pyo.Var(bounds=(0, 9)), pyo.Var()
    model.base.fix(7)
    model.budget = pyo.Constraint(expr=model.x + model.y <= 2)
    model.profit = pyo.Objective(expr=model.base - (model.x - 2) ** 2 - (model.y - 1) ** 2, sense=pyo.maximize)
    model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return model


@each_plugin
def test_maximises_and_prices_the_constraints(name):
    model = profit()
    with pyo.SolverFactory(name) as solver:
        assert solver.available() and solver.version() > (0, 0)
        results = solver.solve(model, timelimit=10, symbolic_solver_labels=True)
    assert pyo.check_optimal_termination(results)
    assert [model.x(), model.y(), model.profit(), model.dual[model.budget]] == pytest.approx([1.5, 0.5, 6.5, 1])
    assert not model.x.stale


@each_plugin
def test_loads_later_on_request(name):
    model = profit()
    results = pyo.SolverFactory(name).solve(model, load_solutions=False)
    assert model.x.value is None
    model.solutions.load_from(results)
    assert model.x.value == pytest.approx(1.5)


@each_plugin
def test_reports_infeasibility_and_leaves_the_values(name):
    model = profit()
    model.x.value, model.floor = 42, pyo.Constraint(expr=model.x >= 3)
    results = pyo.SolverFactory(name).solve(model)
    assert results.solver.termination_condition == pyo.TerminationCondition.infeasible
    assert model.x.value == 42


@each_plugin
def test_solves_a_block_within_a_model(name):
    model = pyo.ConcreteModel()
    model.part = pyo.Block()
    model.part.transfer_attributes_from(profit())
    pyo.SolverFactory(name).solve(model.part)
    assert model.part.x.value == pytest.approx(1.5)


@each_plugin
def test_refuses_integers(name):
    model = profit()
    model.y.domain = pyo.Integers
    with pytest.raises(InputError, match=r"y: .*highs"):
        pyo.SolverFactory(name).solve(model)


@pytest.mark.parametrize("name", ["clarabel", "ampc_highs"])
def test_refuses_a_nonconvex_objective(name):
    model = profit()
    model.profit.sense = pyo.minimize
    with pytest.raises(InputError, match="not convex"):
        pyo.SolverFactory(name).solve(model)


def test_options_of_a_call_override_the_solvers_own_for_that_call():
    solver = pyo.SolverFactory("clarabel")
    solver.options["max_iter"] = 1
    assert pyo.check_optimal_termination(solver.solve(profit(), options={"max_iter": 50}))
    assert not pyo.check_optimal_termination(solver.solve(profit()))
    solver.set_options("max_iter=50")
    ending = solver.solve(profit(), timelimit=1e-9).solver.termination_condition
    assert ending == pyo.TerminationCondition.maxTimeLimit
    with pytest.raises(InputError, match="max_iter: is no argument"):
        solver.solve(profit(), max_iter=3)


def test_tee_shows_the_solvers_log(capfd):
    pyo.SolverFactory("ampc_ipopt").solve(profit(), tee=True)
    assert "Optimal Solution Found" in capfd.readouterr().out


@pytest.mark.parametrize(
    "imports",
    [
        "import ampc_pyomo; assert not {'pyomo', 'numpy'} & set(sys.modules); import pyomo.environ as pyo",
        "import pyomo.environ as pyo; import ampc_pyomo",
    ],
)
def test_importing_the_package_registers_the_plugins(imports):
    checks = "assert pyo.SolverFactory('piqp').available(); print(type(pyo.SolverFactory('highs')).__module__)"
    script = f"import sys; {imports}; {checks}"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert run.stdout.startswith("pyomo."), run.stderr
