"""A failed design's cause and cure, tried as a user would try them."""

import logging
import re
from dataclasses import replace

import numpy as np
import pytest

from ampc_pyomo import (
    Case,
    ControllerSettings,
    DesignError,
    Limits,
    Parameter,
    ParameterSet,
    Plant,
    Simulation,
    simulate,
)
from ampc_pyomo.design import automatic, memory
from ampc_pyomo.design.automatic import TubeSearch, disturbance_room
from ampc_pyomo.design.candidates import candidate_gains
from ampc_pyomo.design.diagnosis import rounded_down
from ampc_pyomo.design.screening import room_ceiling
from ampc_pyomo.plant.scaled import scale_plant
from ampc_pyomo.solvers.profile import Solvers
from models.random_plants import featured_case, random_case
from tests.support import assert_safe, tank


def share(message, of):
    found = re.search(rf"{of}[^.]*? shrink to ([\d.e-]+) times", message.partition("A design was found")[2])
    return float(found[1]) if found else 1.0


def lag(delay=0, pole=0.8, **plant):
    described = {"parameters": {"gain": Parameter(B=0.5)}, "parameter_set": ParameterSet.box([[-0.1, 0.1]])}
    return Case(
        Plant(["level"], ["flow"], pole, 0.5, delay=delay, **described | {"disturbance": 0.01} | plant),
        Limits({"level": (-5, 5), "flow": (-1, 1)}),
        ControllerSettings(5, 1, 0.1),
        Simulation([2], [0.05], steps=3),
    )


@pytest.mark.parametrize(
    ("seed", "states", "spread", "disturbed", "cause"),
    [
        (4, 3, 10, 1, "no gain was found"),
        (30, 2, 16, 1, "no gain was found"),
        (43, 3, 16, 1, "no tube of bounded complexity contracts"),
        (10, 3, 4, 60, r"no room for the disturbance.*the tightest is u\d"),
    ],
)
def test_the_cure_gives_a_design(seed, states, spread, disturbed, cause):
    def case(ranges=1.0, disturbance=1.0):
        case = random_case(seed, states, spread=spread)
        smaller = ParameterSet.box(ranges * case.plant.parameter_set.bounds)
        plant = replace(case.plant, parameter_set=smaller, disturbance=disturbance * disturbed * case.plant.disturbance)
        return replace(case, plant=plant, simulation=None)

    with pytest.raises(DesignError, match=cause) as error:
        case().controller()
    ranges, disturbance = share(str(error.value), "parameter ranges"), share(str(error.value), "disturbance")
    assert min(ranges, disturbance) < 1
    controller = case(ranges, disturbance).controller()
    assert controller.design.tube.rate(controller.scaled) < 1


def test_no_cure_is_promised_where_none_was_found():
    with pytest.raises(DesignError, match=r"no steady state keeps the limits \(the tightest is .*No cure was found"):
        lag(offset=10).controller()


@pytest.mark.parametrize(("factor", "quoted"), [(0.999, 0.99), (0.29, 0.29), (0.04567, 0.045), (1.29e-7, 1.2e-7)])
def test_a_quoted_factor_is_never_rounded_up(factor, quoted):
    assert rounded_down(factor) == quoted


def test_a_stable_plant_without_a_quadratic_lyapunov_function_gets_the_gain_zero():
    """Ando and Shih's pair shrinks by 0.85 a step however it switches, but no ellipse does above 0.71."""
    first, second = (np.pad(0.85 * np.array(A), (0, 1)) for A in ([[1, 0], [1, 0]], [[0, 1], [0, -1]]))
    parameters, ranges = {"mode": Parameter(A=(first - second) / 2)}, ParameterSet.box([[-1, 1]])
    plant = Plant(list("abc"), ["u"], (first + second) / 2, [0, 0, 1], parameters, ranges, disturbance=[0.01] * 3)
    limits, run = Limits(dict.fromkeys("abcu", (-1, 1))), Simulation([0.3] * 3, [1], steps=5, disturbance="extreme")
    case = Case(plant, limits, ControllerSettings(3, [1] * 3, 1), run)
    controller = case.controller()
    assert not controller.design.K.any()
    assert_safe(simulate(case, controller))


@pytest.mark.parametrize(("pole", "offered"), [(0.8, True), (1.05, False)])
def test_the_gain_zero_is_a_candidate_just_for_a_stable_plant(pole, offered):
    case = lag(pole=pole)
    plant = scale_plant(case.plant, case.limits, np.eye(1), np.eye(1))
    assert any(not K.any() for K in candidate_gains(plant, plant.family(None), None, Solvers())) == offered


def test_the_ceiling_of_a_lag_is_its_closed_form():
    """Without feedback the level strays by 2 / (1 − 0.8) = 10, which is twice its limit."""
    case = lag(disturbance=2)
    plant = scale_plant(case.plant, case.limits, np.eye(1), np.eye(1))
    ceiling = room_ceiling(plant, plant.family(None), np.zeros((1, 1)))
    assert 0.5 <= ceiling.room <= 0.501 and ceiling.limit.startswith("level")


@pytest.mark.parametrize("seed", range(5))
def test_no_tube_has_more_room_than_the_ceiling(seed):
    controller = replace(featured_case(seed), simulation=None).controller()
    plant, tube = controller.model.mpc.stated.frame.plant, controller.design.tube
    brim = replace(plant, disturbance=disturbance_room(plant, tube, Solvers()) * plant.disturbance)
    assert room_ceiling(brim, plant.family(tube.vertices), tube.K).room >= 1 - 1e-6


def test_a_hopeless_plant_costs_two_shapes_and_shows_progress(monkeypatch, caplog):
    shapes, shape = [], TubeSearch._best_shape
    monkeypatch.setattr(TubeSearch, "_best_shape", lambda *given: shapes.append(given) or shape(*given))
    with caplog.at_level(logging.INFO, "ampc_pyomo"), pytest.raises(DesignError):
        tank(disturbance=[5, 5]).controller()
    assert len(shapes) == 2
    assert "Gain 1 leaves no room" in caplog.text and "Trying one where disturbance" in caplog.text


def test_a_long_delay_gets_a_controller():
    assert_safe(simulate(lag(delay=60)))


def chain(states):
    A, B = 0.8 * np.eye(states) + 0.05 * (np.eye(states, k=1) + np.eye(states, k=-1)), np.full(states, 0.5)
    names = [f"x{i}" for i in range(states)]
    plant = Plant(names, ["u"], A, B, {"p": Parameter(B=B)}, ParameterSet.box([[-0.1, 0.1]]), disturbance=B / 50)
    limits = Limits(dict.fromkeys(names, (-5, 5)) | {"u": (-1, 1)})
    return Case(plant, limits, ControllerSettings(5, [1] * states, 0.1), Simulation(4 * B, [0.05], steps=3))


def test_a_tube_too_large_for_the_memory_gives_way_to_a_plain_one(monkeypatch):
    usual = chain(12).controller().design.tube
    monkeypatch.setattr(automatic, "bytes_available", lambda: memory.bytes_needed(usual.successors, 1) - 1)
    controller = chain(12).controller()
    assert len(controller.design.tube.shape) < len(usual.shape)
    assert_safe(simulate(chain(12), controller))


def test_a_plant_too_large_for_any_tube_is_told_the_memory(monkeypatch):
    monkeypatch.setattr(automatic, "bytes_available", lambda: 2e8)
    with pytest.raises(DesignError, match=r"need at least 0\.\d GB of memory, and 0\.2 GB is available"):
        chain(12).controller()
