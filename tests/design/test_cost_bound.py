"""The cost bound against Zhang & Shi's inequality as printed: W ⪰ ΨᵀWΨ + Q̄ at each vertex."""

from dataclasses import replace
from itertools import product

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.linalg import solve_discrete_lyapunov

from ampc_pyomo.blocks.matrix_inequality import MatrixInequality, symmetric_variables
from ampc_pyomo.design.cost_bound import CostBound
from ampc_pyomo.design.gain import lqr_gain
from ampc_pyomo.errors import DesignError
from ampc_pyomo.plant.family import Family
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.solvers.matrix_inequality import InequalitySolver, routes
from ampc_pyomo.solvers.profile import Profile, Solvers
from ampc_pyomo.solvers.program import Outcome, Solution
from ampc_pyomo.solvers.solve import solve_model

IPOPT = Profile("ipopt", "ipopt")
ROUTES = {
    "conic": Solvers(),
    "lp": Solvers(matrix_inequality=Profile(), route="lp"),
    "nlp": Solvers(matrix_inequality=IPOPT, route="nlp"),
}
A1 = np.array([[-0.12, -0.08], [-0.12, -0.17]])
PAPER = Family(
    np.array([[[0.42, -0.28], [0.02, 0.6]], A1, -A1]),
    np.array([[[0.3], [-0.4]], [[0.04], [-0.08]], [[-0.06], [0.12]]]),
    np.zeros((3, 2)),
    ParameterSet.ball(1, 2).vertices,
)
DATA = np.array([[-0.4187, 1.1562]]), np.eye(2), np.eye(1)


def as_printed(family, K, Q, R, horizon):
    """Each vertex's Ψ, and Q̄."""
    nu, nx = K.shape
    E, T = np.eye(nu, horizon * nu), np.eye(horizon * nu, k=nu)
    corners = list(product([-1.0, 1.0], repeat=len(family.A) - 1))
    plants = map(family.at, np.array(corners) if family.vertices is None else family.vertices)
    Psis = [np.block([[A + B @ K, B @ E], [np.zeros((len(T), nx)), T]]) for A, B, _ in plants]
    return Psis, np.block([[Q + K.T @ R @ K, K.T @ R @ E], [E.T @ R @ K, E.T @ R @ E]])


