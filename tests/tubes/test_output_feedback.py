"""Control from a few noisy sensors, with loads."""

from dataclasses import replace

import control
import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.signal import cont2discrete

from ampc_pyomo import (
    Case,
    ContradictionError,
    Controller,
    ControllerSettings,
    DesignError,
    InputError,
    Limits,
    Load,
    NotApplicableError,
    Parameter,
    ParameterSet,
    Plant,
    Simulation,
    from_state_space,
    load_case,
    save_case,
    simulate,
)
from tests.support import assert_safe, sensed_tank, settled, tank

TARGETS = {
    "level": [("level", 150, 60, 0.3), ("level", 300, 80, 1.5)],
    "slow_lag": [("y", 150, 60, 0.5), ("y", 300, 70, 6)],
    "two_sensor_tank": [("h1", 80, 13.4, 0.1), ("h2", 80, 12.7, 0.1), ("h1", 160, 15, 0.4), ("h2", 160, 14.5, 0.2)],
    "one_sensor_reactor": [("T", 60, 352, 0.15), ("T", 120, 355, 0.5)],
}


def loaded(rate=0.05, measured=False, **simulation):
    feed = Load((-1, 1), rate, measured, B=[0.0, 0.05])
    return sensed_tank({"steps": 90, "loads": {30: {"feed": 0.9}}} | simulation, {"Q": {"x2": 1}}, loads={"feed": feed})


@pytest.mark.parametrize("name", TARGETS)
def test_a_bundled_plant_reaches_its_setpoints_and_comes_close_to_its_limit(name):
    assert_safe(result := simulate(load_case(name)))
    assert result.states_kept
    for signal, step, target, tolerance in TARGETS[name]:
        assert settled(result, signal, step) == pytest.approx(target, abs=tolerance)


@pytest.mark.parametrize("seed", range(2))
def test_a_limit_holds_on_a_state_that_no_sensor_reads(seed):
    extreme = {"seed": seed, "noise": "extreme", "disturbance": [0.01, 0.01], "true_parameters": [1, 1], "steps": 50}
    case = sensed_tank(extreme | {"setpoints": {0: {"x2": 4}}}, limits=Limits({"x1": (-1.2, 1.2), "u": (-2, 2)}))
    assert_safe(result := simulate(case))
    assert result.states_kept and result.signal("x1").max() > 1.0
    assert simulate(case, case.controller("nominal")).max_violation > 0.05


def test_parameters_are_learned_from_the_outputs():
    steps = {0: {"x2": 3}, 25: {"x2": -3}}
    assert_safe(result := simulate(sensed_tank({"steps": 50, "setpoints": steps})))
    assert result.parameter_set_size < 0.5


def test_a_sensor_may_read_an_output_and_sensors_come_in_the_order_stated():
    sensors = {"outputs": {"sum": [1, 1]}, "measured": ["x2", "sum"], "noise": {"sum": 0.1, "x2": 0.02}}
    controller = sensed_tank(start_bounds={"x1": (-2, 2)}, **sensors).controller()
    controller.step([0.5, 1.5])
    assert controller.state_bounds == pytest.approx(np.array([[0.88, 1.12], [0.48, 0.52]]), abs=1e-5)


def exact_reach(A, B, C, K, L, w, noise):
    """Σ |response| of x and u to each disturbance and noise, under x̂ = x̂⁻ + L (y − C x̂⁻) and u = K x̂."""
    n, LC = len(A), L @ C
    loop = np.block([[A, B @ K], [LC @ A, A + B @ K - LC @ A]])
    response = np.block([[np.diag(w), np.zeros(L.shape)], [LC * w, L * noise]])
    rows, total = np.block([[np.eye(n), np.zeros((n, n))], [np.zeros(K.shape), K]]), 0.0
    for _ in range(3000):
        total, response = total + np.abs(rows @ response).sum(axis=1), loop @ response
    return total


