"""A parameter that drifts at its full rate stays in the set."""

from dataclasses import replace

import numpy as np
import pytest

from ampc_pyomo import EstimatorSettings
from ampc_pyomo.estimation.choice import make_estimator
from ampc_pyomo.plant.scaled import scale_plant
from ampc_pyomo.solvers.profile import Solvers
from models.random_plants import random_case


@pytest.mark.parametrize("missed", [(), (4, 5, 6)])
@pytest.mark.parametrize("direction", [[1, -1], [-1, -1]])
def test_the_set_holds_the_parameters_of_the_next_step(direction, missed):
    case, random, rate = random_case(0, states=3, parameters=2, disturbed=False), np.random.default_rng(0), 0.05
    plant = replace(case.plant, drift=[rate, rate])
    scaled = scale_plant(plant, case.limits, *case.settings.matrices(plant)[:2])
    estimator = make_estimator(scaled, EstimatorSettings("set_membership"), Solvers())
    learned, theta = estimator.start(), np.zeros(2)
    for step in range(10):
        x, u = random.normal(size=3), random.normal(size=len(plant.inputs))
        seen = scaled.scale_state(x), scaled.scale_input(u), scaled.scale_state(plant.advance(x, u, theta))
        if step in missed:
            learned = estimator.without_data(learned)
        else:
            learned = estimator.update(learned, scaled.transition(*seen))
        theta = theta + rate * np.array(direction)
        assert estimator.polytope(learned).contains(theta, tolerance=0)
    # Exact data fix θ, so only one step's drift is left.
    assert learned.offsets[:2] + learned.offsets[2:4] == pytest.approx([2 * rate] * 2, abs=1e-3)
