"""Gurobi and CPLEX, in the size-limited editions that pip installs."""

import numpy as np
import pyomo.environ as pyo
import pytest

from ampc_pyomo import Controller, InfeasibleError, Parameter, ParameterSet, load_solvers, simulate
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.solvers.configuration.health import require_usable
from ampc_pyomo.solvers.profile import Profile, Solvers
from ampc_pyomo.solvers.program import Outcome
from ampc_pyomo.solvers.solve import solve_model
from ampc_pyomo.solvers.supports import Supports
from tests.support import assert_safe, tank

INTERFACES = ["gurobi", "gurobi_direct", "gurobi_persistent", "appsi_gurobi", "cplex_direct", "cplex_persistent"]
both = pytest.mark.parametrize("name", ["gurobi_direct", "cplex_direct"])


def endless():
    """The cost falls for ever along z, so presolve cannot tell infeasible from unbounded."""
    model = pyo.ConcreteModel()
    model.x, model.y, model.z = pyo.Var(bounds=(0, 2)), pyo.Var(bounds=(0, 9)), pyo.Var()
    model.demand = pyo.Constraint(expr=model.x + model.y >= 3)
    model.free = pyo.Constraint(expr=model.z >= model.x)
    model.cost = pyo.Objective(expr=model.x + 2 * model.y - model.z)
    return model


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
@pytest.mark.parametrize("name", INTERFACES)
def test_tells_unbounded_from_infeasible_from_optimal(name, domain):
    model, profile = endless(), Profile(name, name)
    model.x.domain, cost = domain, model.cost.expr
    assert solve_model(model, profile).outcome == Outcome.UNBOUNDED
    model.supply = pyo.Constraint(expr=model.x + model.y <= 2)
    assert solve_model(model, profile).outcome == Outcome.INFEASIBLE
    assert model.cost.expr is cost and model.x.value is None
    model.supply.deactivate()
    model.z.setub(5)
    assert solve_model(model, profile).outcome == Outcome.OPTIMAL
    assert [model.x(), model.y(), model.z()] == pytest.approx([2, 1, 5])


@pytest.fixture(scope="module")
def small(tmp_path_factory):
    """A case whose problem P is within Gurobi's 200 variables and CPLEX's 1,000 rows, and its saved controller."""
    gain = {"parameters": {"gain": Parameter(B=[[0.1], [0.0]])}, "parameter_set": ParameterSet.box([[-1, 1]])}
    case = tank(settings={"horizon": 3}, simulation={"setpoints": {0: {"x2": 9}}, "true_parameters": [0.7]}, **gain)
    case.controller().save(path := tmp_path_factory.mktemp("small") / "controller.json")
    return case, path


@both
def test_the_closed_loop_is_that_of_highs(name, small):
    case, path = small
    controller = Controller.load(path, load_solvers(problem=name))
    result, reference = (simulate(case, c, steps=4) for c in (controller, Controller.load(path)))
    assert_safe(result)
    assert controller._planner.solver.route == f"whole model by {name}"
    assert result.inputs == pytest.approx(reference.inputs, abs=1e-4)
    with pytest.raises(InfeasibleError, match="x2 <= 5"):
        controller.solve([3.99, 4.99])


@both
def test_an_sos_constraint_is_honoured(name, small):
    controller = Controller.load(small[1], load_solvers(problem=name))
    model, plain = controller.model, controller.solve([0, 3])
    model.flow = pyo.Var(range(2), bounds=(-2, 2))
    model.tie = pyo.Constraint(range(2), rule=lambda m, l: m.flow[l] == m.mpc.planned_input[l, "u"])
    model.one = pyo.SOSConstraint(var=model.flow, sos=1)
    assert controller.solve([0, 3]).objective > plain.objective + 1e-3
    assert model.flow[0]() * model.flow[1]() == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("gurobi_direct", {"BarIterLimit": 0, "IterationLimit": 0}),
        ("cplex_direct", {"barrier_limits_iteration": 0, "qpmethod": 4}),
    ],
)
def test_options_and_the_time_limit_take_effect(name, options, small):
    for profile, words in ((Profile(name, name, options), "failed"), (Profile(name, name, {}, 1e-9), "time limit")):
        controller = Controller.load(small[1])
        controller.solve([0, 3], {"x2": 9})
        assert words == solve_model(controller.model, profile).outcome


@pytest.mark.parametrize("name", [*INTERFACES, "gurobi_direct_v2", "appsi_highs", "scip_direct"])
def test_pyomos_interfaces_take_the_blocks_components(name):
    box = Polytope.box([-1, -1], [1, 2])
    assert Supports(Profile(name, name)).values(box, np.array([[1.0, 1], [-1, 0]])) == pytest.approx([3, 1])


@both
def test_they_serve_in_every_role(name):
    profile = Profile(name, name)
    assert require_usable(Solvers(profile, profile, profile, "lp")) is None
