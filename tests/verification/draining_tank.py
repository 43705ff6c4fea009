"""A nonlinear case file: a tank that drains by the root of its level, whose setpoint lies on its limit."""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from ampc_pyomo import Case, ControllerSettings, Load, NonlinearPlant, Simulation

m = pyo.ConcreteModel()
m.t = ContinuousSet(bounds=(0, 1))
m.level, m.flow = pyo.Var(m.t, bounds=(0.2, 1.5), initialize=1), pyo.Var(m.t, bounds=(0, 2), initialize=1)
m.valve, m.rain = pyo.Param(initialize=1, mutable=True), pyo.Param(initialize=0, mutable=True)
m.rise = DerivativeVar(m.level)
m.balance = pyo.Constraint(m.t, rule=lambda m, t: m.rise[t] == m.flow[t] + m.rain - m.valve * pyo.sqrt(m.level[t]))

loads = {"rain": Load((0, 0.1), rate=0.02)}
plant = NonlinearPlant(m, [m.level], [m.flow], {"valve": (0.95, 1.05)}, 0.5, noise={"level": 0.01}, loads=loads)
settings = ControllerSettings(4, Q={"level": 1}, move_suppression=[0.1], guarantee="look_ahead")
case = Case(plant, plant.limits, settings, Simulation([1], [1.02], steps=10, setpoints={0: {"level": 1.5}}))
