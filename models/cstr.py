"""An exothermic stirred-tank reactor (Henson & Seborg, Nonlinear Process Control, 1997), in mol/L, K and min.

The data are theirs; the bounds are this project's choices. With the coolant at 300 K the reactor has three
steady states. The Vars start beside the middle one, which is unstable.
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

FLOW, VOLUME = 100.0, 100.0  # L/min, L
FEED_CONCENTRATION, FEED_TEMPERATURE = 1.0, 350.0  # mol/L, K
HEAT_CAPACITY = 1000 * 0.239  # J/(L K)
REACTION_HEAT = 5e4  # J/mol
ACTIVATION, FREQUENCY = 8750.0, 7.2e10  # K, 1/min


def cstr(coolant: tuple[float, float] = (270, 330)) -> pyo.ConcreteModel:
    """Concentration c and temperature T, steered by the coolant temperature Tc within these bounds."""
    m = pyo.ConcreteModel("exothermic CSTR")
    m.t = ContinuousSet(bounds=(0, 1))
    m.UA = pyo.Param(initialize=5e4, mutable=True)  # J/(min K)
    m.c = pyo.Var(m.t, bounds=(0, 1), initialize=0.5)
    m.T = pyo.Var(m.t, bounds=(300, 400), initialize=350)
    m.Tc = pyo.Var(m.t, bounds=coolant, initialize=300)
    m.dc, m.dT = DerivativeVar(m.c), DerivativeVar(m.T)

    @m.Expression(m.t)
    def reaction(m, t):
        return FREQUENCY * pyo.exp(-ACTIVATION / m.T[t]) * m.c[t]

    @m.Constraint(m.t)
    def mass(m, t):
        return m.dc[t] == FLOW / VOLUME * (FEED_CONCENTRATION - m.c[t]) - m.reaction[t]

    @m.Constraint(m.t)
    def energy(m, t):
        heat = REACTION_HEAT * m.reaction[t] + m.UA * (m.Tc[t] - m.T[t]) / VOLUME
        return m.dT[t] == FLOW / VOLUME * (FEED_TEMPERATURE - m.T[t]) + heat / HEAT_CAPACITY

    return m
