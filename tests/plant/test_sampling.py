from itertools import product

import numpy as np
import pytest
from scipy.signal import cont2discrete

from ampc_pyomo.errors import InputError
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.plant import Parameter, Plant
from ampc_pyomo.plant.sampling import sampled


def continuous(terms, parameter_set, sample_time=1.0, **more):
    """A plant from the matrices [A B offset] of the constant term and of each parameter."""
    terms = np.array(terms, dtype=float)
    n = terms.shape[1]
    first, *rest = (Parameter(matrix[:, :n], matrix[:, n:-1], matrix[:, -1]) for matrix in terms)
    return Plant(
        [f"x{i}" for i in range(n)],
        [f"u{i}" for i in range(terms.shape[2] - n - 1)],
        first.A,
        first.B,
        {f"p{i}": parameter for i, parameter in enumerate(rest)},
        parameter_set if isinstance(parameter_set, ParameterSet) else ParameterSet.box(parameter_set),
        offset=first.offset,
        time="continuous",
        sample_time=sample_time,
        **more,
    )


def random_terms(seed, parameters, states=3):
    terms = np.random.default_rng(seed).normal(size=(parameters + 1, states, states + 3))
    terms[1:] *= 0.4 / parameters
    return terms


def bound(plant):
    return np.column_stack([plant.model_error, plant.disturbance])


def worst_remainder(plant, result, thetas):
    return np.max([np.abs(plant.transition(theta) - result.transition(theta)) for theta in thetas], axis=0)


def grid(plant, points):
    return np.array(list(product(*(np.linspace(*pair, points) for pair in plant.parameter_set.bounds))))


def test_a_discrete_plant_is_returned_as_it_is():
    plant = Plant(["x"], ["u"], [[0.5]], [[1.0]])
    assert sampled(plant) is plant


def test_a_known_plant_matches_scipy_and_keeps_its_other_fields():
    plant = continuous(random_terms(0, 1)[:1], [], 0.7, noise=[1, 2, 3], disturbance=[3, 2, 1], delay=2)
    result = sampled(plant)
    A, B, *_ = cont2discrete((plant.A, plant.B, np.eye(3), np.zeros((3, 2))), 0.7)
    assert np.allclose(result.A, A, rtol=1e-12) and np.allclose(result.B, B, rtol=1e-12)
    assert (result.time, result.sample_time, result.delay) == ("discrete", 0.7, (2, 2))
    assert result.noise.tolist() == [1, 2, 3] and result.disturbance.tolist() == [3, 2, 1]


def test_it_is_exact_when_only_b_and_the_offset_vary():
    terms = random_terms(1, 2)
    terms[1:, :, :3] = 0
    plant = continuous(terms, [[2, 5], [-1, 0]])
    result = sampled(plant)
    assert not bound(result).any()
    assert worst_remainder(plant, result, grid(plant, 3)).max() < 1e-12


HARD = {
    "random": continuous(random_terms(2, 2), [[-1, 1], [-1, 1]]),
    "wide and stiff": continuous([[[0, 1, 1]], [[-1, 0, 0]]], [[1, 1e4]]),
    "stiff spring": continuous([[[0, 1, 0, 0], [0, -200, 1, 1]], [[0, 0, 0, 0], [-1, 0, 0, 0]]], [[500, 1e4]], 0.5),
    "fast oscillator": continuous([[[-0.1, 0, 0, 1], [0, -0.1, 1, 0]], [[0, 1, 0, 0], [-1, 0, 0, 0]]], [[20, 30]]),
    "far from zero": continuous([[[1e6, 1, 1]], [[-1, 0, 0]]], [[1e6, 1e6 + 2]]),
    "one known parameter": continuous(random_terms(3, 2), [[-1, 1], [0.5, 0.5]]),
}


@pytest.mark.parametrize("name", HARD)
def test_the_bound_holds_and_is_tight(name):
    plant = HARD[name]
    result = sampled(plant)
    worst = worst_remainder(plant, result, grid(plant, 500 if len(plant.parameters) == 1 else 21))
    assert (worst <= bound(result) + 1e-9).all()
    assert (bound(result) <= 1.1 * worst + 1e-9).all()


def test_only_the_set_counts_and_not_its_bounding_box():
    terms = [[[-1, 1, 0]], [[1, 0, 0]], [[1, 0, 0]]]
    corners = np.array([[-1, 1], [1, -1], [0.1, 0.1], [-0.1, -0.1]])
    plant = continuous(terms, ParameterSet.hull(corners))
    result = sampled(plant)
    assert (worst_remainder(plant, result, corners) <= bound(result)).all()
    assert bound(result).max() < 0.05 * bound(sampled(continuous(terms, [[-1, 1], [-1, 1]]))).max()


def test_thirty_parameters_need_no_corners():
    plant = continuous(random_terms(4, 30, states=6), [[-1, 1]] * 30, 0.3)
    result = sampled(plant)
    corners = np.random.default_rng(0).choice([-1.0, 1.0], (200, 30))
    assert (worst_remainder(plant, result, corners) <= bound(result)).all()
    assert bound(result).max() < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_a_change_of_units_changes_nothing_else(seed):
    terms, random = random_terms(seed, 2), np.random.default_rng(seed)
    columns, per_parameter = np.append(10 ** random.uniform(-4, 4, 5), 1.0), 10 ** random.uniform(-4, 4, 2)
    entries = columns[:3, None] / columns
    factors = entries / np.append(1.0, per_parameter)[:, None, None]
    ranges = np.array([[0.0, 1.5], [-1.0, 0.5]])
    plain = sampled(continuous(terms, ranges))
    restated = sampled(continuous(terms * factors, ranges * per_parameter[:, None]))
    assert np.abs(restated.terms / factors - plain.terms).max() < 1e-13 * np.abs(plain.terms).max()
    assert np.abs(bound(restated) / entries - bound(plain)).max() < 1e-13 * np.abs(plain.terms).max()


def test_overflow_names_the_sample_time():
    with pytest.raises(InputError, match=r"plant\.sample_time.*shorten"):
        sampled(continuous([[[0, 1, 0]], [[1, 0, 0]]], [[0, 1000]]))
