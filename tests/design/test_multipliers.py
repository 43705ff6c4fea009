"""The identities on which the tube's proof rests, at every corner of the stated and the learned set."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest

from ampc_pyomo import SolverError
from ampc_pyomo.design.multipliers import Multipliers
from ampc_pyomo.design.parameter_cover import ParameterCover
from ampc_pyomo.design.vector_tube import TubeDesign
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.scaled import scale_plant
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.repeated_lp import RepeatedLp
from models.random_plants import random_case

V = np.array([[np.cos(angle), np.sin(angle)] for angle in np.arange(7) * 2 * np.pi / 7])


def designed(parameters, drift=0.0):
    """A plant whose offset is uncertain too, with the multipliers of a heptagon. Five parameters make a box."""
    case, random = random_case(1, states=2, parameters=parameters), np.random.default_rng(0)
    terms = {name: replace(term, offset=random.normal(size=2)) for name, term in case.plant.parameters.items()}
    plant = replace(case.plant, parameters=terms, drift=np.full(parameters, drift))
    plant = scale_plant(plant, case.limits, *case.settings.matrices(plant)[:2])
    cover = ParameterCover(plant, plant.prior.polytope, "qhull", needs_vertices=False)
    family, K = plant.family(cover.vertices), random.normal(size=(len(plant.inputs), 2))
    successors = Multipliers(V, Profile()).of_successors(V, family, K)
    return plant, cover, TubeDesign.complete(plant, family, K, V, successors, Profile())


def assert_covers(plant, design, data, step, low, high):
    """From any x, the tube's next offsets are at least V x⁺ at the worst corner, and with β = V x exactly that."""
    random = np.random.default_rng(1)
    x, v = random.normal(size=2), random.normal(size=len(plant.inputs))
    A, B, offset = plant.family(None).at(np.array(list(product(*zip(low, high, strict=True)))))
    worst = ((A @ x + B @ (design.K @ x + v) + offset) @ V.T).max(axis=0) + np.abs(V) @ plant.disturbance
    images = data.multipliers[step] @ (V @ x) + data.input_gains[step] @ v + data.shifts[step]
    assert data.multipliers.min() >= 0
    assert images.max(axis=1).sum(axis=0) + data.disturbance == pytest.approx(worst, abs=1e-8)


@pytest.mark.parametrize("drift", [0, 0.1])
@pytest.mark.parametrize("parameters", [1, 2, 5])
def test_each_step_covers_the_learned_set_and_its_drift(parameters, drift):
    plant, cover, design = designed(parameters, drift)
    assert (design.vertices is None) == (parameters == 5)
    ones = np.ones(parameters)
    assert_covers(plant, design, design.data(plant, None, 3, True), 0, -ones, ones)

    low, high = np.linspace(0.1, -0.9, parameters), np.linspace(0.6, -0.2, parameters)
    weights = cover.follow(cover.first_weights(3, True), Polytope.box(low, high).offsets, (low + high) / 2)
    data = design.data(plant, weights, 3, True)
    for step in range(3 if drift else 1):
        assert_covers(plant, design, data, step, np.maximum(low - step * drift, -1), high + step * drift)
    if drift:
        assert_covers(plant, design, data, -1, -ones, ones)


def sloppy(monkeypatch, error):
    exact = RepeatedLp.solve
    monkeypatch.setattr(RepeatedLp, "solve", lambda *given: (1 + error) * exact(*given))


@pytest.mark.parametrize("parameters", [2, 5])
def test_a_solvers_small_error_is_repaired(monkeypatch, parameters):
    sloppy(monkeypatch, -1e-6)
    plant, _, design = designed(parameters)
    ones = np.ones(parameters)
    assert_covers(plant, design, design.data(plant, None, 3, True), 0, -ones, ones)
    assert pytest.approx(plant.limits.F + plant.limits.G @ design.K, abs=1e-10) == design.limit_multipliers @ V


def test_a_solvers_large_error_is_refused(monkeypatch):
    sloppy(monkeypatch, -1e-2)
    with pytest.raises(SolverError, match="inexact"):
        Multipliers(V, Profile()).of_rows(V)