def known_plants():
    for name in ("level", "two_sensor_tank", "one_sensor_reactor"):
        case = load_case(name)
        plant = replace(case.plant, parameters={}, parameter_set=ParameterSet.box([]), drift=None)
        yield Case(plant, case.limits, case.settings)
    for seed in (5, 6, 11):
        random, n = np.random.default_rng(seed), 2 + seed % 4
        A, states = random.normal(size=(n, n)), [f"x{i}" for i in range(n)]
        A *= random.uniform(0.6, 1.05) / np.abs(np.linalg.eigvals(A)).max()
        sensors = {"measured": states[: n // 2], "noise": [0.05] * (n // 2), "disturbance": [0.02] * n}
        plant = Plant(states, ["u"], A, random.normal(size=(n, 1)), **sensors)
        yield Case(plant, Limits(dict.fromkeys([*states, "u"], (-3, 3))), ControllerSettings(8, [1] * n, [1]))


@pytest.mark.parametrize("case", list(known_plants()))
def test_the_back_off_on_a_known_plant_is_within_15_percent_of_the_exact_reach(case):
    plant, controller = case.plant, case.controller()
    design, scaled, tube = controller.design, controller.scaled, controller.model.mpc.stated.tube
    A, B, C, n = plant.A, plant.B, plant.sensor_rows, len(plant.states)
    if plant.time == "continuous":
        A, B = cont2discrete((A, B, C, 0), plant.sample_time)[:2]
    K = design.K[:, :n] * scaled.input_size[:, None] / scaled.state_size
    L = design.observer.L * scaled.state_size[:, None] / np.abs(C * scaled.state_size).max(axis=1)
    rows = case.limits.rows(plant)
    exact = np.abs(np.hstack([rows.state, rows.input])) @ exact_reach(A, B, C, K, L, plant.disturbance, plant.noise)
    section = np.zeros(len(tube.shape))
    for _ in range(3000):
        section = tube.image(section, np.zeros(len(K)))
    back_off = tube.limit_multipliers @ section * scaled.limits.unit
    assert (back_off >= exact * (1 - 1e-6)).all()
    assert (back_off <= 1.15 * exact + 1e-4 * scaled.limits.unit).all()


def test_the_tube_that_backs_off_less_is_taken_where_every_state_is_measured():
    assert "Observer gain L" in load_case("level").controller().describe()
    assert "Observer gain L" not in tank(disturbance=[0.05, 0.05], noise=[1e-4, 1e-4]).controller().describe()


@pytest.mark.parametrize("rate", [0.05, None])
def test_an_unmeasured_load_leaves_no_offset(rate):
    assert_safe(result := simulate(loaded(rate)))
    assert result.states_kept and settled(result, "x2") == pytest.approx(2, abs=0.03)


def test_a_measured_load_is_fed_forward_and_a_preview_of_it_helps_more():
    quiet = {"rate": None, "noise": "none", "disturbance": "none", "setpoints": {}, "steps": 50}
    cases = loaded(**quiet), loaded(measured=True, **quiet), loaded(measured=True, preview=6, **quiet)
    unseen, seen, previewed = (np.abs(simulate(case).signal("x2")).max() for case in cases)
    assert previewed < 0.9 * seen and seen < 0.9 * unseen


def test_move_suppression_alone_calms_the_input_and_leaves_no_offset():
    runs = [
        simulate(sensed_tank({"steps": 60}, {"Q": {"x2": 1}, "R": None, "move_suppression": [s]})) for s in (0.1, 10)
    ]
    eager, calm = (np.abs(np.diff(run.inputs[:, 0], prepend=0)).max() for run in runs)
    assert calm < eager / 2
    assert [settled(run, "x2") for run in runs] == pytest.approx([2, 2], abs=0.05)


def test_the_users_constraint_holds_and_every_route_gives_the_same_move():
    case, moves = loaded(), []
    for solver, whole in (("highs", False), ("daqp", False), ("clarabel", True)):
        controller = case.controller(solver=solver, whole_model=whole)
        free = controller.solve([0.0], {"x2": 2}).u[0]
        controller.model.cap = pyo.Constraint(expr=controller.model.mpc.applied_input["u"] <= 0.3)
        moves.append([free, controller.step([0.0], {"x2": 2}).u[0], controller.step([0.01], {"x2": -0.2}).u[0]])
    assert moves[0][0] > 0.4 and moves[0][1] == pytest.approx(0.3)
    assert np.array(moves) == pytest.approx(np.array([moves[0]] * 3), abs=1e-4)


def test_a_case_and_a_controller_survive_their_files(tmp_path):
    case = loaded(steps=40)
    save_case(case, tmp_path / "case.yaml")
    whole, controller = simulate(load_case(tmp_path / "case.yaml")), case.controller()
    simulate(case, controller, steps=35)
    controller.save(tmp_path / "saved.json")
    restored = Controller.load(tmp_path / "saved.json")
    assert [restored.step(y).u[0] for y in whole.readings[35:]] == pytest.approx(whole.inputs[35:, 0], abs=1e-7)


def test_inputs_of_a_state_space_system_become_loads():
    system = control.ss(0.9, [[0.5, 0.1]], 2, 0, dt=1, inputs=["valve", "feed"], outputs=["level"])
    plant = from_state_space(system, measured=["level"], noise=[0.1], loads={"feed": {"range": [-1, 1]}})
    assert (plant.inputs, plant.sensors) == (("valve",), ("level",))
    assert plant.advance(np.ones(1), np.ones(1), [], [0.5]) == pytest.approx([0.9 + 0.5 + 0.05])
    with pytest.raises(InputError, match=r"feed\.B"):
        from_state_space(system, loads={"feed": Load((-1, 1), B=[1])})


def test_an_unstable_mode_that_no_sensor_sees_is_named_with_the_states_that_show_it():
    plant = Plant(["seen", "runaway"], ["u"], [[0.5, 0], [0, 1.2]], [[1], [1]], measured=["seen"], noise=[0.1])
    with pytest.raises((InputError, DesignError), match=r"1\.2.*runaway"):
        Controller(plant, Limits({"u": (-1, 1)}), ControllerSettings(5, [1, 1], [1]))


def test_a_reading_of_the_wrong_length_lists_the_sensors():
    with pytest.raises(InputError, match="x2"):
        sensed_tank().controller().step([0, 0])


@pytest.mark.parametrize(("value", "fault"), [(1.5, "feed is 1.5, outside its range"), (0.5, "feed.*faster than")])
def test_a_measured_load_that_breaks_its_bounds_is_a_contradiction(value, fault):
    controller = loaded(measured=True).controller()
    controller.step([0], loads={"feed": 0})
    with pytest.raises(ContradictionError, match=fault):
        controller.step([0], loads={"feed": value})
    with pytest.raises(InputError, match="feed"):
        controller.step([0])


@pytest.mark.filterwarnings("ignore:simulation.loads")
def test_an_unmeasured_load_beyond_its_range_is_named():
    error = simulate(loaded(rate=None, loads={10: {"feed": 6}})).error
    assert isinstance(error, ContradictionError) and "feed" in str(error)


def test_a_start_that_is_not_at_rest_needs_its_bounds():
    moving = {"x0": [1.5, 0], "steps": 12}
    with pytest.warns(UserWarning, match="not at rest"):
        assert isinstance(simulate(sensed_tank(moving)).error, ContradictionError)
    assert_safe(simulate(sensed_tank(moving, start_bounds={"x1": (0, 2)})))


@pytest.mark.parametrize("method", ["zhang_shi", "fleming", "lorenzen"])
def test_a_published_method_refuses_what_it_cannot_cover(method):
    with pytest.raises(NotApplicableError, match="use adaptive"):
        sensed_tank().controller(method)


def distillation():
    """Skogestad's column in LV configuration (1988), in minutes, whose limited bottom product has no sensor."""
    A, B = np.diag([-1 / 75, -1 / 75]), np.array([[87.8, -86.4], [108.2, -109.6]]) / 75
    sensors = {"measured": ["top"], "noise": [0.02], "disturbance": [0.001, 0.001]}
    plant = Plant(["top", "bottom"], ["L", "V"], A, B, time="continuous", sample_time=2, **sensors)
    limits = Limits({"top": (-1, 1), "bottom": (-0.6, 0.6), "L": (-1, 1), "V": (-1, 1)})
    settings = ControllerSettings(8, {"top": 1}, move_suppression=[10, 10])
    return Case(plant, limits, settings, Simulation([0, 0], steps=120, setpoints={0: {"top": 0.5}})), "top", 0.5, 0.05


def servo():
    """Kothare, Balakrishnan & Morari's antenna (1996), with its uncertain friction, read by its angle alone."""
    friction = {"friction": Parameter(A=[[0, 0], [0, -0.1]])}, ParameterSet.box([[0.1, 10]])
    sensors = {"measured": ["angle"], "noise": [0.002], "start_bounds": {"speed": (-0.01, 0.01)}}
    plant = Plant(["angle", "speed"], ["u"], [[1, 0.1], [0, 1]], [[0], [0.0787]], *friction, **sensors)
    run = Simulation([0, 0], [9], steps=200, setpoints={0: {"angle": 0.5}}, noise="extreme")
    settings = ControllerSettings(8, {"angle": 1}, [0.01])
    return Case(plant, Limits({"angle": (-1, 0.6), "u": (-2, 2)}), settings, run), "angle", 0.5, 0.01


@pytest.mark.parametrize("published", [distillation, servo])
def test_another_published_plant(published):
    case, name, setpoint, tolerance = published()
    assert_safe(result := simulate(case))
    assert result.states_kept and settled(result, name) == pytest.approx(setpoint, abs=tolerance)
