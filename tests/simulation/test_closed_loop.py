"""The loop and its figures, under a controller so simple that each run can be worked out by hand."""

from types import SimpleNamespace

import numpy as np
import pytest

from ampc_pyomo.cases.case import Case, load_case, save_case
from ampc_pyomo.cases.scenario import Simulation
from ampc_pyomo.control.settings import ControllerSettings
from ampc_pyomo.errors import InfeasibleError
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.plant import Parameter, Plant
from ampc_pyomo.simulation.closed_loop import simulate
from ampc_pyomo.solvers.profile import Solvers


class Scripted:
    """Plays back its inputs, raises those that are exceptions, and notes what it is told."""

    method, solvers = "nominal", Solvers()

    def __init__(self, case, inputs):
        self.inputs, self.parameter_set = inputs, case.plant.parameter_set
        self.estimate = self.parameter_set.center

    def reset(self):
        self.told = []

    def step(self, x, setpoint=None):
        u = self.inputs[len(self.told)]
        self.told.append((x[0], setpoint))
        if isinstance(u, BaseException):
            raise u
        return SimpleNamespace(u=np.array([u]), objective=0.0, status="optimal", reason="")


def tank(steps, limits=None, plant=None, x0=14, name="h", **simulation):
    """h − 10 halves each step, and gains u − 2."""
    plant = Plant([name], ["u"], 0.5, 1, operating_point=[10, 2], **(plant or {}))
    return Case(plant, limits or Limits(), ControllerSettings(3, 2, 3), Simulation(x0, steps=steps, **simulation))


def play(case, inputs, **options):
    return simulate(case, Scripted(case, inputs), **options)


def test_states_and_cost_are_about_the_operating_point():
    result = play(tank(2), [3, 1])
    assert result.states.ravel().tolist() == [14, 13, 10.5]
    assert result.total_cost == 2 * (4**2 + 3**2) + 3 * (1 + 1)


def test_a_delayed_input_finds_the_operating_input_in_the_queue():
    result = play(tank(4, plant={"delay": 2}, x0=10), [6, 2, 2, 2])
    assert result.states.ravel().tolist() == [10, 10, 10, 14, 12]
    assert result.inputs.ravel().tolist() == [6, 2, 2, 2]


def test_the_controller_sees_noise_and_each_change_of_setpoint():
    setpoints = {1: {"h": 11}, 3: {}}
    case = tank(4, plant={"noise": 1, "disturbance": 5}, x0=10, noise=0.5, disturbance=0, setpoints=setpoints)
    controller = Scripted(case, [2] * 4)
    result = simulate(case, controller)
    assert controller.told == [(10.5, None), (10.5, {"h": 11}), (10.5, None), (10.5, {})]
    assert (result.states == 10).all()
    assert (result.measured_states == 10.5).all()


def test_drifting_parameters_act_at_their_own_step():
    plant = {"parameters": {"feed": Parameter(offset=1)}, "parameter_set": ParameterSet.box([[0, 1]])}
    with pytest.warns(UserWarning):
        case = tank(2, plant=plant, x0=10, true_parameters=[[1], [4]])
    result = play(case, [2, 2])
    assert result.states.ravel().tolist() == [10, 11, 14.5]
    assert not result.parameters_kept


def test_holding_a_setpoint_costs_nothing_and_missing_it_does():
    assert play(tank(3, setpoints={0: {"h": 14}}), [4] * 3).total_cost == pytest.approx(0, abs=1e-20)
    assert play(tank(1, setpoints={0: {"h": 12}}), [4]).total_cost == pytest.approx(2 * 2**2 + 3 * 1**2)


def test_what_a_setpoint_leaves_free_is_measured_from_the_cheapest_steady_state():
    plant = Plant(["a", "b"], ["u", "v"], np.zeros((2, 2)), np.eye(2), outputs={"sum": [1, 1]})
    simulation = Simulation([0, 0], steps=1, setpoints={0: {"sum": 4}})
    case = Case(plant, Limits(), ControllerSettings(3, [0, 2], [1, 1]), simulation)
    assert play(case, [0]).total_cost == pytest.approx(3**2 + 3 * 1**2)  # min a² + 3b² with a + b = 4


def test_violations_count_the_last_state_and_keep_soft_limits_apart():
    result = play(tank(2, Limits({"h": (None, 15), "u": (0, 3)}, soft=["u"])), [2, 9])
    assert (result.max_violation, result.max_soft_violation) == (3, 6)
    assert result.broken_limits == {"h <= 15": 2}


def test_the_first_move_is_from_the_operating_input_and_there_is_none_after_the_last():
    assert play(tank(1, Limits(moves={"u": 1})), [5]).max_violation == 2
    assert play(tank(3, Limits(moves={"u": 1})), [3, 4, 5]).max_violation == 0


def test_a_plant_and_a_disturbance_of_the_users_own_stand_in():
    hooks = {"plant": lambda x, u, k: x * u + k, "disturbance": lambda x, u, k: -x / 2}
    result = play(tank(2), [2, 3], **hooks)
    assert result.states.ravel().tolist() == [14, 21, 53.5]
    assert result.scenario.disturbances.ravel().tolist() == [-7, -10.5]


def test_an_error_keeps_the_finished_steps():
    result = play(tank(5), [2, InfeasibleError("no move")])
    assert (result.steps, str(result.error), result.total_cost) == (1, "no move", 32)
    assert play(tank(5), [InfeasibleError("no move")]).to_frame().empty


@pytest.mark.parametrize("error", [KeyboardInterrupt(), ZeroDivisionError()])
def test_other_exceptions_carry_the_finished_steps(error):
    with pytest.raises(type(error)) as caught:
        play(tank(5), [2, 2, error])
    assert caught.value.result.states.ravel().tolist() == [14, 12, 11]


def test_a_recorded_run_replays_exactly_from_its_file(tmp_path):
    uncertain = {"parameters": {"p": Parameter(A=0.1)}, "parameter_set": ParameterSet.box([[0, 1]])}
    case = tank(6, plant=uncertain | {"drift": 0.1, "noise": 1, "disturbance": 9}, true_parameters=0.5, seed=3)
    first = play(case, range(6), disturbance=lambda x, u, k: x / 7)
    save_case(first.as_case(), tmp_path / "replay.yaml")
    second = play(load_case(tmp_path / "replay.yaml"), range(6))
    assert (first.measured_states == second.measured_states).all()
    assert (first.states == second.states).all()


@pytest.mark.parametrize("name", ["h", "h[1]", "status", "tank level (°C)", "a: b, 'c'"])
def test_tables_and_time_series_hold_the_run_under_any_name(name):
    result = play(tank(2, plant={"sample_time": 5}, name=name), [3, 1])
    assert result.to_frame()[["time", name, "u"]].to_numpy().tolist() == [[0, 14, 3], [5, 13, 1]]
    series = result.to_time_series()
    assert series.get_time_points() == [0, 5]
    assert list(series.get_data().values()) == [[14, 13], [3, 1]]
    assert series.get_data_from_key("u") == [3, 1]
