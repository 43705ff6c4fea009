import numpy as np
import pytest

from ampc_pyomo import (
    Case,
    ControllerSettings,
    Limits,
    MixedLimit,
    Parameter,
    ParameterSet,
    Plant,
    Simulation,
    simulate,
)
from ampc_pyomo.plant.scaling import typical_sizes, version_1_sizes

A, B = np.array([[0.8, 0], [0.2, 0.8]]), np.array([[0.6], [0]])
TANKS = Plant(
    ["upper", "lower"],
    ["pump"],
    A=A,
    B=B,
    operating_point=[10, 10, 3],
    parameters={"gain": Parameter(B=B)},
    parameter_set=ParameterSet.box({"gain": [-0.2, 0.2]}),
    disturbance=[0.01, 0.01],
    outputs={"total": {"upper": 1, "lower": 1}},
)
ORDINARY = {"upper": (0, 20), "lower": (0, 20), "pump": (0, 6)}


def limits(kind, far):
    """Limits with ``far`` on the sides that are meant to be open."""
    above, both = (0, far), (far and -far, far)
    return {
        "states": Limits(ORDINARY | {"upper": above, "lower": above}),
        "both sides": Limits(ORDINARY | {"upper": both, "lower": both}),
        "input": Limits(ORDINARY | {"pump": both}),
        "every upper side": Limits(dict.fromkeys(ORDINARY, above)),
        "every side": Limits(dict.fromkeys(ORDINARY, both)),
        "output": Limits(ORDINARY | {"total": both}),
        "mixed": Limits({"pump": (0, 6)}, {"a": MixedLimit({"upper": 1, "pump": 2}, *both)}),
        "mixed of one": Limits({"pump": (0, 6)}, {"a": MixedLimit({"lower": 2}, *above)}),
        "move": Limits(ORDINARY, moves={"pump": (-5, far)}),
        "soft": Limits(ORDINARY | {"lower": above}, soft=["lower"]),
    }[kind]


KINDS = ["states", "both sides", "input", "every upper side", "every side"]
KINDS += ["output", "mixed", "mixed of one", "move", "soft"]


def sizes(rule, plant, limits, weights):
    rows = limits.rows(plant)
    room = -rows.excess(plant.x_operating, plant.u_operating, plant.u_operating)
    return rule(np.abs(np.hstack([plant.A, plant.B])), rows, room, np.array(weights, float))


@pytest.mark.parametrize("weights", [[1, 1, 0.1], [0, 1, 0.1], [0, 1, 1e-8]])
@pytest.mark.parametrize("far", [9999999, 1e9, 1e30])
@pytest.mark.parametrize("kind", KINDS)
def test_a_huge_limit_gives_the_sizes_of_no_limit(kind, far, weights):
    huge, none = (sizes(typical_sizes, TANKS, limits(kind, side), weights) for side in (far, None))
    np.testing.assert_array_equal(huge, none)


@pytest.mark.parametrize(("kind", "far"), [*((kind, 9999999) for kind in KINDS), ("states", 1e30), ("input", 1e9)])
def test_a_huge_limit_leaves_the_setpoint_in_force(kind, far):
    run = Simulation(x0=[8, 9], true_parameters=[0.1], steps=40, setpoints={0: {"lower": 13}})
    result = simulate(Case(TANKS, limits(kind, far), ControllerSettings(horizon=4, Q=[0, 1], R=[0.1]), run))
    assert set(result.statuses) == {"optimal"}
    assert result.states[-1, 1] == pytest.approx(13, abs=0.1)  # disturbances of 0.01 add up to 0.1 at most


@pytest.mark.parametrize("units", [[1e5, 1e5, 1], [1, 1e7, 1], [1, 1, 1e6], [1e7, 1e7, 1e7], [1e-6, 1e6, 1e4]])
@pytest.mark.parametrize("operating_point", [[10, 10, 3], [1e-4, 1e-4, 3]])
def test_limits_that_are_large_by_their_units_keep_their_say(units, operating_point):
    units = np.array(units)
    scaled = units[:2, None] * np.hstack([A, B]) / units
    plant = Plant(TANKS.states, ["pump"], A=scaled[:, :2], B=scaled[:, 2:], operating_point=units * operating_point)
    stated = Limits({name: (0, high * unit) for (name, (_, high)), unit in zip(ORDINARY.items(), units, strict=True)})
    np.testing.assert_allclose(sizes(typical_sizes, plant, stated, 1 / units**2), units * [10, 10, 3])


def test_saved_controllers_of_format_1_count_every_limit():
    assert sizes(version_1_sizes, TANKS, limits("states", 9999999), [1, 1, 0.1]).tolist() == [4999999.5, 4999999.5, 3]
