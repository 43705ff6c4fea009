import numpy as np
import pytest

from ampc_pyomo.cases.scenario import Simulation
from ampc_pyomo.errors import InputError
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.plant import Parameter, Plant

PLANT = Plant(
    ["a", "b"],
    ["u"],
    np.eye(2),
    [1, 1],
    {"p": Parameter(), "q": Parameter()},
    ParameterSet.ball(1, 2),
    disturbance=[0.1, 2],
    noise={"b": 0.5},
    drift=[0.1, 0.02],
)


def draw(steps=400, **options):
    return Simulation([0, 0], [0, 0], steps, **options).draw(PLANT)


def test_uniform_draws_fill_the_bounds():
    shares = draw().disturbances / [0.1, 2]
    assert np.abs(shares).max() <= 1
    assert shares.std(axis=0) == pytest.approx([3**-0.5] * 2, rel=0.1)


def test_extreme_draws_visit_every_corner():
    corners = np.unique(draw(disturbance="extreme").disturbances, axis=0)
    assert corners.tolist() == [[-0.1, -2], [-0.1, 2], [0.1, -2], [0.1, 2]]


def test_given_values_are_used_as_they_stand():
    scenario = draw(2, disturbance={"b": 1}, noise=[[0, 0.1], [0, 0.2], [0, 0.3]], drift="none")
    assert scenario.disturbances.tolist() == [[0, 1], [0, 1]]
    assert scenario.noise.tolist() == [[0, 0.1], [0, 0.2]]
    assert not scenario.parameters.any()


def test_draws_depend_on_the_seed_alone():
    long, short = draw(), draw(10, noise="none")
    assert (long.disturbances[:10] == short.disturbances).all()
    assert (long.parameters[:10] == short.parameters).all()
    assert (draw(10, seed=1).disturbances != short.disturbances).all()


def test_random_drift_keeps_to_its_rate_and_set():
    path = draw(2000).parameters
    assert (np.abs(np.diff(path, axis=0)) <= [0.1, 0.02]).all()
    assert 0.95 < np.linalg.norm(path, axis=1).max() <= 1 + 1e-8


def test_drift_reaches_its_final_values_as_fast_as_the_slowest_parameter_allows():
    path = draw(8, drift={"p": 0.2, "q": -0.1}).parameters
    assert path == pytest.approx(np.outer([0, 1, 2, 3, 4, 5, 5, 5], [0.04, -0.02]))


def test_setpoints_hold_until_the_next():
    assert draw(4, setpoints={3: {}, 1: {"a": 2}}).setpoints == ({}, {"a": 2}, {"a": 2}, {})


def test_each_broken_bound_is_listed():
    simulation = Simulation([0, 0], [[0, 0], [2, 0]], 2, disturbance=[0.2, 0], noise=[0.1, 0])
    assert len(simulation.check(PLANT)) == 4


def test_true_parameters_are_needed_only_where_there_are_some():
    assert Simulation([0]).check(Plant(["x"], ["u"], 1, 1)) == []
    with pytest.raises(InputError, match="true_parameters: is missing; give values for p, q"):
        Simulation([0, 0]).check(PLANT)
