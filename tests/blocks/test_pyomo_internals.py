"""Each private attribute that we use, against the public way. A failure here means that Pyomo has changed it."""

import ast
from pathlib import Path

import pyomo.environ as pyo
import pytest
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.opt import Solution, SolverResults

from ampc_pyomo.blocks import pyomo_internals as internals
from ampc_pyomo.blocks.watched import WatchedConstraint
from ampc_pyomo.geometry.quiet_highs import quiet_highs


@pytest.fixture
def model():
    model = pyo.ConcreteModel()
    model.p = pyo.Param([2, 1], initialize={2: 5.0, 1: 6.0}, mutable=True)
    model.x, model.y = pyo.Var(bounds=(0, model.p[1]), initialize=3.0), pyo.Var()
    model.row = pyo.Constraint(expr=model.x <= model.y)
    return model


def test_the_slots_hold_what_the_properties_give(model):
    assert [internals.value_of(part) for part in (model.x, model.y, model.p[1])] == [3, None, 6]
    assert internals.values_in([model.x, model.y, model.p[1]]) == [3, None, 6]
    assert internals.expression_of(model.row) is model.row.expr
    assert internals.stated_bounds(model.x)[0] == 0 and internals.stated_bounds(model.x)[1] is model.p[1]
    assert (internals.is_fixed(model.x), internals.is_active(model.row)) == (False, True)
    model.x.fix()
    model.row.deactivate()
    assert (internals.is_fixed(model.x), internals.is_active(model.row)) == (True, False)


@pytest.mark.parametrize(
    "change",
    [lambda x: x.setlb(1), lambda x: x.setub(1), lambda x: x.fix(), lambda x: setattr(x, "domain", pyo.Binary)],
)
def test_each_change_to_a_var_shows_in_its_state(model, change):
    before = [slot(model.y) for slot in internals.VARIABLE_STATE]
    assert not internals.restricted_among([model.y])
    change(model.y)
    assert len(internals.restricted_among([model.y])) == 1
    assert sum(slot(model.y) is not was for slot, was in zip(internals.VARIABLE_STATE, before, strict=True)) == 1


def test_members_and_components_come_in_the_order_of_their_making(model):
    assert [member.index() for member in internals.members_of(model.p)] == [2, 1]
    model.gone, model.goal = pyo.Block(), pyo.Objective(expr=model.x)
    model.del_component("gone")
    model.row.deactivate()
    assert [component.name for component in internals.switchable_components(model)] == ["row", "goal"]


def test_assigned_values_are_seen_by_pyomo(model):
    internals.assign([model.p[1], model.x], [1.0, 9.0])
    model.x.fix()
    internals.assign_unless_fixed([model.x, model.y], [0.0, 2.0])
    assert (model.x.ub, model.x.value, model.y.value) == (1, 9, 2)


def test_a_populated_param_is_like_one_that_pyomo_filled(model):
    model.q = pyo.Param([2, 1], mutable=True)
    internals.populate(model.q, [2, 1], [5.0, 6.0])
    for param in (model.q, model.clone().q):
        assert param.extract_values() == model.p.extract_values()
        assert (param[1].name, param[1].parent_component()) == ("q[1]", param)


def test_a_watched_constraint_gets_its_own_members(model):
    model.watched = WatchedConstraint([0])
    model.watched[0] = model.x <= 1
    model.watched[0].deactivate()
    assert model.watched.changes == 2


def test_results_are_loaded_by_their_symbols(model):
    results, symbols, answer = SolverResults(), SymbolMap(), Solution()
    symbols.addSymbol(model.y, "v")
    answer.variable["v"] = {"Value": 4.0}
    results.solution.insert(answer)
    internals.attach_symbols(results, symbols)
    model.solutions.load_from(results)
    assert model.y.value == 4


def test_options_are_parsed():
    assert internals.parse_options("a=1 b=text") == {"a": 1, "b": "text"}


def test_the_base_class_of_highs_solves_in_silence(capfd):
    highs = quiet_highs()
    highs.addVar(2, 3)
    highs.changeColCost(0, 1)
    highs.run()
    assert (highs.getSolution().col_value, capfd.readouterr()) == ([2], ("", ""))


def test_no_other_module_touches_them():
    home = Path(internals.__file__)
    private = {
        "_value",
        "_expr",
        "_active",
        "_fixed",
        "_lb",
        "_ub",
        "_domain",
        "_data",
        "_index",
        "_decl_order",
        "_smap",
        "_core",
    }
    uses = [
        f"{path.name}:{node.lineno}"
        for path in home.parents[1].rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and node.attr in private and getattr(node.value, "id", "") != "self"
    ]
    assert uses and all(use.startswith(home.name) for use in uses), uses


def test_the_state_of_watched_rows_is_what_pyomo_shows(model):
    model.rows = WatchedConstraint([1, 2, 3], rule=lambda model, k: model.x <= k)
    assert internals.state_of_rows(model.rows) == (True, model.rows.changes, 3)
    del model.rows[2]
    model.rows.deactivate()
    assert internals.state_of_rows(model.rows) == (False, model.rows.changes, 2)
