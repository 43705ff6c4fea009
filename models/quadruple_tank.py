"""Johansson's quadruple tank (IEEE TCST 8(3), 2000), in cm, V and s.

Pump i sends the share split[i] of its flow to the lower tank i, and the rest to the upper tank that drains
into the other lower tank. The data are Johansson's; the bounds are this project's choices.
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

AREA = {1: 28.0, 2: 32.0, 3: 28.0, 4: 32.0}  # cm²
OUTLET = {1: 0.071, 2: 0.057, 3: 0.071, 4: 0.057}  # cm²
GRAVITY = 981.0  # cm/s²


def quadruple_tank(minimum_phase: bool = True) -> pyo.ConcreteModel:
    """The tanks at one of Johansson's two operating points."""
    if minimum_phase:
        voltage, gain, split, level = 3.00, (3.33, 3.35), (0.70, 0.60), (12.4, 12.7, 1.8, 1.4)
    else:
        voltage, gain, split, level = 3.15, (3.14, 3.29), (0.43, 0.34), (12.6, 13.0, 4.8, 4.9)

    m = pyo.ConcreteModel("quadruple tank")
    m.t = ContinuousSet(bounds=(0, 1))
    m.tanks, m.pumps = pyo.RangeSet(4), pyo.RangeSet(2)
    m.gain = pyo.Param(m.pumps, initialize=dict(enumerate(gain, 1)))  # cm³/(V s)
    m.split = pyo.Param(m.pumps, initialize=dict(enumerate(split, 1)), mutable=True)
    m.h = pyo.Var(m.tanks, m.t, bounds=(0, 20), initialize=lambda m, i, t: level[i - 1])
    m.v = pyo.Var(m.pumps, m.t, bounds=(0, 6), initialize=voltage)
    m.dh = DerivativeVar(m.h, wrt=m.t)

    @m.Expression(m.tanks, m.t)
    def outflow(m, i, t):
        return OUTLET[i] * pyo.sqrt(2 * GRAVITY * m.h[i, t])

    @m.Expression(m.tanks, m.t)
    def inflow(m, i, t):
        if i in m.pumps:
            return m.split[i] * m.gain[i] * m.v[i, t] + m.outflow[i + 2, t]
        return (1 - m.split[5 - i]) * m.gain[5 - i] * m.v[5 - i, t]

    @m.Constraint(m.tanks, m.t)
    def balance(m, i, t):
        return AREA[i] * m.dh[i, t] == m.inflow[i, t] - m.outflow[i, t]

    return m
