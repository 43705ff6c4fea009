import numpy as np
import pytest

from ampc_pyomo import ControllerSettings, EstimatorSettings, InputError, Limits, MixedLimit, Parameter, ParameterSet
from ampc_pyomo.plant.scaled import scale_plant
from tests.support import tank


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: tank(A=[[1, 0]]), r"plant\.A: has size 1 × 2; it must have size 2 × 2"),
        (lambda: tank(B=[[1], [1, 2]]), r"plant\.B: .*rows of equal length"),
        (lambda: tank(A=[[np.nan, 0], [0, 1]]), r"plant\.A: .*NaN"),
        (lambda: tank(parameters={"a": Parameter(B=[[1, 2, 3]]), "b": Parameter()}), r"plant\.parameters\.a\.B"),
        (lambda: tank(parameter_set=ParameterSet.ball(1, 3)), "covers 3 parameters but the plant has 2"),
        (lambda: tank(disturbance={"X1": 1}), r"plant\.disturbance\.X1: .*did you mean 'x1'"),
        (lambda: tank(noise=[-1, 0]), r"plant\.noise: .*negative"),
        (lambda: tank(delay=1.5), r"plant\.delay: .*whole number"),
        (lambda: tank(time="continuous"), r"plant\.sample_time"),
        (lambda: tank(outputs={"u": {"x1": 1}}), "'u' is used twice"),
        (lambda: tank(settings={"Q": [[1, 2], [2, 1]]}), r"controller\.Q: .*semidefinite"),
        (lambda: tank(settings={"R": [0]}), r"controller\.R: .*positive definite"),
        (lambda: tank(settings={"K": [[1, 2, 3]]}), r"controller\.K: has size 1 × 3"),
        (lambda: tank(Limits({"x3": (0, 1)})), r"limits\.x3: unknown name"),
        (lambda: tank(Limits(moves={"x1": 1})), r"limits\.moves\.x1: is not an input"),
        (lambda: Limits({"x1": (2, 1)}), "swap them"),
        (lambda: Limits({"x1": (0, 1)}, soft=["x2"]), r"limits\.soft\.x2"),
        (lambda: ParameterSet.box({"a": [1, 0]}), r"bounds\.a: .*swap them"),
        (lambda: ControllerSettings(5, [1], [1], method="zang_shi"), "did you mean 'zhang_shi'"),
        (lambda: EstimatorSettings(forgetting=1.5), r"estimator\.forgetting"),
    ],
)
def test_bad_input_names_its_field(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_named_bounds_follow_the_order_of_the_parameters():
    plant = tank(
        parameter_set=ParameterSet.box({"leak": [0, 1], "gain": [2, 4]}), simulation={"true_parameters": [3, 0]}
    ).plant
    assert plant.parameter_set.bounds.tolist() == [[2, 4], [0, 1]]


def test_sets_contain_what_they_should_in_any_units():
    triangle = ParameterSet.hull([[1e6, 0], [1e6 + 1, 0], [1e6, 1e-6]])
    assert triangle.contains([1e6 + 0.5, 5e-7])
    assert not triangle.contains([1e6 + 0.6, 5e-7])
    assert triangle.size == pytest.approx(0.5)
    assert not ParameterSet.ball(2, 2).contains([1.99, 0.5])
    known = ParameterSet.box([[3, 3], [0, 1]])
    assert known.contains([3, 0.5])
    assert not known.contains([3.001, 0.5])


def test_the_scaled_plant_moves_and_is_limited_like_the_users():
    limits = Limits({"x1": (6, 14), "u": (0, 50)}, {"sum": MixedLimit({"x2": 1, "u": 2}, high=90)}, {"u": 3})
    case = tank(limits, operating_point=[10, -3, 20], delay=2, offset=[0.1, 0])
    plant, rng = case.plant, np.random.default_rng(0)
    scaled = scale_plant(plant, limits, np.eye(2), np.eye(1))
    x, (u, before, earlier), theta = rng.normal(size=2), rng.normal(size=(3, 1)), rng.uniform(-1, 1, 2)
    state = np.concatenate([scaled.scale_state(x), scaled.scale_input(before), scaled.scale_input(earlier)])
    A, B, offset = scaled.family(None).at(theta)
    following = A @ state + B @ scaled.scale_input(u) + offset
    assert following[:2] == pytest.approx(scaled.scale_state(plant.advance(x, earlier, theta)))
    assert following[2:] == pytest.approx([*scaled.scale_input(u), *scaled.scale_input(before)])
    excess = scaled.limits.F @ state + scaled.limits.G @ scaled.scale_input(u) - scaled.limits.bound
    assert excess * scaled.limits.unit == pytest.approx(limits.rows(plant).excess(x, u, before))
