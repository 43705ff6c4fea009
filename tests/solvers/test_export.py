"""Exported files, read and solved by programs other than Pyomo."""

import pyomo.environ as pyo
import pytest

from ampc_pyomo.errors import InputError
from ampc_pyomo.solvers.export import export_model
from tests.readers import by_casadi, by_highs, by_scip

NAMES = [
    "a b",
    "a_b",
    "A_B",
    "débit",
    "debit",
    "θ₁",
    "温度",
    'it\'s "x"',
    "two\nlines",
    "a:b<=+-\\*",
    "x" * 400,
]
TRAPS = ["end", "st", "free", "inflow", "e1", "2nd", "RHS", "bounds", "ONE_VAR_CONSTANT", "name", "max"]


READERS = [(".lp", by_highs), (".mps", by_highs), (".nl", by_scip), (".nl", by_casadi)]


def quadratic():
    """x² + x y + y² + 10 with x + y ≥ 2 is least at (1, 1), where it is 13."""
    model = pyo.ConcreteModel("tank *\\ no. 1\nété")
    model.unit = unit = pyo.Block()
    unit.flow = pyo.Var(["x", "y"])
    unit.base, unit.need = pyo.Var(), pyo.Param(initialize=0, mutable=True)
    unit.base.fix(5)
    x, y = unit.flow.values()
    unit.cost = pyo.Expression(expr=x**2 + x * y + y**2 + 2 * unit.base)
    unit.demand = pyo.Constraint(expr=(unit.need, x + y, 50))
    unit.trivial = pyo.Constraint(expr=unit.base <= 6)
    model.cost = pyo.Objective(expr=unit.cost)
    unit.need = 2
    return model


@pytest.mark.parametrize(("suffix", "read"), READERS)
def test_a_quadratic_objective_keeps_its_cross_terms_and_constant(tmp_path, suffix, read):
    model = quadratic()
    paths = export_model(model, tmp_path / f"model{suffix}")
    objective, values = read(paths[0])
    assert objective == pytest.approx(13, abs=1e-5)
    assert values["unit.flow(x)"] == pytest.approx(1, abs=1e-2)
    assert sorted(tmp_path.iterdir()) == sorted(paths)
    assert model.name == quadratic().name


@pytest.mark.parametrize(("suffix", "read"), READERS)
def test_any_names_stay_apart(tmp_path, suffix, read):
    model = pyo.ConcreteModel()
    model.x = pyo.Var(NAMES)
    for name in TRAPS:
        model.add_component(name + " " * hasattr(model, name), pyo.Var(bounds=(-1, 99)))
    variables = list(model.component_data_objects(pyo.Var))
    model.floor = pyo.Constraint(NAMES + TRAPS, rule=lambda _, n: variables[(NAMES + TRAPS).index(n)] >= len(n) % 7)
    model.cost = pyo.Objective(expr=sum(i * variable for i, variable in enumerate(variables, 1)))
    objective, values = read(export_model(model, tmp_path / f"model{suffix}")[0])
    assert objective == pytest.approx(sum(i * (len(name) % 7) for i, name in enumerate(NAMES + TRAPS, 1)))
    assert len(values) == len(variables)
    assert {"x(debit)", "x(theta1)", "x(two_lines)"} < set(values)


@pytest.mark.parametrize(("suffix", "read"), READERS[:3])
def test_integers_and_maximising(tmp_path, suffix, read):
    model = pyo.ConcreteModel()
    model.n = pyo.Var(within=pyo.Integers)
    model.cap = pyo.Constraint(expr=2 * model.n <= 7)
    model.gain = pyo.Objective(expr=model.n - 10, sense=pyo.maximize)
    assert read(export_model(model, tmp_path / f"model{suffix}")[0])[0] == pytest.approx(-7)


def test_row_names_follow_the_nl_file(tmp_path):
    paths = export_model(quadratic(), tmp_path / "model.nl")
    assert [path.name for path in paths] == ["model.nl", "model.row", "model.col"]
    assert paths[1].read_text().split() == ["unit.demand", "unit.trivial", "cost"]
    assert paths[0].read_text().splitlines()[8].split()[:2] == ["12", "12"]


@pytest.mark.parametrize("suffix", [".lp", ".mps"])
def test_a_nonlinear_model_is_refused_and_the_old_file_kept(tmp_path, suffix):
    model, path = quadratic(), tmp_path / f"model{suffix}"
    model.curve = pyo.Constraint(expr=pyo.exp(model.unit.flow["x"]) <= 9)
    path.write_text("old")
    with pytest.raises(InputError, match=r"curve is neither linear nor quadratic; write \.nl"):
        export_model(model, path)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


def test_an_unknown_suffix_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"\.lp, \.mps, \.nl"):
        export_model(quadratic(), tmp_path / "model.txt")
