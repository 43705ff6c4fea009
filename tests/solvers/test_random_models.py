"""On random small models, each plugin and the fast path agree with Pyomo's evaluation and its HiGHS interface."""

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import Phase, given, settings

from ampc_pyomo import Controller, InfeasibleError
from ampc_pyomo._registration import PLUGINS
from ampc_pyomo.solvers.compiler.model import CompiledModel
from tests.solvers.random_models import RECIPES, Author, worst_violation
from tests.support import tank

Condition = pyo.TerminationCondition


def quick(examples):
    """A recipe is short as it is, and shrinking one takes minutes."""
    return settings(max_examples=examples, deadline=None, derandomize=True, database=None, phases=[Phase.generate])


def small_model(recipe, plain=False):
    model = pyo.ConcreteModel()
    model.x, model.inner = pyo.Var(range(4)), pyo.Block()
    author, x = Author(model.inner, recipe, plain), list(model.x.values())
    point = author.random.normal(size=4)
    author.bounds(x[:3], point)
    author.rows(x, point)
    model.goal = author.objective(author.cost(x))
    return model, author


def by_pyomos_highs(model, **options):
    """The optimal value, or None if the model is infeasible."""
    results = pyo.SolverFactory("highs").solve(model, load_solutions=False, timelimit=20, options=options)
    if results.solver.termination_condition == Condition.infeasible:
        return None
    if results.solver.termination_condition == Condition.unknown:  # its interior point may stall; Ipopt reads the .nl
        results = pyo.SolverFactory("ampc_ipopt").solve(model, load_solutions=False)
    pyo.assert_optimal_termination(results)
    model.solutions.load_from(results)
    return pyo.value(next(model.component_data_objects(pyo.Objective, active=True)))


@quick(40)
@given(RECIPES)
def test_each_plugin_agrees_with_pyomo(recipe):
    twin, _ = small_model(recipe, plain=True)
    best = by_pyomos_highs(twin)
    model, author = small_model(recipe)
    author.settle()
    for name in PLUGINS:
        results = pyo.SolverFactory(name).solve(model)
        assert results.solver.termination_condition == (Condition.infeasible if best is None else Condition.optimal)
        if best is not None:
            assert worst_violation(model) < 1e-6
            assert model.goal() == pytest.approx(best, rel=1e-5, abs=1e-5)
            assert [x() for x in model.x.values()] == pytest.approx([x() for x in twin.x.values()], abs=1e-3)


@quick(100)
@given(RECIPES)
def test_the_compiled_copy_follows_later_values_as_pyomo_evaluates_them(recipe):
    model, author = small_model(recipe)
    compiled = CompiledModel(model)
    compiled.program()
    author.settle()
    assert compiled.is_current()
    program = compiled.program()
    compiled.load(author.random.normal(size=len(compiled.variables)))
    x = compiled.values()
    assert compiled.sign * program.objective(x) == pytest.approx(model.goal())
    assert -program.row_excess(x) == pytest.approx([row.slack() for row in compiled.constraints])
    assert program.violation(x) == pytest.approx(worst_violation(model))


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    tank(settings={"horizon": 4}).controller().save(path := tmp_path_factory.mktemp("random") / "controller.json")
    return path


def edited(controller, recipe, plain):
    model, x = controller.model, [0.5, 2.0]
    controller.solve(x)
    mpc, model.mine = model.mpc, pyo.Block()
    signals = [mpc.applied_input["u"], mpc.planned_input[2, "u"], mpc.predicted_state[2, "x1"], mpc.move[3, "u"]]
    corrections = [mpc.move[l, "u"] for l in range(3)]
    author = Author(model.mine, recipe, plain)
    author.bounds(corrections, [v.value + 0.05 for v in corrections])
    author.rows(signals, np.array(list(map(pyo.value, signals))) + 0.1)
    model.objective.deactivate()
    model.goal = author.objective(mpc.cost + author.cost(signals[:2]))
    return author, x


@quick(15)
@given(recipe=RECIPES)
def test_the_fast_path_agrees_with_pyomo(saved, recipe):
    twin, controller = Controller.load(saved), Controller.load(saved)
    edited(twin, recipe, plain=True)
    best = by_pyomos_highs(twin.model, solver="hipo")
    author, x = edited(controller, recipe, plain=False)
    controller.covers(x)
    author.settle()
    if best is None:
        with pytest.raises(InfeasibleError):
            controller.solve(x)
        return
    move = controller.solve(x)
    assert not controller._planner.solver.route.startswith("whole model")
    assert worst_violation(controller.model) < 1e-6
    assert move.objective == pytest.approx(controller.model.goal()) == pytest.approx(best, rel=1e-5, abs=1e-5)
    assert move.u[0] == pytest.approx(pyo.value(twin.model.mpc.applied_input["u"]), abs=1e-3)
