"""The algebra of matrix inequalities, and the cost bound within a user's own model."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from ampc_pyomo.blocks.algebra import standalone
from ampc_pyomo.blocks.cost_bound import cost_bound_block, update_cost_bound
from ampc_pyomo.blocks.matrix_inequality import MatrixInequality, congruence_map, symmetric, triangle
from ampc_pyomo.errors import InputError
from ampc_pyomo.plant.family import Family
from ampc_pyomo.solvers.matrix_inequality import InequalitySolver, lower
from ampc_pyomo.solvers.profile import Solvers

# x⁺ = θx with |θ| ≤ 0.5, on which the input has no effect: the least W is diag(1 / (1 − θ²), 1, 1).
SCALAR = Family(np.array([[[0.0]], [[1]]]), np.zeros((2, 1, 1)), np.zeros((2, 1)), np.array([[-0.5], [0.5]]))


def scalar_block():
    return cost_bound_block(SCALAR, K=[[0]], Q=[[1]], R=[[1]], horizon=2)


def test_congruence_map_agrees_with_the_matrix_product():
    random = np.random.default_rng(0)
    M, X = random.normal(size=(4, 3)), symmetric(random.normal(size=10))
    assert symmetric(congruence_map(M) @ X[triangle(4)]) == pytest.approx(M.T @ X @ M)


def test_an_inequality_must_be_square():
    with pytest.raises(InputError, match="square"):
        MatrixInequality([[1, 2, 3], [4, 5, 6]])


@pytest.mark.parametrize(("route", "solver"), [("lp", "ampc_highs"), ("nlp", "ampc_ipopt")])
def test_a_plain_solve_takes_the_bound_beside_a_qp_and_the_users_constraint(route, solver):
    model = pyo.ConcreteModel()
    model.mine = scalar_block()
    model.z = pyo.Var(initialize=0)
    model.link = pyo.Constraint(expr=model.mine.W[1, 1] >= model.z)
    model.objective = pyo.Objective(expr=model.mine.cost + (model.z - 4) ** 2)
    lower(model, route)
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model))
    # W[2, 2] ≥ W[1, 1] ≥ z, so z minimises 2z + (z − 4)².
    assert model.objective() == pytest.approx(4 / 3 + 6 + 1, rel=1e-4)


def test_the_block_follows_more_and_fewer_vertices():
    model = standalone("bound", scalar_block())
    solver = InequalitySolver(model, Solvers())
    for vertices in ([0.1, -0.2, 0.3, 0.0, 0.8], [0.2], [0.4, 0.1, -0.6]):
        update_cost_bound(model.bound, replace(SCALAR, vertices=np.array(vertices)[:, None]))
        solver.solve()
        assert model.objective() == pytest.approx(1 / (1 - max(np.square(vertices))) + 2, rel=1e-6)
    with pytest.raises(InputError, match="build a new block"):
        update_cost_bound(model.bound, replace(SCALAR, vertices=None))
