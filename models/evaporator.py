"""A forced-circulation evaporator (Newell & Lee, Applied Process Control, 1989), in kg, kPa, °C and min.

The data and names are theirs; the bounds are this project's choices. The level L2 is an integrator.
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

LATENT_HEAT = 38.5  # kW/(kg/min)
HEAT_CAPACITY = 0.07  # kW/(K kg/min)


def evaporator() -> pyo.ConcreteModel:
    """Level L2, product composition X2 and pressure P2, steered by F2, P100 and F200."""
    m = pyo.ConcreteModel("evaporator")
    m.t = ContinuousSet(bounds=(0, 1))
    m.heater = pyo.Param(initialize=0.16, mutable=True)  # heat transfer per circulating flow, kW/(K kg/min)
    m.condenser = pyo.Param(initialize=6.84, mutable=True)  # heat transfer, kW/K
    m.F1 = pyo.Param(initialize=10.0, mutable=True)  # feed flow
    m.X1 = pyo.Param(initialize=5.0, mutable=True)  # feed composition, %
    m.T1 = pyo.Param(initialize=40.0, mutable=True)  # feed temperature
    m.F3 = pyo.Param(initialize=50.0)  # circulating flow
    m.T200 = pyo.Param(initialize=25.0)  # cooling water temperature

    m.L2 = pyo.Var(m.t, bounds=(0, 2), initialize=1.0)  # m
    m.X2 = pyo.Var(m.t, bounds=(0, 50), initialize=25.0)  # %
    m.P2 = pyo.Var(m.t, bounds=(0, 100), initialize=50.5)
    m.dL2, m.dX2, m.dP2 = DerivativeVar(m.L2), DerivativeVar(m.X2), DerivativeVar(m.P2)
    m.F2 = pyo.Var(m.t, bounds=(0, 4), initialize=2.0)  # product flow
    m.P100 = pyo.Var(m.t, bounds=(100, 400), initialize=194.7)  # steam pressure
    m.F200 = pyo.Var(m.t, bounds=(100, 400), initialize=208.0)  # cooling water flow
    m.T2, m.T3, m.T100 = pyo.Var(m.t), pyo.Var(m.t), pyo.Var(m.t)  # product, vapour and steam temperatures
    m.Q100, m.Q200 = pyo.Var(m.t), pyo.Var(m.t)  # heater and condenser duties
    m.F4, m.F5 = pyo.Var(m.t), pyo.Var(m.t)  # vapour and condensate flows

    equations = {
        "level": lambda m, t: 20 * m.dL2[t] == m.F1 - m.F2[t] - m.F4[t],
        "solute": lambda m, t: 20 * m.dX2[t] == m.F1 * m.X1 - m.F2[t] * m.X2[t],
        "pressure": lambda m, t: 4 * m.dP2[t] == m.F4[t] - m.F5[t],
        "boiling": lambda m, t: m.T2[t] == 0.5616 * m.P2[t] + 0.3126 * m.X2[t] + 48.43,
        "vapour": lambda m, t: m.T3[t] == 0.507 * m.P2[t] + 55,
        "steam": lambda m, t: m.T100[t] == 0.1538 * m.P100[t] + 90,
        "heating": lambda m, t: m.Q100[t] == m.heater * (m.F1 + m.F3) * (m.T100[t] - m.T2[t]),
        "evaporation": lambda m, t: LATENT_HEAT * m.F4[t] == m.Q100[t] - HEAT_CAPACITY * m.F1 * (m.T2[t] - m.T1),
        "cooling": lambda m, t: (
            m.Q200[t] * (1 + m.condenser / (2 * HEAT_CAPACITY * m.F200[t])) == m.condenser * (m.T3[t] - m.T200)
        ),
        "condensation": lambda m, t: LATENT_HEAT * m.F5[t] == m.Q200[t],
    }
    for name, rule in equations.items():
        m.add_component(name, pyo.Constraint(m.t, rule=rule))
    return m
