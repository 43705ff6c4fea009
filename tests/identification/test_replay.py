import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import yaml
from scipy.optimize import linprog

from ampc_pyomo import Case, ControllerSettings, InputError, Limits, Parameter, ParameterSet, Plant, load_case
from ampc_pyomo.identification import identify
from ampc_pyomo.identification.evidence import Steps
from ampc_pyomo.identification.logs.reader import read_log
from ampc_pyomo.plant.scaled import scale_plant
from ampc_pyomo.solvers.supports import Supports

TRUE = np.array([0.3, -0.4, 0.5])


def random_case(seed, **changes):
    random = np.random.default_rng(seed)
    parameters = {name: Parameter(*(0.1 * random.normal(size=s) for s in ((2, 2), (2, 2), 2))) for name in "abc"}
    given = {
        "A": np.array([[0.5, 0.1], [-0.1, 0.4]]) - np.eye(2) * (changes.get("time") == "continuous"),
        "B": np.eye(2),
        "parameters": parameters,
        "parameter_set": ParameterSet.box([[-1, 1], [-2, 0], [0, 3]]),
        "disturbance": [0.02, 0.05],
        "operating_point": [300, -2, 50, 0],
        "sample_time": 1,
    }
    return Case(Plant(["x", "y"], ["u", "v"], **given | changes), Limits(), ControllerSettings(3, [1, 1], [1, 1]))


def record(plant, rows=150, seed=0, thetas=TRUE, excitation=1.0):
    """A log of the plant with every stated bound used to the full."""
    random = np.random.default_rng(seed)
    inputs = plant.u_operating + excitation * random.uniform(-1, 1, (rows, len(plant.inputs)))
    states, x = [], plant.x_operating
    for k, theta in enumerate(np.broadcast_to(thetas, (rows, len(plant.parameters)))):
        states.append(x + plant.noise * random.uniform(-1, 1, len(x)))
        acting = np.array([inputs[k - d, i] for i, d in enumerate(plant.delay)])
        bound = plant.disturbance + plant.model_error @ np.abs(np.append(x, acting) - plant.operating_point)
        x = plant.advance(x, acting, theta) + bound * random.uniform(-1, 1, len(x))
    return pd.DataFrame(np.hstack([states, inputs]), columns=[*plant.states, *plant.inputs])


def ranges(found):
    return np.array(list(found.ranges.values()))


def holds(found, theta=TRUE):
    return found.contradiction is None and ((ranges(found)[:, 0] <= theta) & (theta <= ranges(found)[:, 1])).all()


@pytest.mark.parametrize("seed", range(3))
def test_ranges_and_bounds_equal_whole_log_lps(seed):
    case = random_case(seed)
    plant, log = case.plant, record(case.plant, 400, seed)
    found = identify(case, log)
    x, u = np.split(log.to_numpy() - plant.operating_point, 2, axis=1)
    left = (x[1:] - x[:-1] @ plant.A.T - u[:-1] @ plant.B.T).ravel()
    parts = np.column_stack([(x[:-1] @ p.A.T + u[:-1] @ p.B.T + p.offset).ravel() for p in plant.parameters.values()])
    bound = np.tile(plant.disturbance, len(x) - 1)

    def least(cost, factor, rows=slice(None)):
        matrix = np.vstack([np.column_stack([sign * parts[rows], -bound[rows]]) for sign in (1, -1)])
        sides = np.concatenate([left[rows], -left[rows]])
        return linprog(cost, matrix, sides, bounds=[*plant.parameter_set.bounds, factor]).fun

    axes = np.eye(4)
    expected = [[least(axis, (1, 1)), -least(-axis, (1, 1))] for axis in axes[:3]]
    np.testing.assert_allclose(ranges(found), expected, atol=2e-6)
    assert found.disturbance_factor == pytest.approx(least(axes[3], (0, None)), rel=1e-5)
    alone = [plant.disturbance[i] * least(axes[3], (0, None), slice(i, None, 2)) for i in range(2)]
    assert list(found.smallest_disturbance.values()) == pytest.approx(alone, rel=1e-5)
    assert holds(found) and holds(found, list(found.estimate.values())) and not found.unexcited


