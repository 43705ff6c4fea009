"""The bounds on the state hold the truth, whatever the plant, the noise and the loads do within theirs."""

from itertools import product

import numpy as np
import pytest

from ampc_pyomo import ControllerSettings, Limits, Load, Parameter, ParameterSet, Plant
from ampc_pyomo.control.methods import make_task
from ampc_pyomo.estimation.state_set import StateSet, _reduced
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.tubes.look_ahead.reach import pulse_responses
from ampc_pyomo.tubes.look_ahead.tube import LookAhead
from ampc_pyomo.tubes.protocol import Memory, Sample


def uncertain(random, **stated):
    A = random.normal(size=(3, 3))
    A *= 0.85 / np.abs(np.linalg.eigvals(A)).max()
    parameters = {"a": Parameter(A=0.04 * random.normal(size=(3, 3))), "b": Parameter(B=random.normal(size=(3, 1)) / 4)}
    sensors = {"measured": ["x1"], "noise": [0.03], "start_bounds": {"x2": (-0.2, 0.2), "x3": (-0.2, 0.2)}}
    about = parameters, ParameterSet.box([[-1, 1], [-1, 1]])
    return Plant(["x1", "x2", "x3"], ["u"], A, random.normal(size=(3, 1)), *about, **sensors | stated)


def tube_of(plant):
    settings = ControllerSettings(3, [1, 1, 1], [1], guarantee="look_ahead")
    return LookAhead(make_task(plant, Limits(dict.fromkeys([*plant.states, "u"], (-1, 1))), settings, Solvers()))


@pytest.mark.parametrize("stated", ["disturbance", "drift", "model_error", "rate", "jumps", "nothing"])
@pytest.mark.parametrize("seed", range(3))
def test_the_state_the_load_and_the_parameters_stay_within_their_bounds(seed, stated):
    random = np.random.default_rng(seed)
    extra = {"disturbance": [0.02] * 3, "drift": [0.1, 0.1], "model_error": np.full((3, 4), 0.01)}
    loads = (
        {"d": Load((-1, 1), 0.1 if stated == "rate" else None, B=[0.1, 0, 0.05])} if stated in ("rate", "jumps") else {}
    )
    plant = uncertain(random, loads=loads, **{key: value for key, value in extra.items() if key == stated})
    tube, signs = tube_of(plant), lambda size: random.choice([-1.0, 1.0], size)
    design = next(tube.designs())
    memory, x, u, theta, d = (
        Memory(tube, design, design, tube.prior()),
        0.2 * signs(3),
        np.zeros(1),
        signs(2),
        signs(len(loads)),
    )
    for k in range(60):
        reading = x[:1] + 0.03 * signs(1) if k % 7 < 5 else np.full(1, np.nan)
        memory = tube.update(memory, Sample(reading, u, np.full((1, len(loads)), np.nan)))
        low, high = tube.state_estimate(memory).bounds.T
        assert (low <= np.append(x, d) + 1e-7).all() and (np.append(x, d) <= high + 1e-7).all()
        assert tube.parameter_set(memory).contains(theta)
        u = 2 * signs(1)
        push = (plant.disturbance + plant.model_error @ np.abs(np.append(x, u))) * signs(3)
        x = plant.advance(x, u, theta, d if loads else None) + push
        theta = np.clip(theta - plant.drift * np.sign(np.sin(k / 8 + 0.1)), -1, 1)
        d = np.clip(d + (0.1 * np.sign(np.sin(k / 5)) if stated == "rate" else 2 * signs(len(loads))), -1, 1)
    assert stated != "nothing" or tube.parameter_set(memory).size < 0.1


@pytest.mark.parametrize("seed", range(3))
def test_each_plants_pulse_response_lies_within_the_radius(seed):
    plant = uncertain(random := np.random.default_rng(seed))
    scaled = tube_of(plant).scaled
    centre, radius = pulse_responses(scaled, (np.zeros(2), np.ones(2)), 4)
    for theta in random.choice([-1.0, 1.0, 0.3], (12, 2)):
        A, B, _ = scaled.family(None).at(theta)
        for l in range(1, 5):
            assert (
                np.abs(scaled.limits.F @ np.linalg.matrix_power(A, l - 1) @ B - centre[l]) <= radius[l] + 1e-12
            ).all()


def test_one_prediction_holds_the_successor_of_every_corner_of_the_state_and_the_parameters():
    tube = tube_of(uncertain(np.random.default_rng(0)))
    box, theta = StateSet.box(-np.ones(3), np.ones(3), 2), (np.zeros(2), np.ones(2))
    predicted = tube.feedback.sets.filter.predict(box, np.zeros(1), theta)[0]
    for corner in product([-1.0, 1.0], repeat=5):
        following = tube.scaled.family(None).at(np.array(corner[3:]))[0] @ corner[:3]
        assert (following <= predicted.reach(np.eye(3), theta)).all()


def test_fewer_generators_reach_at_least_as_far_in_every_direction():
    random = np.random.default_rng(0)
    generators, directions = random.normal(size=(3, 30)), random.normal(size=(50, 3))
    fewer = _reduced(generators, 10)
    assert fewer.shape[1] <= 10
    assert (np.abs(directions @ fewer).sum(axis=1) >= np.abs(directions @ generators).sum(axis=1) - 1e-12).all()
