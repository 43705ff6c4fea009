from itertools import product

import control
import numpy as np
import pytest
from scipy import signal

from ampc_pyomo.errors import InputError
from ampc_pyomo.plant.conversions import from_state_space, from_vertex_models

A, B = np.array([[0.0, 1.0], [-2.0, -0.5]]), np.array([[0.0], [3.0]])


def test_a_continuous_system_keeps_its_names_and_samples_as_python_control_does():
    system = control.ss(A, B, [[1, 0], [1, 2]], 0, states=["p", "v"], inputs=["f"], outputs=["p", "blend"])
    plant = from_state_space(system, sample_time=0.2, disturbance={"v": 0.1})
    held = control.c2d(system, 0.2)
    assert (plant.states, plant.inputs, list(plant.outputs)) == (("p", "v"), ("f",), ["blend"])
    assert plant.outputs["blend"].tolist() == [1, 2] and plant.disturbance.tolist() == [0, 0.1]
    assert np.allclose(plant.transition(np.zeros(0))[:, :3], np.hstack([held.A, held.B]))


@pytest.mark.parametrize(
    ("system", "sample_time"),
    [
        (control.ss(A, B, [1, 0], 0, 0.5), 0.5),
        (control.ss(A, B, [1, 0], 0, True), None),
        (signal.StateSpace(A, B, [1, 0], 0, dt=2), 2),
    ],
)
def test_a_discrete_system_keeps_its_time_base(system, sample_time):
    plant = from_state_space(system)
    assert (plant.time, plant.sample_time, plant.A.tolist()) == ("discrete", sample_time, A.tolist())


@pytest.mark.parametrize(
    ("system", "fields", "message"),
    [
        (control.tf(1, [1, 1]), {}, "system: has no matrices"),
        (control.ss(A, B, [1, 0], 0), {}, "sample_time: is missing"),
        (control.ss(A, B, [1, 0], 0, 0.5), {"sample_time": 1}, "sample_time: is 1, but"),
        (control.ss(A, B, [1, 0], 1, 0.5), {}, r"system\.D: is not zero"),
    ],
)
def test_unusable_systems_are_refused(system, fields, message):
    with pytest.raises(InputError, match=message):
        from_state_space(system, **fields)


def parameters_of(plant, matrix):
    """The entries of [A B] that the parameters' names point to."""
    variables = [*plant.states, *plant.inputs]
    return np.array([matrix[tuple(map(variables.index, name[2:-1].split(",")))] for name in plant.parameters])


@pytest.mark.parametrize(("dimension", "count"), [(0, 2), (1, 3), (2, 7), (3, 4)])
def test_vertex_models_are_reproduced_with_the_fewest_parameters_in_any_units(dimension, count):
    random = np.random.default_rng(dimension)
    scale = 10 ** random.uniform(-4, 4, 5)
    entries = scale[:3, None] / scale
    terms = random.normal(size=(dimension + 1, 3, 5)) * entries
    matrices = terms[0] + np.tensordot(random.normal(size=(count, dimension)), terms[1:], 1)
    plant = from_vertex_models([(matrix[:, :3], matrix[:, 3:]) for matrix in matrices])
    assert len(plant.parameters) == dimension
    for matrix in matrices:
        theta = parameters_of(plant, matrix)
        assert plant.parameter_set.contains(theta)
        assert np.allclose(plant.transition(theta)[:, :-1] / entries, matrix / entries, atol=1e-11)
    for vertex in plant.parameter_set.vertices:
        assert min(np.abs((plant.transition(vertex)[:, :-1] - m) / entries).max() for m in matrices) < 1e-7


def test_the_corners_of_a_box_give_that_box():
    models = [(np.diag(poles), np.ones(8)) for poles in product([0.5, 0.9], repeat=8)]
    parameters = from_vertex_models(models).parameter_set
    assert parameters.is_box and np.allclose(parameters.bounds, [[0.5, 0.9]] * 8)


def test_state_space_vertices_keep_their_names_and_time_base():
    systems = [control.ss(A, gain * B, [1, 0], 0, states=["p", "v"], inputs=["f"]) for gain in (1, 2)]
    plant = from_vertex_models(systems, sample_time=0.1, drift={"B[v,f]": 0.01})
    assert repr(plant.parameter_set) == "ParameterSet(B[v,f] in [3, 6])"
    assert (plant.time, plant.drift.tolist()) == ("continuous", [0.01])


@pytest.mark.parametrize(
    ("models", "message"),
    [
        ([], "models: give a list"),
        ([(A, B), ([[1.0]], [[1.0]])], r"models\[1\]: differs from the first in its states"),
        ([(A, B), (A, B[:1])], r"models\[1\]\.B: has size"),
        ([(A, B, B)], r"models\[0\]: give a pair"),
        ([control.ss(A, B, [1, 0], 0, step) for step in (1, 2)], "in its sample_time"),
    ],
)
def test_models_that_do_not_agree_are_refused(models, message):
    with pytest.raises(InputError, match=message):
        from_vertex_models(models)