FEATURES = {
    "exact": {"disturbance": 0 * TRUE[:2]},
    "one exact state": {"disturbance": [0, 0.05]},
    "noise": {"noise": [0.02, 0.01], "disturbance": None},
    "model error": {"model_error": np.full((2, 4), 0.01)},
    "delay": {"delay": [3, 1]},
    "continuous": {"time": "continuous"},
    "continuous and exact": {"time": "continuous", "disturbance": None},
    "known parameter": {"parameter_set": ParameterSet.box([[-1, 1], [-0.4, -0.4], [0, 3]])},
}


@pytest.mark.parametrize("feature", FEATURES)
def test_ranges_hold_the_true_values(feature):
    seed = list(FEATURES).index(feature)
    case = random_case(seed, **FEATURES[feature])
    found = identify(case, record(case.plant, 80, seed))
    assert holds(found)
    assert np.ptp(ranges(found), axis=1).max() < (1e-4 if feature.endswith("exact") else 0.5)
    assert found.tightened.plant.parameter_set.contains(TRUE)


def test_strips_are_the_controllers():
    case = random_case(0, time="continuous", noise=[0.01, 0.02], model_error=np.full((2, 4), 0.01))
    plant, log = case.plant, record(case.plant, 5)
    evidence = Steps(plant, read_log(log, plant)).evidence(plant.parameter_set)
    scaled = scale_plant(plant, case.limits, np.eye(2), 4 * np.eye(2))
    x, u = scaled.scale_state(log.to_numpy()[:, :2]), scaled.scale_input(log.to_numpy()[:, 2:])
    step, size = scaled.transition(x[2], u[2], x[3]), scaled.state_size
    np.testing.assert_allclose(evidence.regressor[2], step.regressor * size[:, None], atol=1e-9)
    np.testing.assert_allclose(evidence.observed[2], step.observed * size, atol=1e-9)
    np.testing.assert_allclose(evidence.allowance[2] + plant.disturbance, step.bound * size, atol=1e-6)


def test_other_units_give_the_same_ranges():
    case, scale = random_case(1), 1e-5
    plant, log = case.plant, record(case.plant)
    parameters = {name: Parameter(p.A, p.B, scale * p.offset) for name, p in plant.parameters.items()}
    small = replace(
        plant,
        parameters=parameters,
        disturbance=scale * plant.disturbance,
        operating_point=scale * plant.operating_point,
    )
    np.testing.assert_allclose(
        ranges(identify(replace(case, plant=small), scale * log)), ranges(identify(case, log)), 1e-5
    )


def test_nothing_is_learned_across_a_gap_or_from_inputs_before_it():
    case = random_case(0, delay=[3, 0])
    first, second = record(case.plant, 40, 1), record(case.plant, 40, 2)
    log = pd.concat([first, second.set_axis(second.index + 41)])
    log.loc[10, "u"] = log.loc[20, "x"] = np.nan
    found = identify(case, log)
    assert holds(found)
    assert found.steps == 2 * (40 - 4) - 1 - 2
    with pytest.raises(InputError, match="no 5 whole rows"):
        identify(case, log[log.index % 5 > 0])


def test_with_drift_the_ranges_hold_at_the_end_and_no_case_is_tightened():
    case = random_case(0, drift=[0.004, 0, 0])
    thetas = TRUE + np.outer(0.004 * np.arange(-299, 1), [1, 0, 0])
    log = record(case.plant, 300, thetas=thetas)
    found = identify(case, log)
    assert holds(found) and not holds(found, thetas[0])
    assert found.tightened is None and "drift" in found.cautions[-1]
    assert identify(random_case(0), log).contradiction
    log.loc[5, "y"] += 1.5
    assert re.search("row [67],", identify(case, log).contradiction)


def test_a_bad_value_is_named_with_its_row_and_state():
    case = random_case(0)
    log = record(case.plant, 300)
    log.loc[99, "y"] += 2
    found = identify(case, log)
    assert re.search(r"row 100, where y is \+(1\.9|2).*\n.*empty its cell", found.contradiction)
    assert found.ranges == {} and found.tightened is None and found.disturbance_factor > 10


@pytest.mark.parametrize("changes", [{}, {"time": "continuous"}, {"noise": [0.002, 0.002]}])
def test_the_bound_offered_to_a_case_without_one_just_does(changes):
    log = record(random_case(0, **changes).plant)
    found = identify(random_case(0, disturbance=None, **changes), log)
    assert "states no disturbance" in found.contradiction and found.disturbance_factor is None
    enough, ample = (yaml.safe_load(bounds) for bounds in re.findall(r"disturbance: (\{.*\})", found.contradiction))
    assert 0.95 < identify(random_case(0, disturbance=enough, **changes), log).disturbance_factor <= 1
    assert holds(identify(random_case(0, disturbance=ample, **changes), log))


