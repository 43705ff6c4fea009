import re
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.spatial import HalfspaceIntersection

from ampc_pyomo import (
    Case,
    ControllerSettings,
    DesignError,
    InfeasibleError,
    InputError,
    Limits,
    Parameter,
    ParameterSet,
    Plant,
    Simulation,
    simulate,
)
from models.random_plants import random_case
from tests.support import assert_safe, tank


def factor_in(error):
    return float(re.search(r"shrink to ([\d.e-]+) times", str(error.value))[1])


@pytest.mark.parametrize(("seed", "parameters"), [(0, 1), (1, 2), (2, 3), (3, 5)])
def test_the_tube_contracts_at_every_corner(seed, parameters):
    controller = random_case(seed, states=3, parameters=parameters).controller()
    tube, family = controller.design.tube, controller.scaled.family(None)
    V, rate = tube.shape, tube.rate(controller.scaled)
    assert rate < 1
    assert (tube.vertices is None) == (parameters == 5)
    A, B, _ = family.at(np.array(list(product([-1, 1], repeat=parameters))))
    corners = HalfspaceIntersection(np.column_stack([V, -np.ones(len(V))]), np.zeros(3)).intersections
    assert (V @ (A + B @ tube.K) @ corners.T).max() <= rate + 1e-8


def test_too_large_a_disturbance_is_named_with_a_factor_that_works():
    with pytest.raises(DesignError, match="no room for the disturbance") as error:
        tank(disturbance=[2, 2]).controller()
    factor = factor_in(error)
    assert_safe(simulate(tank(disturbance=[2 * factor] * 2, simulation={"x0": [0, 0], "disturbance": "extreme"})))
    with pytest.raises(DesignError):
        tank(disturbance=[2.4 * factor] * 2).controller()


def test_too_uncertain_an_offset_is_named_with_a_factor_that_works():
    def case(size):
        parameters = {"feed": Parameter(offset=[size, 0]), "other": Parameter()}
        return tank(parameters=parameters, simulation={"x0": [0, 0], "true_parameters": [1, 0]})

    with pytest.raises(DesignError, match="no steady state") as error:
        case(5.0).controller()
    assert_safe(simulate(case(5.0 * factor_in(error))))


def test_a_gain_that_does_not_stabilise_is_named():
    with pytest.raises(InputError, match=r"controller\.K: does not stabilise"):
        tank(settings={"K": [[1, 1]]}).controller()


def test_another_gain_is_tried_when_the_first_leaves_no_room():
    limits = Limits({"x1": (-4, 4), "x2": (-5, 5), "u": (-0.1, 0.1)})
    case = tank(limits, {"R": [1e-3]}, {"x0": [0, 0], "disturbance": "extreme"}, disturbance=[0.1, 0.1])
    assert_safe(simulate(case))
    eager = tank(settings={"R": [1e-3]}).controller()
    K = eager.design.K * eager.scaled.input_size[:, None] / eager.scaled.state_size
    with pytest.raises(DesignError, match="no room"):
        replace(case, settings=replace(case.settings, K=K)).controller()


@pytest.mark.parametrize("told", [True, False])
def test_another_design_is_tried_when_the_first_leaves_the_start_infeasible(told):
    case = tank(Limits({"x1": (-4, 4), "x2": (-5, 5), "u": (-0.05, 0.05)}), {"R": [1e-3], "horizon": 2}, {"x0": [0, 4]})
    blind = replace(case, simulation=None).controller()
    with pytest.raises(InfeasibleError):
        blind.solve([0, 4])
    assert_safe(simulate(case, case.controller() if told else blind))


def reported(plant, Q, limit):
    limits = Limits(dict.fromkeys([*plant.states, *plant.inputs], (-limit, limit)) if limit else {})
    start = np.full(len(plant.states), 0.01)
    return Case(plant, limits, ControllerSettings(10, Q, [0.1]), Simulation(start, disturbance="extreme", steps=20))


def test_a_reported_endless_computation_ends_with_a_controller_or_the_reason():
    A = [[1, 0.2, -1], [0, 1, -0.2], [0, 0, 0.6]]
    plant = Plant(["a", "b", "c"], ["u"], A, [0, 0, 0.6], disturbance=[5, 5, 5])
    assert_safe(simulate(reported(plant, [1, 1, 0.1], limit=None)))
    with pytest.raises(DesignError, match="no room for the disturbance"):
        reported(plant, [1, 1, 0.1], limit=10).controller()


def test_a_reported_lightly_damped_plant_gets_a_controller():
    A = [[0, 1, 0, 0], [-60.723, -1.0795, -3.1167, -0.32884], [0, 8, -13.59, -13.35], [0, 0, 8, 0]]
    plant = Plant(
        list("abcd"), ["u"], A, [0, 0.6577, 0, 0], disturbance=[1e-4] * 4, time="continuous", sample_time=0.01
    )
    assert_safe(simulate(reported(plant, [1] * 4, limit=1)))


def test_many_parameters_are_handled_without_their_corners(monkeypatch):
    case = random_case(0, states=2, parameters=12, steps=6)
    monkeypatch.setattr(ParameterSet, "vertices", None)
    controller = case.controller()
    assert controller.design.tube.successors.shape[:2] == (12, 2)
    assert_safe(simulate(case, controller))
