"""Small nonlinear plants that several test modules share."""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from ampc_pyomo import Case, ControllerSettings, NonlinearPlant, Simulation


def cascade_model(area=2.0):
    """Two tanks in series, each with a pump; the lower one has a side stream. ``total`` is the liquid held."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.valve, m.side = pyo.Param(initialize=1.0, mutable=True), pyo.Param(initialize=0.0, mutable=True)
    m.upper, m.lower = (pyo.Var(m.t, bounds=(0, 9), initialize=level) for level in (1, 4))
    m.pump, m.trim = (pyo.Var(m.t, bounds=(0, 3), initialize=1) for _ in range(2))
    m.out = pyo.Var(m.t, initialize=2)
    m.dupper, m.dlower = DerivativeVar(m.upper), DerivativeVar(m.lower)
    m.between = pyo.Expression(m.t, rule=lambda m, t: pyo.sqrt(m.upper[t]))
    m.total = pyo.Expression(m.t, rule=lambda m, t: area * (m.upper[t] + m.lower[t]))
    m.drain = pyo.Constraint(m.t, rule=lambda m, t: m.out[t] == m.valve * pyo.sqrt(m.lower[t]))
    m.first = pyo.Constraint(m.t, rule=lambda m, t: area * m.dupper[t] == m.pump[t] - m.between[t])
    m.second = pyo.Constraint(m.t, rule=lambda m, t: area * m.dlower[t] == m.between[t] + m.trim[t] + m.side - m.out[t])
    return m


def cascade_plant(model=None, **stated):
    defaults = {"inputs": ["pump", "trim"], "parameters": {"valve": (0.8, 1.2)}, "sample_time": 1}
    return NonlinearPlant(model or cascade_model(), **defaults | {"noise": {"upper": 0.01, "lower": 0.01}} | stated)


def cascade(settings=None, simulation=None, **stated):
    plant = cascade_plant(**stated)
    weights = {"horizon": 6, "Q": {"lower": 1}, "move_suppression": [0.1, 0.1], "guarantee": "look_ahead"}
    run = {"true_parameters": {"valve": 0.85}, "steps": 20, "setpoints": {0: {"lower": 7}}}
    return Case(
        plant, plant.limits, ControllerSettings(**weights | (settings or {})), Simulation(**run | (simulation or {}))
    )


def one_state(rate, start=1.0, bounds=(None, None)):
    """dx/dt = rate(m, x, u), with u in [-1, 1] and a Param k."""
    m = pyo.ConcreteModel()
    m.t = ContinuousSet(bounds=(0, 1))
    m.k = pyo.Param(initialize=1.0, mutable=True)
    m.x, m.u = pyo.Var(m.t, bounds=bounds, initialize=start), pyo.Var(m.t, bounds=(-1, 1), initialize=0)
    m.dx = DerivativeVar(m.x)
    m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.dx[t] == rate(m, m.x[t], m.u[t]))
    return m
