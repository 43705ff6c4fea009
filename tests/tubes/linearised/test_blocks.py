"""The QP and the full nonlinear problem as blocks, files and solvers see them."""

import numpy as np
import pyomo.environ as pyo
import pytest

from ampc_pyomo import InputError, load_case, simulate
from case_studies.cstr import reactor
from tests.nonlinear import cascade
from tests.readers import by_casadi, by_highs


def planned(block, solver, plant, horizon):
    model = pyo.ConcreteModel()
    model.mine = block
    model.aim = pyo.Objective(expr=block.cost)
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(model))
    return np.array([[pyo.value(block.predicted_state[l, name]) for name in plant.states] for l in range(1, horizon)])


@pytest.mark.parametrize(
    ("make", "x", "setpoint"),
    [
        (lambda: cascade(limits={"total": (0, 15)}), [1, 4], {"lower": 7}),
        (reactor, [0.877, 324.5], {"T": 335}),
        (lambda: load_case("van_de_vusse"), [0.8, 0.5, 134.14, 130], {"Cb": 0.8}),
    ],
)
def test_ipopt_on_the_nonlinear_block_gives_the_converged_plan(make, x, setpoint):
    case = make()
    controller, plant, horizon = case.controller(), case.plant, case.settings.horizon
    converged = planned(controller.block("problem", x, setpoint), "clarabel", plant, horizon)
    block = controller.block("nonlinear", x, setpoint)
    for member in block.component_data_objects(pyo.Var):  # so that Ipopt has to find the plan itself
        member.value = 0.8 * (member.value or 0)
    assert (np.abs(planned(block, "ampc_ipopt", plant, horizon) - converged) / plant.motion.scale).max() < 1e-3


@pytest.mark.parametrize("solver", ["clarabel", "piqp", "daqp", "osqp", "ipopt"])
def test_every_profile_gives_the_same_moves_on_the_whole_model(solver):
    case = cascade(limits={"lower": (0, 6)})
    run = simulate(case, case.controller(solver=solver, whole_model=True), steps=5)
    assert set(run.statuses) == {"optimal"} and all(solver in route for route in run.routes)
    assert run.inputs == pytest.approx(simulate(case, steps=5).inputs, abs=2e-3)


def test_users_constraints_hold_on_inputs_and_algebraic_variables():
    case = cascade()
    controller = case.controller()
    model = controller.model
    model.cap = pyo.Constraint(expr=model.mpc.applied_input["trim"] <= 1.5)
    model.flow = pyo.Constraint(range(1, 7), rule=lambda m, l: m.mpc.predicted_state[l, "out"] <= 2.1)
    run = simulate(case, controller)
    assert run.signal("trim").max() == pytest.approx(1.5, abs=1e-6)
    assert run.signal("out")[-5:] == pytest.approx(2.1, abs=0.01)


def test_other_programs_solve_the_exported_files(tmp_path):
    controller = cascade(limits={"lower": (0, 6)}).controller()
    controller.step([1, 4], {"lower": 7})
    for name, block, reader in (
        ("p.lp", "problem", by_highs),
        ("p.mps", "problem", by_highs),
        ("p.nl", "nonlinear", by_casadi),
    ):
        value = controller.export(tmp_path / name, block)
        assert value > 1 and reader(tmp_path / name)[0] == pytest.approx(value, rel=1e-4)
    with pytest.raises(InputError, match=r"write \.nl"):
        controller.export(tmp_path / "q.lp", "nonlinear")
