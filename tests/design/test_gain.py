"""Gains against Riccati equations, closed forms and eigenvalues."""

import re
from dataclasses import replace
from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.linalg import solve_discrete_are

from ampc_pyomo.design.gain import fastest_gain, gain_model, lqr_gain, lyapunov_matrix, synthesise_gain
from ampc_pyomo.design.lyapunov import lyapunov, solve_moments
from ampc_pyomo.errors import DesignError
from ampc_pyomo.plant.family import Family
from ampc_pyomo.solvers.profile import Profile, Solvers

ROUTES = {
    "conic": Solvers(),
    "lp": Solvers(matrix_inequality=Profile(), route="lp"),
    "nlp": Solvers(matrix_inequality=Profile("ipopt", "ipopt"), route="nlp"),
}
ONE = np.eye(1)


def box(A, B):
    A, B = np.array(A, dtype=float), np.array(B, dtype=float)
    return Family(A, B, np.zeros(A.shape[:2]), np.array(list(product([-1.0, 1.0], repeat=len(A) - 1))))


def scalar(a, spread):
    """x⁺ = (a ± spread) x + u: stabilisable exactly when spread < 1."""
    return box([[[a]], [[spread]]], [[[1]], [[0]]])


def certifies(P, family, K):
    loops = [A + B @ K for A, B, _ in map(family.at, family.vertices)]
    decrease = min(np.linalg.eigvalsh(P - Phi.T @ P @ Phi)[0] for Phi in loops)
    return np.linalg.eigvalsh(P)[0] > 0 and decrease >= 1 - 1e-9


def riccati(A, B, Q, R):
    P = solve_discrete_are(A, B, Q, R)
    return -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A), P


@pytest.mark.parametrize("route", ROUTES)
def test_on_one_plant_the_block_gives_the_lqr_gain(route):
    family = box([[[1.1, 0.5], [0, 0.8]]], [[[0], [1]]])
    K, _ = solve_moments(family, np.eye(2), ONE, ROUTES[route])
    assert pytest.approx(riccati(family.A[0], family.B[0], np.eye(2), ONE)[0], abs=1e-2) == K


@pytest.mark.parametrize(("route", "solver"), [("lp", "highs"), ("nlp", "ampc_ipopt")])
def test_the_exported_model_has_the_lqr_cost_as_its_optimum(route, solver):
    family, Q = box([[[1.1, 0.5], [0, 0.8]]], [[[0], [1]]]), np.diag([3.0, 1.0])
    model, objective = gain_model(family, Q, ONE, Solvers(), route)
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model))
    assert model.objective() == pytest.approx(objective, rel=1e-5)
    assert objective == pytest.approx(np.trace(riccati(family.A[0], family.B[0], Q, ONE)[1]), rel=1e-4)


@pytest.mark.parametrize("vertices", [True, False])
def test_where_lqr_fails_the_gain_is_near_the_best_of_a_grid(vertices):
    family = scalar(2, 0.9) if vertices else replace(scalar(2, 0.9), vertices=None)

    def worst(k):
        return (1 + k**2) / (1 - (abs(2 + k) + 0.9) ** 2)

    assert abs(2 + lqr_gain(2 * ONE, ONE, ONE, ONE).item()) > 0.1
    k = synthesise_gain(family, ONE, ONE, Solvers()).item()
    assert 0 < worst(k) <= 1.1 * worst(np.linspace(-2.09, -1.91, 1001)).min()


@pytest.mark.parametrize(("seed", "vertices"), list(product(range(4), [True, False])))
def test_a_gain_is_found_where_one_is_hidden(seed, vertices):
    """Every closed loop of the hidden gain has norm at most 0.98 in skewed coordinates."""
    random = np.random.default_rng(seed)
    loops, B = random.normal(size=(4, 4, 4)), random.normal(size=(4, 4, 2)) * [[[1]], [[0.2]], [[0.2]], [[0.2]]]
    loops *= 0.98 / np.linalg.norm(loops, 2, axis=(1, 2)).sum()
    skew = np.eye(4) + np.triu(random.normal(size=(4, 4)), 1)
    family = box(skew @ loops @ np.linalg.inv(skew) - B @ random.normal(size=(2, 4)), B)
    given, Q = family if vertices else replace(family, vertices=None), np.diag([1.0, 0, 0, 5])
    K = synthesise_gain(given, Q, np.eye(2), Solvers())
    assert certifies(lyapunov_matrix(given, K, Solvers()), family, K)
    assert np.array_equal(K, synthesise_gain(given, Q, np.eye(2), Solvers()))


