from itertools import pairwise

import numpy as np
import pytest

from ampc_pyomo import ContradictionError, EstimatorSettings, Limits, NotApplicableError, ParameterSet, load_case
from ampc_pyomo.estimation.choice import make_estimator
from ampc_pyomo.plant.scaled import scale_plant
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.solvers.supports import Supports
from models.random_plants import random_case
from tests.support import reach, tank


def replay(case, kind, theta, steps, seed=0, size=1.0, **settings):
    """Drive the plant from random states, and yield what the estimator makes of each transition."""
    plant, rng = case.plant, np.random.default_rng(seed)
    scaled = scale_plant(plant, case.limits, *case.settings.matrices(plant)[:2])
    estimator = make_estimator(scaled, EstimatorSettings(kind, **settings), Solvers())
    learned = estimator.start()
    for _ in range(steps):
        x, u = size * rng.normal(size=len(plant.states)), size * rng.normal(size=len(plant.inputs))
        following = plant.advance(x, u, theta) + plant.disturbance * rng.choice([-1, 1], len(x))
        transition = scaled.transition(scaled.scale_state(x), scaled.scale_input(u), scaled.scale_state(following))
        learned = estimator.update(learned, transition)
        yield estimator.polytope(learned), learned, transition


def test_least_squares_follows_the_papers_equations_as_printed():
    case = load_case("zhang_shi")
    plant, theta, K_e, λ = case.plant, np.array([-0.2, 0.5]), 0.5, 0.5
    scaled = scale_plant(plant, case.limits, np.eye(2), np.eye(1))
    estimator = make_estimator(scaled, EstimatorSettings("least_squares", bound_tolerance=0), Solvers())
    learned, rng = estimator.start(), np.random.default_rng(0)
    x = x_hat = np.array([8.0, 8.0])
    w, estimate, Γ, bound, history = np.zeros((2, 2)), np.zeros(2), 0.15 * np.eye(2), 0.15, None
    for _ in range(10):
        error = x - x_hat
        Γ, bound = λ * Γ + w.T @ w, λ * bound
        newer = estimate + np.linalg.solve(Γ, w.T @ error)
        if history:
            learned = estimator.update(learned, scaled.transition(*history, scaled.scale_state(x)))
            assert learned.memory["fit"] == pytest.approx(newer, abs=1e-6)
            assert learned.memory["information"] == pytest.approx(Γ, rel=1e-6)
            assert learned.memory["bound"] == pytest.approx(bound, rel=1e-5)
        u = rng.normal(size=1)
        g = np.column_stack([term.A @ x + term.B @ u for term in plant.parameters.values()])
        x_hat = plant.A @ x + plant.B @ u + g @ newer + K_e * error + K_e * w @ (estimate - newer)
        history = scaled.scale_state(x), scaled.scale_input(u)
        x, w, estimate = plant.advance(x, u, theta), g - K_e * w, newer


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("kind", "disturbed"),
    [("least_squares", False), ("set_membership", False), ("set_membership", True), ("lms", True)],
)
def test_sets_are_nested_and_hold_the_truth_and_the_estimate(kind, disturbed, seed):
    case = random_case(seed, parameters=1 + seed, disturbed=disturbed)
    theta = case.simulation.true_parameters
    theta, last = np.sign(theta) if seed % 2 else theta, np.inf
    for polytope, learned, _ in replay(case, kind, theta, 15, seed, size=3.0):
        assert polytope.contains(theta, tolerance=0)
        assert polytope.contains(learned.estimate)
        assert (polytope.offsets <= last).all()
        last = polytope.offsets
    assert last[: 2 * len(theta)].sum() < 0.6 * 2 * len(theta)


def test_with_a_long_window_offsets_are_those_of_all_the_data():
    case = random_case(1, parameters=3)
    history = list(replay(case, "set_membership", case.simulation.true_parameters, 12, window=12))
    transitions, polytope = [transition for *_, transition in history], history[-1][0]
    normals = np.vstack([np.eye(3), -np.eye(3), *(sign * t.regressor for t in transitions for sign in (1, -1))])
    sides = np.concatenate([np.ones(6), *(t.bound + sign * t.observed for t in transitions for sign in (1, -1))])
    assert polytope.offsets == pytest.approx([reach(normals, sides, row) for row in polytope.normals], abs=1e-5)


def test_least_squares_survives_a_long_run_that_never_rests():
    theta = np.array([-0.2, 0.5])
    *_, (polytope, learned, _) = replay(
        load_case("zhang_shi"), "least_squares", theta, 1200, state_tolerance=0, bound_tolerance=0
    )
    assert polytope.contains(theta, tolerance=0)
    assert learned.estimate == pytest.approx(theta, abs=1e-5)


def test_least_squares_rests_once_both_tolerances_are_met():
    estimates = [learned for _, learned, _ in replay(load_case("zhang_shi"), "least_squares", np.zeros(2), 12)]
    resting = [now.offsets is was.offsets for was, now in pairwise(estimates)]
    assert resting == [False] * 6 + [True] * 5  # 0.15 · 0.5ᵏ falls below 0.001 at k = 8


def test_least_squares_refuses_a_disturbance_and_names_the_alternative():
    with pytest.raises(NotApplicableError, match="set_membership"):
        next(replay(tank(disturbance=[0.1, 0]), "least_squares", np.zeros(2), 1))


@pytest.mark.parametrize("kind", ["none", "least_squares", "set_membership", "lms"])
def test_a_plant_outside_the_set_is_noticed(kind):
    with pytest.raises(ContradictionError, match="x2 is"):
        list(replay(tank(Limits()), kind, np.array([0.0, 1.5]), 3))


def test_a_plant_outside_the_set_but_inside_its_box_is_noticed():
    case = tank(Limits(), parameter_set=ParameterSet.ball(1, 2))
    assert list(replay(case, "none", np.array([0.7, 0.7]), 3))
    with pytest.raises(ContradictionError):
        list(replay(case, "none", np.array([0.9, 0.9]), 3))


def test_a_solver_that_stops_short_loses_no_parameter(monkeypatch):
    exact = Supports.points
    monkeypatch.setattr("ampc_pyomo.solvers.supports._PIVOTED", 0)
    monkeypatch.setattr(Supports, "points", lambda *given: 0.999 * exact(*given))
    case = random_case(0, parameters=2, disturbed=False)
    for polytope, _, _ in replay(case, "set_membership", np.array([1.0, -1.0]), 6):
        assert polytope.contains([1, -1], tolerance=0)
