import numpy as np
import pyomo.environ as pyo
import pytest

from ampc_pyomo import InfeasibleError, simulate
from tests.support import tight_example


def as_in_the_paper(controller, x):
    """Problem P in Zhang & Shi's own variables z and α, written out term by term."""
    design, scaled, N = controller.design, controller.scaled, controller.settings.horizon
    V, H, K, sets, limits = design.tube.shape, design.tube.limit_multipliers, design.K, design.terminal, scaled.limits
    weights = design.weights[0, 0]
    A, B, _ = scaled.family(None).at(scaled.prior.to_unit(controller.estimate))
    A_j, B_j, _ = scaled.family(None).at(weights @ design.tube.vertices)
    H_j, Φ = np.tensordot(weights, design.tube.successors[0], 1), A + B @ K

    model = pyo.ConcreteModel()
    model.v, model.z = pyo.Var(range(N)), pyo.Var(range(N + sets.steps + 1), range(2))
    model.alpha, model.rows = pyo.Var(range(N + sets.steps + 1), range(len(V))), pyo.ConstraintList()
    z, α = (np.array(list(var.values())).reshape(N + sets.steps + 1, -1) for var in (model.z, model.alpha))
    v = np.array([[model.v[l] if l < N else 0.0] for l in range(len(z))], dtype=object)

    def require(slacks):
        for slack in slacks:
            model.rows.add(slack >= 0)

    for i, value in enumerate(scaled.scale_state(x)):
        z[0, i].fix(value)
    require([*α[0], *α[-1], *(sets.gamma - α[-1])])
    require(1 - sets.invariant.rows @ z[N] - sets.multipliers @ α[N])
    for l in range(len(z)):
        require(limits.bound - H @ α[l] - (limits.F + limits.G @ K) @ z[l] - limits.G @ v[l])
    for l in range(len(z) - 1):
        for gap in z[l + 1] - Φ @ z[l] - B @ v[l]:
            model.rows.add(gap == 0)
        for j in range(len(weights)):
            require(α[l + 1] - H_j[j] @ α[l] - V @ (A_j[j] + B_j[j] @ K - Φ) @ z[l] - V @ (B_j[j] - B) @ v[l])
    ξ = np.concatenate([z[0], v[:N, 0]])
    model.cost = pyo.Objective(expr=ξ @ design.W @ ξ)
    optimal = pyo.check_optimal_termination(pyo.SolverFactory("clarabel").solve(model, load_solutions=False))
    if optimal:
        pyo.SolverFactory("clarabel").solve(model)
    return pyo.value(model.cost) if optimal else None


def test_the_block_is_the_papers_problem_in_other_variables():
    case = tight_example(horizon=6)
    controller, answers = case.controller(), []
    simulate(case, controller, steps=2)
    for x in np.array([[10, 25], [-7, 15], [25, -20], [-9, 0]]):
        try:
            answers.append(controller.solve(x).objective)
        except InfeasibleError:
            answers.append(None)
        assert as_in_the_paper(controller, x) == (answers[-1] and pytest.approx(answers[-1], rel=1e-4))
    assert 0 < answers.count(None) < 3
