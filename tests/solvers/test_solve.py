"""solve_model, with real solvers and with users' own classes."""

from pathlib import Path

import casadi
import pyomo.environ as pyo
import pytest
from pyomo.common import Executable
from pyomo.opt import Solution, SolverResults

from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome
from ampc_pyomo.solvers.solve import solve_model


@pytest.fixture
def model():
    """Least at (2, 1). It starts at a feasible point, which could pass for an answer."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 2), initialize=1.75), pyo.Var(bounds=(0, 9), initialize=5)
    model.demand = pyo.Constraint(expr=model.x + model.y >= 3)
    model.cost = pyo.Objective(expr=model.x + 2 * model.y)
    return model


@pytest.fixture
def register():
    """Register a class whose only method is ``solve``, and restore the factory afterwards."""
    saved = dict(pyo.SolverFactory._cls), dict(pyo.SolverFactory._doc)

    def add(solve, name="mine", **settings):
        pyo.SolverFactory.register(name)(type("Mine", (), {"solve": solve}))
        return Profile(name, name, **settings)

    yield add
    pyo.SolverFactory._cls, pyo.SolverFactory._doc = saved


def ending(condition="optimal"):
    results = SolverResults()
    results.solver.status, results.solver.termination_condition = "ok", condition
    return results


def setting(x, y, condition="optimal"):
    def solve(self, model):
        model.x.set_value(x, skip_validation=True)
        model.y.set_value(y, skip_validation=True)
        return ending(condition)

    return solve


@pytest.mark.parametrize("name", ["highs", "clarabel", "piqp", "daqp", "osqp", "ipopt", "scip_direct", "cbc"])
def test_real_solvers_solve_and_see_infeasibility(model, name, monkeypatch):
    if name == "cbc":  # the casadi wheel carries its executable
        monkeypatch.setenv("PATH", str(Path(casadi.__file__).parent))
        Executable("cbc").rehash()
    assert solve_model(model, Profile(name, name)).outcome == Outcome.OPTIMAL
    assert [model.x(), model.y()] == pytest.approx([2, 1])
    model.y.setub(0.5)
    assert solve_model(model, Profile(name, name)).outcome == Outcome.INFEASIBLE
    assert [model.x(), model.y()] == pytest.approx([2, 1])


def test_highs_takes_integers_and_the_qp_solvers_say_who_does(model):
    model.x.domain, model.x.bounds = pyo.Integers, (0, 1.5)
    assert "highs for a mixed-integer" in solve_model(model, Profile("piqp", "piqp")).message
    assert solve_model(model, Profile()).outcome == Outcome.OPTIMAL
    assert [model.x(), model.y()] == pytest.approx([1, 2])


def test_highs_says_who_takes_a_nonlinear_model(model):
    model.cost.expr = pyo.exp(model.x)
    solution = solve_model(model, Profile())
    assert solution.outcome == Outcome.FAILED
    assert "choose ipopt" in solution.message


def test_a_users_solver_may_set_the_values_itself(model, register):
    assert solve_model(model, register(setting(2, 1))).outcome == Outcome.OPTIMAL
    assert [model.x(), model.y()] == [2, 1]


def test_a_users_solver_may_return_the_values(model, register):
    def solve(self, model, **arguments):
        results, answer = ending(), Solution()
        answer._cuid = False
        answer.variable["x"], answer.variable["y"] = {"Value": 2.0}, {"Value": 1.0}
        results.solution.insert(answer)
        return results

    assert solve_model(model, register(solve)).outcome == Outcome.OPTIMAL
    assert [model.x(), model.y()] == [2, 1]


@pytest.mark.parametrize(
    ("solve", "outcome", "words"),
    [
        (lambda self, model: ending(), Outcome.FAILED, "gave no value for x"),
        (lambda self, model: 1 / 0, Outcome.FAILED, "ZeroDivisionError"),
        (setting(2, float("nan")), Outcome.FAILED, "nan for y"),
        (setting(0, 0), Outcome.FAILED, "breaks demand"),
        (setting(3, 0), Outcome.FAILED, "breaks x"),
        (setting(2, 1, "infeasible"), Outcome.FAILED, "wrongly calls the model infeasible"),
        (setting(2, 1, "unbounded"), Outcome.FAILED, "wrongly calls the model unbounded"),
        (setting(2, 1, "maxTimeLimit"), Outcome.TIME_LIMIT, "maxTimeLimit"),
    ],
)
def test_nothing_but_a_fresh_feasible_answer_passes(model, register, solve, outcome, words):
    solution = solve_model(model, register(solve))
    assert (solution.outcome, model.x(), model.y()) == (outcome, 1.75, 5)
    assert words in solution.message


def test_a_variable_with_zero_coefficient_gets_a_value_within_its_bounds(model, register):
    model.idle, model.price = pyo.Var(bounds=(4, 5)), pyo.Param(initialize=0, mutable=True)
    model.cost.expr += model.price * model.idle
    assert solve_model(model, register(setting(2, 1))).outcome == Outcome.OPTIMAL
    assert model.idle.value == 4


@pytest.mark.parametrize(
    ("name", "options", "timelimit"),
    [
        ("glpk", {}, 3),
        ("mine", {}, 2.5),
    ],
)
def test_options_and_the_time_limit_reach_the_solver(model, register, name, options, timelimit):
    seen = {}
    profile = register(lambda self, model, **given: seen.update(given), name, options={"a": 1}, time_limit=2.5)
    solve_model(model, profile)
    assert (seen["options"], seen.get("timelimit")) == ({"a": 1, **options}, timelimit)


def test_an_unknown_solver_is_a_quiet_failure(model, caplog):
    assert solve_model(model, Profile("nobody", "nobody")).outcome == Outcome.FAILED
    assert not caplog.text