def holds(W, family, K, Q, R):
    Psis, stage = as_printed(family, K, Q, R, (len(W) - len(Q)) // len(R))
    return all(np.linalg.eigvalsh(W - Psi.T @ W @ Psi - stage)[0] >= 0 for Psi in Psis)


def least_trace(family, K, Q, R, horizon, weights=None, plan=None, ceiling=None):
    """The optimum with one full inequality per vertex."""
    Psis, stage = as_printed(family, K, Q, R, horizon)
    model = pyo.ConcreteModel()
    W = symmetric_variables(model, "W", len(stage))
    for j, Psi in enumerate(Psis):
        model.add_component(f"vertex{j}", MatrixInequality(W - Psi.T @ W @ Psi - stage))
    if plan is not None:
        model.plan = pyo.Constraint(expr=plan @ W @ plan <= ceiling)
    model.trace = pyo.Objective(expr=W.diagonal() @ (np.ones(len(W)) if weights is None else weights))
    assert InequalitySolver(model, Solvers()).solve().outcome == Outcome.OPTIMAL
    return model.trace()


def random_case(seed, nx, nu, count, spread):
    random = np.random.default_rng(seed)
    A, B = random.normal(size=(count + 1, nx, nx)) / np.sqrt(nx), random.normal(size=(count + 1, nx, nu))
    A[1:], B[1:] = spread * A[1:], spread * B[1:]
    A[0, -1] = 0  # a delay state
    corners = np.array(list(product([-1.0, 1.0], repeat=count)))
    Q, R = np.diag(np.arange(nx, dtype=float)), np.eye(nu)
    return Family(A, B, np.zeros((count + 1, nx)), corners), lqr_gain(A[0], B[0], Q, R), Q, R


@pytest.mark.parametrize("route", ROUTES)
def test_each_route_reaches_the_least_trace_on_the_papers_example(route):
    W = CostBound(*DATA, 10, ROUTES[route]).solve(PAPER)
    assert holds(W, PAPER, *DATA)
    assert np.trace(W) == pytest.approx(36.305, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_the_multiplier_form_loses_nothing(seed):
    family, *data = random_case(seed, nx=3, nu=2, count=2, spread=0.04)
    weights = np.geomspace(0.1, 10, 7)
    W = CostBound(*data, 2, Solvers(), weights).solve(family)
    assert holds(W, family, *data)
    assert weights @ W.diagonal() == pytest.approx(least_trace(family, *data, 2, weights), rel=1e-5)


@pytest.mark.parametrize("size", [1.0, 1e-150])
def test_an_update_keeps_the_plans_cost_where_least_trace_alone_would_raise_it(size):
    bound, smaller = CostBound(*DATA, 3, Solvers()), replace(PAPER, vertices=0.99 * PAPER.vertices)
    previous = CostBound(*DATA, 3, Solvers(), np.array([100, 1, 1, 1, 1])).solve(PAPER)
    plan = np.linalg.eigh(bound.solve(smaller) - previous)[1][:, -1]
    assert plan @ bound.solve(smaller, previous) @ plan > plan @ previous @ plan
    W = bound.solve(smaller, previous, size * plan)
    assert holds(W, smaller, *DATA)
    assert plan @ W @ plan <= plan @ previous @ plan
    best = least_trace(smaller, *DATA, 3, plan=plan, ceiling=plan @ previous @ plan)
    assert np.trace(W) == pytest.approx(best, rel=1e-5)


def test_updates_follow_a_set_that_becomes_thin_then_tiny_then_a_point():
    bound, center = CostBound(*DATA, 10, Solvers()), np.array([-0.2, 0.3])
    W, random = bound.solve(PAPER), np.random.default_rng(0)
    for count, widths in [(24, [0.5, 0.5]), (4, [0.3, 1e-7]), (2, [1e-3, 0]), (3, [1e-9, 0]), (1, [0, 0])]:
        angles = 2 * np.pi * np.arange(count) / count
        family = replace(PAPER, vertices=center + np.column_stack([np.cos(angles), np.sin(angles)]) * widths)
        previous, plan = W, random.normal(size=12) * (count != 2)
        W = bound.solve(family, previous, plan)
        assert holds(W, family, *DATA)
        assert plan @ W @ plan <= plan @ previous @ plan
    (Psi,), stage = as_printed(family, *DATA, 10)
    assert pytest.approx(solve_discrete_lyapunov(Psi.T, stage), abs=1e-5) == W


def test_without_parameters_the_bound_is_the_true_cost():
    family, *data = random_case(0, nx=4, nu=2, count=0, spread=0)
    (Psi,), stage = as_printed(family, *data, 30)
    W = CostBound(*data, 30, Solvers()).solve(replace(family, vertices=None))
    assert pytest.approx(solve_discrete_lyapunov(Psi.T, stage), abs=1e-7) == W


@pytest.mark.parametrize("horizon", [2, 40])
def test_a_box_without_vertices_is_covered_at_every_corner(horizon):
    family, *data = random_case(1, nx=3, nu=1, count=4, spread=0.02)
    bound = CostBound(*data, horizon, Solvers())
    W = bound.solve(replace(family, vertices=None))
    assert holds(W, family, *data)
    assert np.trace(W) <= 1.25 * np.trace(bound.solve(family))


def test_a_long_horizon_costs_no_more_per_move_than_the_exact_bound():
    W = CostBound(*DATA, 100, Solvers()).solve(PAPER)
    assert holds(W, PAPER, *DATA)
    exact = CostBound(*DATA, 20, Solvers()).solve(PAPER)
    assert np.trace(W[:22, :22]) == pytest.approx(np.trace(exact), rel=1e-2)


@pytest.mark.parametrize("box", [False, True])
def test_a_large_plant_gets_a_bound_near_its_worst_vertexs_cost(box):
    family, *data = random_case(2, nx=24, nu=8, count=2, spread=0.01)
    W = CostBound(*data, 8, Solvers()).solve(replace(family, vertices=None) if box else family)
    assert holds(W, family, *data)
    Psis, stage = as_printed(family, *data, 8)
    assert np.trace(W) <= 1.5 * max(np.trace(solve_discrete_lyapunov(Psi.T, stage)) for Psi in Psis)


@pytest.mark.parametrize("garbage", [None, 0.0, np.nan])
def test_a_failing_solver_leaves_a_valid_bound(garbage, monkeypatch, caplog):
    bound = CostBound(*DATA, 10, Solvers())
    previous = bound.solve(PAPER)

    def broken(problem, profile):
        if garbage is None:
            return Solution(Outcome.TIME_LIMIT)
        return Solution(Outcome.OPTIMAL, np.full(len(problem.program.cost), garbage))

    monkeypatch.setattr(routes, "solve_conic", broken)
    assert bound.solve(PAPER.shrunk(0.5), previous, np.ones(12)) is previous
    assert holds(bound.solve(PAPER), PAPER, *DATA)
    assert "solver failed" in caplog.text


def test_stable_vertices_without_a_common_lyapunov_matrix_are_refused():
    shear = np.array([[[0.0, 0.6], [0.6, 0]], [[0, 0.6], [-0.6, 0]]])
    family = Family(shear, np.zeros((2, 2, 1)), np.zeros((2, 2)), np.array([[-1.0], [1.0]]))
    with pytest.raises(DesignError, match="gain K is not quadratically stabilising"):
        CostBound(np.zeros((1, 2)), np.eye(2), np.eye(1), 3, Solvers()).solve(family)


def test_exported_models_have_the_trace_as_their_optimum(tmp_path):
    K, Q, R = DATA
    bound, trace = CostBound(K, 5 * Q, R, 3, Solvers()), least_trace(PAPER, K, 5 * Q, R, 3)
    model, objective = bound.model(PAPER, "lp")
    model.write(str(tmp_path / "bound.lp"))
    highs = highspy.Highs()
    highs.readModel(str(tmp_path / "bound.lp"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(objective, rel=1e-6)
    assert objective == pytest.approx(trace, rel=1e-4)

    model, objective = bound.model(PAPER, "nlp", previous=2 * bound.solve(PAPER), plan=np.ones(5))
    assert solve_model(model, IPOPT).outcome == Outcome.OPTIMAL
    assert [model.objective(), objective] == pytest.approx([trace, trace], rel=1e-5)
