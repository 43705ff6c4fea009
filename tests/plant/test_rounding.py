"""A computed zero that rounding has made negative is no mistake of the user's."""

import pytest

from ampc_pyomo import InputError, Limits, MixedLimit, Plant


def test_a_bound_below_zero_by_rounding_counts_by_its_size():
    plant = Plant(["x"], ["u"], 0.5, 1, disturbance=-1.7e-18, model_error=[0.01, -1.7e-18])
    assert plant.disturbance.tolist() == [1.7e-18] and plant.model_error.tolist() == [[0.01, 1.7e-18]]
    with pytest.raises(InputError, match="negative bound"):
        Plant(["x"], ["u"], 0.5, 1, disturbance=-1e-12)


def test_an_operating_point_on_a_mixed_limit_of_zero_keeps_it():
    limits = Limits(mixed={"order": MixedLimit({"x": 1, "u": -1}, high=0)})
    limits.check_operating_point(Plant(["x"], ["u"], 0.5, 1, operating_point=[0.1 + 0.2, 0.3]))
    with pytest.raises(InputError, match="breaks the limit"):
        limits.check_operating_point(Plant(["x"], ["u"], 0.5, 1, operating_point=[0.3 + 1e-12, 0.3]))
