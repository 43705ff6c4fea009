"""What the fast path remembers or assumes never outlives its reason."""

import numpy as np
import pyomo.environ as pyo
import pytest

from ampc_pyomo import Controller, SolverError
from ampc_pyomo.solvers.backends.choice import BACKENDS, backend_for
from ampc_pyomo.solvers.profile import Profile, Solvers
from ampc_pyomo.solvers.program import Outcome, Solution
from tests.support import tank

X, SETPOINT = [0, 1], {"x2": 3}


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    tank(settings={"horizon": 3}).controller().save(path := tmp_path_factory.mktemp("guards") / "controller.json")
    return path


@pytest.mark.parametrize("where", ["side", "coefficient", "bound"])
def test_a_limit_that_was_active_is_forgotten_once_it_moves(saved, where):
    controller = Controller.load(saved)
    model, free = controller.model, controller.solve(X, SETPOINT).u[0]
    model.room, u, v = pyo.Param(initialize=0.5, mutable=True), model.mpc.applied_input["u"], model.mpc.move[0, "u"]
    if where == "bound":
        v.setub(v.value - 1 + model.room)
    else:
        model.cap = pyo.Constraint(expr=u <= model.room * free if where == "side" else u / model.room <= free)
    assert controller.solve(X, SETPOINT).u[0] < 0.9 * free
    model.room = 2
    assert controller.solve(X, SETPOINT).u[0] == pytest.approx(free)


def test_a_row_that_turns_to_ask_for_a_larger_tube_ends_the_use_of_the_least(saved):
    controller = Controller.load(saved)
    model, free = controller.model, controller.solve(X, SETPOINT)
    β, model.sign = model.mpc.section[1, 0], pyo.Param(initialize=1, mutable=True)
    wanted = β.value + 1e-3
    model.row = pyo.Constraint(expr=model.sign * β <= model.sign * wanted)
    assert controller.solve(X, SETPOINT).route == free.route
    model.sign = -1
    assert controller.solve(X, SETPOINT).u == pytest.approx(free.u, abs=1e-5) and β.value >= wanted - 1e-7


@pytest.mark.parametrize(("error", "accepted"), [(0.0, True), (2e-6, False)])
def test_a_whole_answer_just_beyond_a_limit_is_refused(saved, error, accepted, monkeypatch):
    def sloppy(program):
        x = backend_for(Profile("clarabel", "clarabel"))(program).x
        if len(x) > 50:  # P, and not the trial of the profile
            x[controller._planner.solver._compiled.columns([controller.model.mpc.move[0, "u"]])] += error
        return Solution(Outcome.OPTIMAL, x)

    monkeypatch.setitem(BACKENDS, "sloppy", lambda profile: sloppy)
    controller = Controller.load(saved, Solvers(Profile("sloppy", "sloppy", whole_model=True)))
    if accepted:
        assert controller.solve([-3, -3], {"x2": 4}).u == pytest.approx(np.array([2.0]))
    else:
        with pytest.raises(SolverError, match="breaks the constraints"):
            controller.solve([-3, -3], {"x2": 4})
