"""A nonlinear controller through gaps, manual inputs, updates, previews, copies and files."""

import pickle
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pyomo.environ as pyo
import pytest

from ampc_pyomo import Controller, InfeasibleError, InputError, Load, simulate
from tests.nonlinear import cascade, cascade_model
from tests.support import assert_safe

TRUE = [0.85]


def advanced(controller, x, steps):
    """The state after some steps toward a level of 7, and the inputs."""
    inputs = []
    for _ in range(steps):
        inputs.append(controller.step(x, {"lower": 7}).u)
        x = controller.plant.advance(x, inputs[-1], TRUE)
    return x, np.array(inputs)


@pytest.fixture
def running():
    controller = cascade().controller()
    return controller, advanced(controller, [1, 4], 3)[0]


@pytest.mark.parametrize("silent", ["all", ["lower"]])
def test_the_bounds_widen_during_a_gap_and_the_limit_holds(silent):
    run = simulate(cascade(simulation={"missing": {1: silent, 8: []}}, limits={"lower": (0, 6)}))
    assert_safe(run)
    widths = np.ptp(run.state_bounds[:, 1], axis=1)
    assert run.states_kept and widths[7] > 20 * widths[9]
    assert run.signal("lower")[7] < 5.97 < run.signal("lower")[-1] + 0.05


def test_the_other_input_takes_over_from_one_in_manual():
    run = simulate(cascade(simulation={"manual": {2: {"trim": 0.2}, 30: {}}, "steps": 34}))
    assert_safe(run)
    assert (run.signal("trim")[2:30] == 0.2).all()
    assert run.signal("lower")[29] == pytest.approx(7, abs=0.03)


def test_learning_goes_on_with_every_input_in_manual_and_an_unsafe_hold_is_marked():
    run = simulate(cascade(simulation={"manual": {0: {"pump": 1, "trim": 3}}, "steps": 8}))
    first = min(run.violations.steps["lower <= 9"])
    assert run.statuses[0] == "optimal" and run.statuses[first - 1] == "relaxed"
    assert run.parameters_kept and run.parameter_set_size < 0.1


def test_an_update_keeps_what_was_learned_and_the_users_constraint():
    controller = cascade().controller()
    controller.model.cap = pyo.Constraint(expr=controller.model.mpc.applied_input["trim"] <= 0.5)
    x = advanced(controller, [1, 4], 3)[0]
    learned, limits = controller.parameter_set.bounds, controller.limits
    with pytest.raises(InfeasibleError, match="lower <= 3"):
        controller.update(replace(limits, bounds={**limits.bounds, "lower": (0, 3)}))
    controller.update(
        replace(limits, bounds={**limits.bounds, "lower": (0, 6.5)}), replace(controller.settings, horizon=4)
    )
    assert (controller.parameter_set.bounds == learned).all()
    x, inputs = advanced(controller, x, 12)
    assert inputs[:, 1].max() <= 0.5 + 1e-6 and 6 < x[1] <= 6.5


def test_a_lower_limit_set_in_mid_run_is_kept():
    run = simulate(
        cascade(simulation={"setpoints": {6: {"lower": 7}}, "updates": {3: {"limits": {"lower": [0, 6.5]}}}})
    )
    assert_safe(run)
    assert 6.3 < run.signal("lower").max() <= 6.5


@pytest.mark.parametrize(
    "change",
    [{"setpoints": {0: {"lower": 4}, 8: {"lower": 7}}}, {"loads": {8: {"side": 1.5}}, "setpoints": {0: {"lower": 4}}}],
)
def test_a_preview_lowers_the_cost(change):
    loads, weights = {"side": Load((0, 2), measured=True)}, {"move_suppression": [1, 1]}
    blind, told = (simulate(cascade(weights, change | {"preview": ahead}, loads=loads)) for ahead in (0, 6))
    assert_safe(told)
    assert told.total_cost < 0.8 * blind.total_cost


def test_a_refused_call_changes_nothing(running):
    controller, x = running
    twin = deepcopy(controller)
    for told in ({"setpoint": {"lowr": 1}}, {"setpoint": {"lower": [1, np.nan]}}, {"manual": {"lower": 1}}):
        with pytest.raises(InputError):
            controller.step(x, **told)
    assert advanced(controller, x, 3)[1] == pytest.approx(advanced(twin, x, 3)[1], abs=1e-9)


def test_copies_and_files_go_on_with_the_same_moves(running, tmp_path):
    controller, x = running
    controller.save(path := tmp_path / "saved.json")
    twins = [deepcopy(controller), pickle.loads(pickle.dumps(controller))]
    twins += [Controller.load(path, model=model) for model in (cascade_model(), controller.plant)]
    expected = advanced(controller, x, 4)[1]
    for twin in twins:
        assert advanced(twin, x, 4)[1] == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(("model", "message"), [(None, "give its Pyomo model"), (cascade_model(area=2.001), "differs")])
def test_a_file_needs_its_own_model(running, tmp_path, model, message):
    running[0].save(tmp_path / "saved.json")
    with pytest.raises(InputError, match=message):
        Controller.load(tmp_path / "saved.json", model=model)
