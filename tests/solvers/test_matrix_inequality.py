"""The three routes, on problems whose answers are eigenvalues."""

import numpy as np
import pyomo.environ as pyo
import pytest

from ampc_pyomo.blocks.matrix_inequality import MatrixInequality
from ampc_pyomo.errors import InputError, SolverError
from ampc_pyomo.solvers.matrix_inequality import InequalitySolver, lower
from ampc_pyomo.solvers.profile import Profile, Solvers
from ampc_pyomo.solvers.program import Outcome
from ampc_pyomo.solvers.solve import solve_model

ROUTES = {
    "conic": Solvers(),
    "lp": Solvers(matrix_inequality=Profile(), route="lp"),
    "nlp": Solvers(matrix_inequality=Profile("ipopt", "ipopt"), route="nlp"),
}
S = np.array([[2.0, 1, -3], [1, 0, 0.5], [-3, 0.5, -1]])
LARGEST = np.linalg.eigvalsh(S)[-1]


def eigenvalue_model():
    """The least t with tI ⪰ size · S."""
    model = pyo.ConcreteModel()
    model.t, model.size = pyo.Var(), pyo.Param(initialize=1.0, mutable=True)
    rows = [[model.t * int(i == j) - model.size * S[i, j] for j in range(3)] for i in range(3)]
    model.above = MatrixInequality(rows)
    model.objective = pyo.Objective(expr=model.t)
    return model


@pytest.mark.parametrize("route", ROUTES)
def test_a_solver_follows_params_and_added_constraints(route):
    model = eigenvalue_model()
    solver = InequalitySolver(model, ROUTES[route])

    def optimum():
        assert solver.solve().outcome == Outcome.OPTIMAL
        return model.t.value

    assert optimum() == pytest.approx(LARGEST, rel=1e-5)
    assert solver.violations[model.above] == pytest.approx(max(LARGEST - model.t.value, 0), abs=1e-10)
    model.size = 2.0
    assert optimum() == pytest.approx(2 * LARGEST, rel=1e-5)
    model.floor = pyo.Constraint(expr=model.t >= 20)
    assert optimum() == pytest.approx(20, rel=1e-5)
    model.floor.deactivate()
    model.t.setub(1)
    assert solver.solve().outcome != Outcome.OPTIMAL


@pytest.mark.parametrize("route", ROUTES)
def test_the_nearest_semidefinite_matrix_drops_the_negative_eigenvalues(route):
    model = pyo.ConcreteModel()
    model.X = pyo.Var(range(3), range(3), initialize=0)
    X = [[model.X[max(i, j), min(i, j)] for j in range(3)] for i in range(3)]
    model.definite = MatrixInequality(X)
    model.distance = pyo.Objective(expr=sum((X[i][j] - S[i, j]) ** 2 for i in range(3) for j in range(3)))
    assert InequalitySolver(model, ROUTES[route]).solve().outcome == Outcome.OPTIMAL
    assert model.distance() == pytest.approx((np.minimum(np.linalg.eigvalsh(S), 0) ** 2).sum(), rel=1e-4)


def test_cuts_serve_a_mixed_integer_model_which_the_cone_refuses():
    model = eigenvalue_model()
    model.t.domain = pyo.Integers
    with pytest.raises(InputError, match="route nlp or lp"):
        InequalitySolver(model, ROUTES["conic"]).solve()
    assert InequalitySolver(model, ROUTES["lp"]).solve().outcome == Outcome.OPTIMAL
    assert model.t.value == pytest.approx(np.ceil(LARGEST))


@pytest.mark.parametrize("route", ROUTES)
def test_a_plain_solver_stops_on_an_inequality_that_is_not_lowered(route, tmp_path):
    model = eigenvalue_model()
    InequalitySolver(model, ROUTES[route]).solve()
    with pytest.raises(ValueError, match="must_be_lowered"):
        pyo.SolverFactory("highs").solve(model)
    with pytest.raises(ValueError, match="must_be_lowered"):
        model.write(str(tmp_path / "model.nl"))
    with pytest.raises(InputError, match="no value"):
        solve_model(model, Profile())


def test_lowering_again_replaces_the_last_lowering():
    model = pyo.TransformationFactory("ampc.lower").create_using(eigenvalue_model(), route="nlp")
    assert solve_model(model, Profile("ipopt", "ipopt")).outcome == Outcome.OPTIMAL
    assert model.t.value == pytest.approx(LARGEST, rel=1e-5)
    model.size = -1.0
    lower(model, "lp")
    model.t.value = None
    pyo.SolverFactory("highs").solve(model)
    assert model.t.value == pytest.approx(-np.linalg.eigvalsh(S)[0], rel=1e-5)


def test_an_infeasible_model_is_not_lowered_by_cuts():
    model = eigenvalue_model()
    model.t.setub(1)
    with pytest.raises(SolverError, match="infeasible"):
        lower(model, "lp")
    assert model.above.guard.active


@pytest.mark.parametrize(
    ("solvers", "message"),
    [
        (Solvers(route="konic"), "did you mean 'conic'"),
        (Solvers(matrix_inequality=Profile()), "highs cannot take the conic route"),
        (Solvers(matrix_inequality=Profile("c", "clarabel", {"speed": 1})), "profiles.c.options.speed"),
    ],
)
def test_unusable_settings_are_named(solvers, message):
    with pytest.raises(InputError, match=message):
        InequalitySolver(eigenvalue_model(), solvers).solve()


def test_a_constraint_on_an_entry_is_refused_and_not_dropped():
    model = eigenvalue_model()
    model.more = pyo.Constraint(expr=model.above.entry[0, 0] >= 9)
    with pytest.raises(InputError, match="entry"):
        InequalitySolver(model, Solvers()).solve()


@pytest.mark.parametrize("given", [None, 50.0])
def test_lowering_to_nlp_gives_a_start_but_keeps_the_users_own(given):
    model = pyo.ConcreteModel()
    model.t, model.most = pyo.Var(initialize=given), pyo.Param(initialize=2, mutable=True)
    model.definite = MatrixInequality([[model.t, model.most], [model.most, model.t]])
    model.objective = pyo.Objective(expr=model.t)
    lower(model, "nlp")
    assert model.t.value == pytest.approx(given or 2)
    model.most = 7  # the lowering does not lean on its start
    pyo.assert_optimal_termination(pyo.SolverFactory("ampc_ipopt").solve(model))
    assert model.t.value == pytest.approx(7)
