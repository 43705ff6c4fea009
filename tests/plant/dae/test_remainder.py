import numpy as np
import pytest

from ampc_pyomo.plant.dae.remainder import SAFETY_FACTOR, bound_remainder


def bounded(remainder, dimension, sloped):
    ones = np.ones(dimension)
    return bound_remainder(lambda p, _: remainder(p)[:, None], 0 * ones, -ones, ones, sloped, np.array([1e-9]))


def test_a_square_gets_its_chord_and_a_disturbance_its_constant():
    bound = bounded(lambda p: 3 * p[:, 0] ** 2 + 0.2 * p[:, 2], dimension=3, sloped=2)
    assert bound.slopes[0] == pytest.approx([3 * SAFETY_FACTOR, 0], abs=0.02)
    assert bound.constant == pytest.approx([0.2 * SAFETY_FACTOR], rel=0.02)


def test_the_search_climbs_a_peak_that_the_first_samples_miss():
    peak = np.array([0.3, -0.55, 0.7, -0.2, 0.45, 0.6])
    bound = bounded(lambda p: 1 / (1 + 30 * ((p - peak) ** 2).sum(axis=1)), dimension=6, sloped=0)
    assert 1 <= bound.constant[0] <= 1.25


def test_the_search_finds_the_one_worst_corner_of_a_million():
    bound = bounded(lambda p: 20 + p @ np.resize([1.0, -1.0], 20), dimension=20, sloped=0)
    assert 40 <= bound.constant[0] <= 50
