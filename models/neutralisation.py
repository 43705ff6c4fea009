"""A pH neutralisation tank (Henson & Seborg, IEEE TCST, 1994), in mol/L, mL, cm and s, at a constant level.

The pH follows from an implicit charge balance, and has the only sensor. The ranges, noise, limits and setpoints are
this project's choices.
The constants were not checked against the paper.
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from ampc_pyomo import Case, ControllerSettings, NonlinearPlant, Simulation

VOLUME, ACID_FLOW, PK1, PK2 = 2900.0, 16.6, 6.35, 10.25

m = pyo.ConcreteModel("neutralisation")
m.t = ContinuousSet(bounds=(0, 1))
m.acid = pyo.Param(initialize=3e-3, mutable=True)  # its concentration
m.buffer = pyo.Param(initialize=0.55, mutable=True)  # its flow
m.Wa, m.Wb = pyo.Var(m.t, initialize=-4.32e-4), pyo.Var(m.t, initialize=5.28e-4)  # the reaction invariants
m.pH = pyo.Var(m.t, bounds=(5.5, 9), initialize=7)
m.base = pyo.Var(m.t, bounds=(0, 30), initialize=15.6)  # its flow
m.dWa, m.dWb = DerivativeVar(m.Wa), DerivativeVar(m.Wb)


def mixing(W, t, acid, buffer, base):
    return (ACID_FLOW * (acid - W[t]) + m.buffer * (buffer - W[t]) + m.base[t] * (base - W[t])) / VOLUME


@m.Constraint(m.t)
def charge(m, t):
    carbonate = (1 + 2 * 10 ** (m.pH[t] - PK2)) / (1 + 10 ** (PK1 - m.pH[t]) + 10 ** (m.pH[t] - PK2))
    return m.Wa[t] + 10 ** (m.pH[t] - 14) - 10 ** -m.pH[t] + m.Wb[t] * carbonate == 0


m.a_balance = pyo.Constraint(m.t, rule=lambda m, t: m.dWa[t] == mixing(m.Wa, t, m.acid, -3e-2, -3.05e-3))
m.b_balance = pyo.Constraint(m.t, rule=lambda m, t: m.dWb[t] == mixing(m.Wb, t, 0, 3e-2, 5e-5))

plant = NonlinearPlant(
    m,
    inputs=[m.base],
    parameters={"acid": (2.85e-3, 3.15e-3), "buffer": (0.45, 0.65)},
    sample_time=10,
    measured=["pH"],
    noise={"pH": 0.02},
    start_bounds={"Wb": (5e-4, 5.5e-4)},
)
case = Case(
    plant,
    plant.limits,
    ControllerSettings(12, Q={"pH": 1}, move_suppression={"base": 0.02}, guarantee="look_ahead"),
    Simulation(None, [2.9e-3, 0.5], 90, setpoints={0: {"pH": 6}, 30: {"pH": 8}, 60: {"pH": 7}}),
    "Neutralisation",
)
