"""Our solvers as a Pyomo user meets them."""

import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import nnls

from ampc_pyomo._registration import PLUGINS
from ampc_pyomo.errors import InputError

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


@each_plugin
@pytest.mark.parametrize("value", [None, float("nan"), 12])
def test_refuses_a_var_fixed_at_no_admissible_value(name, value):
    model = profit()
    model.y.fix(value, skip_validation=True)
    with pytest.raises(InputError, match="y: is fixed at"):
        pyo.SolverFactory(name).solve(model)


def test_names_a_param_without_a_value():
    model = profit()
    model.most = pyo.Param(mutable=True)
    model.cap = pyo.Constraint(expr=model.x <= 2 * model.most)
    with pytest.raises(InputError, match="most: has no value"):
        pyo.SolverFactory("piqp").solve(model)


@each_plugin
def test_solves_a_large_least_norm_problem_with_its_prices(name):
    """By duality x = −Aᵀy / 2 for the y ≥ 0 that minimises ‖Aᵀy‖² / 4 − Σy, a least-squares problem."""
    A, model = np.random.default_rng(0).random((30, 20)), pyo.ConcreteModel()
    model.x, model.dual = pyo.Var(range(20)), pyo.Suffix(direction=pyo.Suffix.IMPORT)
    x = np.array(list(model.x.values()))
    model.rows = pyo.Constraint(range(30), rule=lambda _, i: A[i] @ x <= -1)
    model.norm = pyo.Objective(expr=x @ x)
    pyo.assert_optimal_termination(pyo.SolverFactory(name).solve(model))
    weights = nnls(np.vstack([A.T, np.ones(30)]), np.eye(21)[-1])[0]
    least = weights.sum() / (1 - weights.sum())
    assert [model.norm(), sum(model.dual.values())] == pytest.approx([least, -2 * least], rel=1e-5)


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
    unhooked = "assert not [finder for finder in sys.meta_path if 'ampc_pyomo._' in type(finder).__module__]"
    script = f"import sys; {imports}; {unhooked}; {checks}"
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert run.stdout.startswith("pyomo."), run.stderr
