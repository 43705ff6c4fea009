"""The matrix backends, against answers known by construction or from another program."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from ampc_pyomo.errors import InputError
from ampc_pyomo.solvers.backends.checks import is_convex, is_stationary
from ampc_pyomo.solvers.backends.choice import BACKENDS
from ampc_pyomo.solvers.backends.common import QpBackend
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Program, Solution

INF = np.inf
each_solver = pytest.mark.parametrize("solver", ["highs", "clarabel", "piqp", "daqp", "osqp", "ipopt"])


def solve(solver, problem, **settings):
    return BACKENDS[solver](Profile("mine", solver, **settings))(problem)


def program(hessian, cost, matrix=(), row_lower=-INF, row_upper=INF, lower=-INF, upper=INF):
    size = len(cost)
    matrix = np.array(matrix, dtype=float).reshape(-1, size)
    rows = [np.full(len(matrix), side, dtype=float) for side in (row_lower, row_upper)]
    bounds = [np.full(size, side, dtype=float) for side in (lower, upper)]
    hessian = sparse.csr_array(np.zeros((size, size)) + hessian)
    return Program(hessian, np.array(cost, dtype=float), 0.0, sparse.csr_array(matrix), *rows, *bounds)


def planted(seed, size=12, rows=30):
    """A QP built from its optimality conditions, with its solution and prices."""
    random = np.random.default_rng(seed)
    root, matrix, x = (
        random.normal(size=(size, size)),
        random.normal(size=(rows, size)),
        random.normal(size=size),
    )
    hessian = root @ root.T + np.eye(size)
    row_lower, row_upper, prices = matrix @ x - 1, matrix @ x + 1, np.zeros(rows)
    row_lower[:4] += 1
    row_upper[2:6] -= 1
    row_lower[10:14], row_upper[12:16] = -INF, INF
    prices[:6] = [1, 2, -1, 3, -2, -0.5]
    lower, upper = np.full(size, -INF), np.full(size, INF)
    lower[:2], upper[0] = x[:2], x[0]
    cost = matrix.T @ prices - hessian @ x + (np.arange(size) < 2)
    return program(hessian, cost, matrix, row_lower, row_upper, lower, upper), x, prices


def tube(start, steps=20):
    """x⁺ = a x + u with 0.5 ≤ a ≤ 1.2 and |u| ≤ 1: an upper bound on x must reach 1 at the end.

    Only the inputs have a cost, and every row is there twice.
    """
    now, then, move = np.eye(steps, 2 * steps + 1), *(np.eye(steps, 2 * steps + 1, k) for k in (1, steps + 1))
    matrix = np.vstack([a * now + move - then for a in (0.5, 0.9, 1.2)] * 2)
    lower = np.r_[start, np.zeros(steps), -np.ones(steps)]
    upper = np.r_[np.full(steps, 50.0), np.ones(steps + 1)]
    hessian = np.diag(np.r_[np.zeros(steps + 1), np.ones(steps)])
    return program(hessian, np.zeros(2 * steps + 1), matrix, -INF, 0.0, lower, upper)


@each_solver
@pytest.mark.parametrize("seed", range(3))
def test_finds_a_planted_optimum_and_its_prices_in_silence(solver, seed, capfd):
    problem, x, prices = planted(seed)
    solution = solve(solver, problem)
    assert solution.x == pytest.approx(x, abs=1e-6)
    assert solution.prices == pytest.approx(prices, abs=1e-5)
    assert problem.violation(solution.x) <= 1e-8
    assert capfd.readouterr() == ("", "")


@each_solver
def test_solves_a_degenerate_tube_as_the_formula_does(solver):
    reach = 1.2 ** np.arange(19, -1, -1)
    problem = tube(2.0)
    solution = solve(solver, problem)
    assert solution.x[21:] == pytest.approx(-reach * (2 * 1.2**20 - 1) / (reach @ reach), abs=1e-6)
    assert problem.violation(solution.x) <= 1e-8


@each_solver
def test_judges_feasibility_on_both_sides_of_the_edge(solver):
    edge = (1 + (1.2 ** np.arange(20)).sum()) / 1.2**20
    assert solve(solver, tube(edge - 1e-3)).outcome == Outcome.OPTIMAL
    outside = solve(solver, tube(edge + 1e-3))
    assert (outside.outcome, outside.x) == (Outcome.INFEASIBLE, None)


@each_solver
def test_solves_an_lp_as_scipy_does(solver):
    random = np.random.default_rng(4)
    cost, matrix = random.normal(size=6), random.normal(size=(40, 6))
    solution = solve(solver, program(0, cost, matrix, -INF, 1))
    assert solution.x == pytest.approx(linprog(cost, matrix, np.ones(40), bounds=(None, None)).x, abs=1e-6)


@each_solver
@pytest.mark.parametrize(
    ("problem", "expected"),
    [
        pytest.param(program(np.eye(2), [-1, 2]), [1, -2], id="no constraints"),
        pytest.param(program(0, [1, -1], lower=0, upper=3), [0, 3], id="bounds only"),
        pytest.param(program(np.eye(2), [0, 0], [[1, 1]], 0, 9, [1, 2], [1, 2]), [1, 2], id="all fixed"),
        pytest.param(program(np.eye(2), [0, 0], [[1, 1], [2, 2]], [2, 4], [2, 4]), [1, 1], id="same row twice"),
        pytest.param(program(np.eye(2), [-1, 0], [[0, 0]], -1, 1), [1, 0], id="empty row"),
        pytest.param(program(np.eye(2), [0, 0], [[0, 0]], 1, 2), Outcome.INFEASIBLE, id="false empty row"),
        pytest.param(program(np.eye(2), [0, 0], lower=1, upper=0), Outcome.INFEASIBLE, id="crossed bounds"),
        pytest.param(program(0, [-1, 0], [[1, -1]], -INF, 0), Outcome.UNBOUNDED, id="unbounded LP"),
        pytest.param(program(np.diag([1, 0]), [0, 1], [[1, 1]], -INF, 0), Outcome.UNBOUNDED, id="unbounded QP"),
        pytest.param(program(2, [0, -1], [[1, 1]], -INF, 1, [-INF, 0]), Outcome.UNBOUNDED, id="flat valley"),
        pytest.param(program(2, [0, -1e-7], [[1, 1]], -INF, 1, [-INF, 0]), Outcome.UNBOUNDED, id="gentle valley"),
        pytest.param(program(np.eye(2), [0, 0], [[1, 1]], INF, INF), Outcome.INFEASIBLE, id="infinite side"),
        pytest.param(program(0, [-1, 0], [[0, 1]], 1, 2, -INF, [INF, 0]), Outcome.INFEASIBLE, id="with a ray"),
    ],
)
def test_edge_cases(solver, problem, expected):
    solution = solve(solver, problem)
    if isinstance(expected, Outcome):
        assert solution.outcome == expected
    else:
        assert solution.x == pytest.approx(expected, abs=1e-6)


@each_solver
def test_refuses_a_nonconvex_objective(solver):
    solution = solve(solver, program([[1, 2], [2, 1]], [0, 0], lower=-1, upper=1))
    assert solution.outcome == Outcome.FAILED
    assert "not convex" in solution.message


def test_convexity_agrees_with_the_eigenvalues():
    random = np.random.default_rng(0)
    for shift in (0, -1e-5, 1e-5) * 10:
        root = random.normal(size=(8, 4)) * (random.random((8, 4)) < 0.6)
        assert is_convex(sparse.csr_array(root @ root.T + shift * np.eye(8))) == (shift >= 0)


@each_solver
def test_passes_options_and_the_time_limit(solver):
    limits = {"highs": ["ipm_iteration_limit", "qp_iteration_limit"], "daqp": ["iter_limit"]}.get(solver, ["max_iter"])
    assert solve(solver, tube(2.0), options=dict.fromkeys(limits, 1)).outcome == Outcome.FAILED
    assert solve(solver, tube(2.0), time_limit=1e-9).outcome == Outcome.TIME_LIMIT


@each_solver
def test_names_an_unknown_option_or_a_wrong_value(solver):
    iterations = "iter_limit" if solver == "daqp" else "max_iter"
    for name, value in (("max_itr", 5), (iterations, "many")):
        with pytest.raises(InputError, match=rf"profiles\.mine\.options\.{name}"):
            BACKENDS[solver](Profile("mine", solver, {name: value}))


@pytest.mark.parametrize(
    "lie",
    [
        Solution(Outcome.OPTIMAL, np.array([np.nan, 0])),
        Solution(Outcome.OPTIMAL, np.array([1.001, 0])),
        Solution(Outcome.OPTIMAL, np.array([0.5, 0]), prices=np.zeros(0)),
        Solution(Outcome.OPTIMAL, np.array([1.0, 0]), prices=np.zeros(0)),
        Solution(Outcome.INFEASIBLE),
        Solution(Outcome.UNBOUNDED),
    ],
)
def test_a_wrong_answer_or_verdict_is_a_failure(lie):
    liar = type("Liar", (QpBackend,), {"defaults": {}, "_solve": lambda self, problem: lie})
    solution = liar(Profile())(program(np.eye(2), [0, 0], upper=1))
    assert (solution.outcome, solution.x) == (Outcome.FAILED, None)


def test_the_optimality_conditions_tell_the_optimum_from_other_feasible_points():
    problem, x, prices = planted(0)
    assert is_stationary(problem, x, prices)
    assert not is_stationary(problem, x, -prices)
    elsewhere = solve("daqp", replace(problem, cost=-problem.cost))
    assert not is_stationary(problem, elsewhere.x, elsewhere.prices)


def test_highs_does_not_answer_the_last_program_when_it_refuses_the_next():
    highs = BACKENDS["highs"](Profile())
    assert highs(program(0, [1, 1], [[1, 1]], -INF, 9, lower=0, upper=1)).x == pytest.approx([0, 0])
    assert highs(program(0, [-1, -1], [[1e30, 1]], -INF, 9, lower=0, upper=1)).outcome == Outcome.FAILED


def test_daqp_solves_a_semidefinite_problem_whose_curvatures_differ_widely():
    problem = program(np.diag([1e12, 1, 1, 1, 0]), [0, -1, -2, -3, 0], [[0, 0, 0, 1, -1]], -INF, 0, upper=2.5)
    assert solve("daqp", problem).x == pytest.approx([0, 1, 2, 2.5, 2.5], abs=1e-7)


def test_daqp_refuses_what_would_not_fit_in_memory():
    size = 10_000
    free, none = np.full(size, INF), sparse.csr_array((0, size))
    huge = replace(program(1, [0]), hessian=sparse.eye_array(size, format="csr"), cost=np.ones(size))
    assert "choose piqp" in solve("daqp", replace(huge, matrix=none, lower=-free, upper=free)).message