def test_an_easy_plant_of_fifty_states_keeps_its_lqr_gain():
    L, B = 2 * np.eye(50) - np.eye(50, k=1) - np.eye(50, k=-1), 0.2 * np.eye(50)[:, ::2]
    family = box([0.97 * np.eye(50) - 0.1 * L, -0.03 * L, 0 * L], [B, 0 * B, 0.3 * B])
    K = synthesise_gain(family, np.eye(50), np.eye(25), Solvers())
    assert pytest.approx(riccati(family.A[0], B, np.eye(50), np.eye(25))[0]) == K
    assert certifies(lyapunov_matrix(family, K, Solvers()), family, K)


def test_a_large_plant_that_defeats_lqr_gets_a_robust_gain():
    identity = np.eye(40)
    family = box([2 * identity + 0.1 * np.eye(40, k=1), 0.8 * identity], [identity, 0 * identity])
    assert lyapunov_matrix(family, lqr_gain(family.A[0], identity, identity, identity), Solvers()) is None
    K = synthesise_gain(family, identity, identity, Solvers())
    assert certifies(lyapunov_matrix(family, K, Solvers()), family, K)


def test_the_error_gives_the_factor_by_which_the_set_must_shrink():
    with pytest.raises(DesignError, match="No gain is quadratically stabilising") as caught:
        synthesise_gain(scalar(2, 2.5), ONE, ONE, Solvers())
    factor = float(re.search(r"factor (0\.\d+)", str(caught.value))[1])
    assert 0.38 <= factor < 1 / 2.5


def test_a_central_plant_that_is_not_stabilisable_is_named():
    with pytest.raises(DesignError, match="central plant is not stabilisable"):
        synthesise_gain(box([np.diag([0.5, 1.0])], [[[1], [0]]]), np.eye(2), ONE, Solvers())


@pytest.mark.parametrize("Q", [np.diag([0.0, 1.0]), np.zeros((2, 2))])
def test_lqr_stabilises_an_integrator_that_the_cost_does_not_see(Q):
    A, B = np.array([[1.0, 0.1], [0, 1]]), np.array([[0.0], [0.1]])
    assert np.abs(np.linalg.eigvals(A + B @ lqr_gain(A, B, Q, ONE))).max() < 1 - 1e-6


def test_a_stable_mode_at_the_edge_needs_no_input():
    A, B = np.diag([0.5, 1 - 1e-7]), np.array([[1.0], [0]])
    assert np.abs(np.linalg.eigvals(A + B @ lqr_gain(A, B, np.eye(2), ONE))).max() < 1


@pytest.mark.parametrize("Phi", [[[1.5]], [[1.0]], [[-1 - 1e-9]], [[0, 1], [-1, 0]], [[0.5, 0], [0, np.nan]]])
def test_an_unstable_loop_has_no_lyapunov_matrix(Phi):
    with pytest.raises(DesignError, match="not stable"):
        lyapunov(np.array(Phi, float), np.eye(len(Phi)))


@pytest.mark.parametrize("pole", [0, 0.5, -0.999999])
def test_a_stable_loop_has_the_geometric_series(pole):
    assert lyapunov(pole * ONE, ONE).item() == pytest.approx(1 / (1 - pole**2))


def test_the_fastest_gain_comes_near_the_least_rate():
    k = fastest_gain(scalar(1.0, 0.3), Solvers()).item()
    assert abs(1 + k) + 0.3 <= 0.3 + 0.2 * 0.7


def test_the_fastest_gain_stays_moderate_where_the_input_is_weak():
    family = box([[[0.99]]], [[[0.01]]])
    assert -5 <= fastest_gain(family, Solvers()).item() <= -3