def test_a_range_that_is_too_narrow_is_suspected():
    narrow = random_case(0, parameter_set=ParameterSet.box([[-1, 0], [-2, 0], [0, 3]]))
    assert re.search(r"a at 0\.[23]\d*, outside the stated range", identify(narrow, record(narrow.plant)).contradiction)


def test_unexcited_directions_are_named_in_the_parameters_units():
    parameters = {"a": Parameter(offset=[1, 0]), "b": Parameter(offset=[2, 0]), "c": Parameter(B=np.eye(2))}
    case = random_case(0, parameters=parameters)
    found = identify(case, record(case.plant, excitation=0))
    assert found.unexcited == ({"c": 1}, pytest.approx({"a": 1, "b": -0.5}, abs=1e-3))
    assert found.ranges["c"] == (0, 3)


def test_a_plant_without_parameters_has_its_disturbance_checked():
    case = random_case(0, parameters={}, parameter_set=ParameterSet.box([]))
    log = record(case.plant, thetas=[])
    found = identify(case, log)
    assert 0.95 < found.disturbance_factor <= 1 and found.contradiction is None and found.tightened is None
    assert identify(replace(case, plant=replace(case.plant, disturbance=[0.01, 0.05])), log).contradiction


def test_a_ball_becomes_a_box_only_within_it():
    case = random_case(0, parameter_set=ParameterSet.ball(0.8, 3))
    inside = identify(case, record(case.plant)).tightened.plant.parameter_set
    assert inside.contains(TRUE) and np.linalg.norm(inside.vertices, axis=1).max() <= 0.8
    found = identify(case, record(case.plant, 3, excitation=0.01))
    assert holds(found) and found.tightened is None and "ball" in found.cautions[-1]


def test_a_hull_is_cut_and_never_grows():
    hull = ParameterSet.hull(TRUE + np.array([[0, 0, 0], [1, 1, 0], [0, 1, 1], [1, 0, 1]]) - 0.001)
    case = random_case(0, parameter_set=hull)
    cut = identify(case, record(case.plant)).tightened.plant.parameter_set
    assert cut.contains(TRUE) and all(map(hull.contains, cut.points)) and np.ptp(cut.bounds, axis=1).max() < 0.1


def test_true_parameters_that_the_log_rules_out_are_replaced():
    case = load_case("lorenzen")
    other = -0.5 * case.simulation.draw(case.plant).parameters[0]
    found = identify(case, record(case.plant, thetas=other))
    assert found.tightened.simulation.true_parameters == found.estimate and not found.tightened.cautions


def test_every_row_of_a_long_log_counts_while_the_lps_stay_small(monkeypatch):
    sizes, points = [], Supports.points
    monkeypatch.setattr(Supports, "points", lambda s, p, d: sizes.append(len(p.offsets)) or points(s, p, d))
    plant = Plant(["x"], ["u"], 0, 0, {"gain": Parameter(B=1)}, ParameterSet.box([[0, 2]]), disturbance=[0.1])
    random = np.random.default_rng(0)
    u = random.uniform(-1, 1, 20_000)
    u[12_345] = 1000
    log = pd.DataFrame({"u": u, "x": np.roll(u, 1) + random.uniform(-0.05, 0.05, len(u))})
    found = identify(Case(plant, Limits(), ControllerSettings(3, 1, 1)), log)
    assert found.steps == len(u) - 1 and max(sizes) < 100
    assert np.ptp(found.ranges["gain"]) == pytest.approx(2e-4, rel=1e-3)


def test_noise_is_read_by_its_sensor_in_any_order():
    case, swapped = random_case(0, noise=[0.1, 0.001]), random_case(0, measured=["y", "x"], noise=[0.001, 0.1])
    log = record(case.plant)
    assert ranges(identify(swapped, log)) == pytest.approx(ranges(identify(case, log)))


@pytest.mark.parametrize("change", [{"measured": ["x"]}, {"loads": {"d": {"range": (0, 1), "B": [1, 0]}}}])
def test_a_plant_with_signals_that_the_replay_cannot_use_is_refused(change):
    with pytest.raises(InputError, match=rf"plant\.{next(iter(change))}.*transfer functions"):
        identify(random_case(0, **change), record(random_case(0).plant))
