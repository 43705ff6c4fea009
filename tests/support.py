"""Plants and loops that several test modules share."""

from dataclasses import replace

import numpy as np
from scipy.optimize import linprog

from ampc_pyomo import Case, ControllerSettings, Limits, Parameter, ParameterSet, Plant, Simulation, load_case


def tank(limits=None, settings=None, simulation=None, **plant):
    """Two lags in series with an uncertain gain and leak: x1 is fed by u, and x2 by x1."""
    described = {
        "A": [[0.8, 0.0], [0.2, 0.9]],
        "B": [[0.5], [0.0]],
        "parameters": {"gain": Parameter(B=[[0.1], [0.0]]), "leak": Parameter(A=[[0.0, 0.0], [0.0, 0.03]])},
        "parameter_set": ParameterSet.box([[-1, 1], [-1, 1]]),
    }
    return Case(
        Plant(["x1", "x2"], ["u"], **described | plant),
        limits or Limits({"x1": (-4, 4), "x2": (-5, 5), "u": (-2, 2)}),
        ControllerSettings(**{"horizon": 6, "Q": [1, 1], "R": [0.1]} | (settings or {})),
        Simulation(**{"x0": [0, 3], "true_parameters": [0.7, -0.6], "steps": 30} | (simulation or {})),
    )


def tight_example(**settings):
    """A plant that every method covers, and whose state limit binds for several steps."""
    case = with_settings(load_case("cooled_vessel"), **{"method": "zhang_shi"} | settings)
    return replace(case, simulation=replace(case.simulation, steps=12))


def with_settings(case, **settings):
    return replace(case, settings=replace(case.settings, **settings))


def reach(normals, offsets, direction):
    """The maximum of direction · x over a polytope, by SciPy."""
    found = linprog(-np.asarray(direction), A_ub=normals, b_ub=offsets, bounds=(None, None))
    assert found.status == 0
    return -found.fun


def assert_safe(result):
    assert result.error is None
    assert result.max_violation == 0
    assert result.parameters_kept
    assert set(result.statuses) == {"optimal"}


def sensed_tank(simulation=None, settings=None, limits=None, **plant):
    """The tank with one noisy sensor, on x2, and at rest until its setpoint moves."""
    described = {"measured": ["x2"], "noise": [0.05], "disturbance": [0.01, 0.01]} | plant
    return tank(limits, settings, {"x0": [0, 0], "setpoints": {0: {"x2": 2}}} | (simulation or {}), **described)


def settled(result, name, step=None):
    """The mean of a true signal over the ten steps before ``step``."""
    step = result.steps if step is None else step
    return result.signal(name)[step - 10 : step].mean()
