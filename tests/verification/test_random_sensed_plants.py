"""A quick part of the campaign in benchmarks/safety.py, and the yardstick that it holds designs to."""

from dataclasses import replace

import numpy as np
import pytest

from ampc_pyomo import Case, ControllerSettings, Limits, Plant, verify
from benchmarks.safety_reach import least_usage, load_reach
from models.random_plants import sensed_case


@pytest.mark.parametrize("seed", [20, 11])
def test_a_random_plant_with_few_sensors_keeps_its_promise(seed):
    case = sensed_case(seed, steps=12)
    assert len(case.plant.sensors) < len(case.plant.states)
    found = verify(replace(case, settings=replace(case.settings, redesign=False)), runs=6, jobs=1)
    assert found.passed
    assert found.certified
    assert found.counts()["steps"] == 6 * 12


def test_a_load_reaches_as_far_as_its_range_and_rate_allow():
    swing = np.array([1.0, -1.0])
    assert [load_reach(swing, 2, rate) for rate in (0.0, 0.5, 9.0, None)] == pytest.approx([0, 0.5, 4, 4])


def test_the_yardstick_is_the_l1_reach_of_a_state_that_no_input_moves():
    plant = Plant(
        ["a", "b"], ["u"], [[-0.8, 0], [0, 0.5]], [[0], [1]], disturbance=[0.1, 0.01], measured=["b"], noise=[0.01]
    )
    case = Case(plant, Limits({"a": (-2, 2), "b": (-9, 9), "u": (-9, 9)}), ControllerSettings(3, [1, 1], [1]))
    assert least_usage(case) == pytest.approx(0.1 / (1 - 0.8) / 2, rel=1e-4)
