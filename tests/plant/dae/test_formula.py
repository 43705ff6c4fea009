import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

from ampc_pyomo.errors import InputError
from ampc_pyomo.plant.dae.formula import Formula

UNARY = "exp log log10 sqrt sin cos tan sinh cosh tanh asin acos atan asinh atanh"
EXPRESSIONS = {
    **{name: lambda x, y, name=name: getattr(pyo, name)(x) * y for name in UNARY.split()},
    "acosh": lambda x, y: pyo.acosh(1 + x),
    "powers": lambda x, y: x**y + y**2 + y**-3 + 2**y,
    "abs": lambda x, y: y * pyo.sqrt(abs(y)) - abs(x) / y,
    "steps": lambda x, y: x * pyo.floor(y) - pyo.ceil(y),
    "if": lambda x, y: pyo.Expr_if(y >= 0, pyo.sqrt(abs(y)), -(x**2)) + pyo.Expr_if(x == y, 1, y),
    "ranged if": lambda x, y: pyo.Expr_if(pyo.inequality(0, x, 0.5, strict=True), x * y, 3.0),
    "max and min": lambda x, y: MaxExpression([x, y, 0.1]) * MinExpression([x, y]),
}


@pytest.fixture
def model():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    return m


@pytest.mark.parametrize("name", EXPRESSIONS)
def test_values_and_slopes_match_pyomo(model, name):
    model.named = pyo.Expression(expr=EXPRESSIONS[name](model.x, model.y))
    formula = Formula(model.named, lambda leaf: leaf.name, name)

    def by_pyomo(points):
        values = []
        for model.x.value, model.y.value in points.tolist():
            values.append(pyo.value(model.named))
        return np.array(values)

    def ours(points):
        return formula({"x": points[:, 0], "y": points[:, 1]})

    points = np.array([[0.3, 1.7], [0.8, -0.6]])
    assert np.allclose(ours(points), by_pyomo(points), rtol=1e-13)
    for axis in np.eye(2):
        difference = (by_pyomo(points + 1e-6 * axis) - by_pyomo(points - 1e-6 * axis)) / 2e-6
        assert np.allclose(ours(points + 1e-30j * axis).imag / 1e-30, difference, rtol=1e-6, atol=1e-8)


def test_linearity_is_judged_per_symbol(model):
    x, y = model.x, model.y
    cases = [(x * pyo.exp(y) - x / y, True), (x * (x + y), False), (y / x, False), (abs(x) + x, False)]
    for expression, linear in cases:
        assert Formula(expression, lambda leaf: leaf.name, "").is_linear_in("x") == linear


def test_an_external_function_is_refused_by_name(model):
    model.table = pyo.ExternalFunction(lambda x: x)
    with pytest.raises(InputError, match="balance: calls table"):
        Formula(model.table(model.x), lambda leaf: leaf.name if hasattr(leaf, "name") else 0.0, "balance")
