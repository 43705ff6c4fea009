from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import minimize

from ampc_pyomo.cases.case import Case, load_case
from ampc_pyomo.cases.scenario import Simulation
from ampc_pyomo.control.settings import ControllerSettings
from ampc_pyomo.errors import InfeasibleError
from ampc_pyomo.plant.limits import Limits, MixedLimit
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.simulation.floor import floor_cost
from ampc_pyomo.solvers.profile import Profile


def floor(case):
    return floor_cost(case, case.simulation.draw(case.plant), Profile())


def test_the_papers_floor_is_the_cost_of_the_lqr_that_knows_the_plant():
    assert floor(load_case("zhang_shi")) == pytest.approx(206.815, abs=1e-3)


@pytest.mark.parametrize("unit", [1, 1e-4, 1e4])
def test_the_floor_equals_single_shooting_in_any_units(unit):
    w = np.array([0.3, -0.2, 0.1, 0.4, -0.3, 0.5])

    def course(u):
        x = [4.0]
        for acting, push in zip([0, *u[:-1]], w, strict=True):
            x.append(0.9 * x[-1] + 0.5 * acting + push)
        return np.array(x)

    def margins(u):
        moves = np.diff(u, prepend=0)
        return np.concatenate([u + 2, 1.2 - np.abs(moves), course(u)[1:] - 1.5, course(u)[:-1] + 2 * u + 0.2])

    best = minimize(
        lambda u: (course(u)[:-1] ** 2).sum() + 0.1 * u @ u,
        np.zeros(6),
        constraints={"type": "ineq", "fun": margins},
        tol=1e-12,
    )
    # The same plant about the operating point x = 2, with a setpoint that brings the cost back to x = 0.
    plant = Plant(["x"], ["u"], 0.9, 0.5 * unit, offset=-0.2 * unit, delay=1, disturbance=unit)
    plant = replace(plant, operating_point=[2 * unit, 0])
    mixed = {"sum": MixedLimit({"x": 1 / unit, "u": 2}, low=-0.2)}
    limits = Limits({"x": (1.5 * unit, None), "u": (-2, None)}, mixed, {"u": 1.2})
    simulation = Simulation(4 * unit, steps=6, setpoints={0: {"x": 0}}, disturbance=unit * w[:, None])
    case = Case(plant, limits, ControllerSettings(3, unit**-2, 0.1), simulation)
    assert floor(case) == pytest.approx(best.fun, rel=1e-6)


def test_a_run_that_nothing_can_keep_within_its_limits_has_no_floor():
    case = load_case("zhang_shi")
    with pytest.raises(InfeasibleError, match="even with full knowledge"):
        floor(replace(case, simulation=replace(case.simulation, x0=[90, 90])))
