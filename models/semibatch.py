"""A semi-batch reactor for A → B → C, both exothermic, in kmol, m³, K, kJ and s.

The equations and data are those of the semibatch example of Pyomo's parmest.
The bounds are this project's choices. The vessel fills, so it has no steady state.
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

GAS_CONSTANT, MOLAR_MASS, DENSITY, SPECIFIC_HEAT, FEED_TEMPERATURE = 8.314, 50.0, 1000.0, 3.9, 300.0
ACTIVATION = {1: 30000.0, 2: 40000.0}
JACKET_AREA, COIL_AREA = 5.0, 3.0


def semibatch() -> pyo.ConcreteModel:
    """Concentrations, volume V and temperature T, steered by the feed of A and the coolant temperature Tc."""
    m = pyo.ConcreteModel("semi-batch reactor")
    m.t = ContinuousSet(bounds=(0, 1))
    m.k = pyo.Param([1, 2], initialize={1: 15.01, 2: 85.01}, mutable=True)  # 1/s
    m.heat = pyo.Param([1, 2], initialize={1: 40000.0, 2: 50000.0}, mutable=True)  # released, kJ/kmol
    m.jacket = pyo.Param(initialize=0.8, mutable=True)  # kW/(m² K)
    m.coil = pyo.Param(initialize=0.7, mutable=True)
    m.Ca, m.Cb, m.Cc = (pyo.Var(m.t, bounds=(0, 25), initialize=0) for _ in range(3))
    m.V = pyo.Var(m.t, bounds=(0.5, 3), initialize=1)
    m.T = pyo.Var(m.t, bounds=(280, 400), initialize=300)
    m.feed = pyo.Var(m.t, bounds=(0, 0.05), initialize=0)  # kmol/s
    m.Tc = pyo.Var(m.t, bounds=(288, 432), initialize=300)
    m.dCa, m.dCb, m.dCc, m.dV, m.dT = (DerivativeVar(state) for state in (m.Ca, m.Cb, m.Cc, m.V, m.T))

    @m.Expression([1, 2], m.t)
    def rate(m, i, t):
        return m.k[i] * pyo.exp(-ACTIVATION[i] / (GAS_CONSTANT * m.T[t])) * (m.Ca[t] if i == 1 else m.Cb[t])

    @m.Expression(m.t)
    def runaway(m, t):
        """The temperature that is reached if the cooling fails and the A in the vessel turns into B."""
        return m.T[t] + m.heat[1] * m.Ca[t] / (DENSITY * SPECIFIC_HEAT)

    @m.Constraint(m.t)
    def energy(m, t):
        fed = m.feed[t] * MOLAR_MASS * SPECIFIC_HEAT / m.V[t] * (FEED_TEMPERATURE - m.T[t])
        released = sum(m.heat[i] * m.rate[i, t] for i in (1, 2))
        cooled = (m.jacket * JACKET_AREA + m.coil * COIL_AREA) * (m.T[t] - m.Tc[t])
        return DENSITY * SPECIFIC_HEAT * m.dT[t] == fed + released - cooled

    m.a_balance = pyo.Constraint(m.t, rule=lambda m, t: m.dCa[t] == m.feed[t] / m.V[t] - m.rate[1, t])
    m.b_balance = pyo.Constraint(m.t, rule=lambda m, t: m.dCb[t] == m.rate[1, t] - m.rate[2, t])
    m.c_balance = pyo.Constraint(m.t, rule=lambda m, t: m.dCc[t] == m.rate[2, t])
    m.filling = pyo.Constraint(m.t, rule=lambda m, t: m.dV[t] == m.feed[t] * MOLAR_MASS / DENSITY)
    return m
