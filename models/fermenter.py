"""A continuous fermenter (Henson & Seborg, Chemical Engineering Science, 1992), in g/L and hours.

Substrate and product both inhibit growth. The ranges, noise, limits and setpoints are this project's choices.
The constants were not checked against the paper.
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

from ampc_pyomo import Case, ControllerSettings, NonlinearPlant, Simulation

CONSTANTS = {"cell_yield": 0.4, "alpha": 2.2, "beta": 0.2, "fastest": 0.48, "Pm": 50.0, "Km": 1.2}

m = pyo.ConcreteModel("fermenter")
m.t = ContinuousSet(bounds=(0, 1))
for name, value in CONSTANTS.items():
    m.add_component(name, pyo.Param(initialize=value, mutable=True))
m.X = pyo.Var(m.t, bounds=(2, 12), initialize=6.0)  # cells
m.S = pyo.Var(m.t, bounds=(0, 12), initialize=5.0)  # substrate
m.P = pyo.Var(m.t, bounds=(0, 25), initialize=19.14)  # product
m.D = pyo.Var(m.t, bounds=(0.02, 0.4), initialize=0.202)  # dilution rate
m.Sf = pyo.Var(m.t, bounds=(10, 35), initialize=20.0)  # substrate in the feed
m.dX, m.dS, m.dP = (DerivativeVar(state) for state in (m.X, m.S, m.P))
m.growth = pyo.Expression(
    m.t, rule=lambda m, t: m.fastest * (1 - m.P[t] / m.Pm) * m.S[t] / (m.Km + m.S[t] + m.S[t] ** 2 / 22) * m.X[t]
)
m.cells = pyo.Constraint(m.t, rule=lambda m, t: m.dX[t] == m.growth[t] - m.D[t] * m.X[t])
m.substrate = pyo.Constraint(m.t, rule=lambda m, t: m.dS[t] == m.D[t] * (m.Sf[t] - m.S[t]) - m.growth[t] / m.cell_yield)
m.product = pyo.Constraint(m.t, rule=lambda m, t: m.dP[t] == m.alpha * m.growth[t] + m.beta * m.X[t] - m.D[t] * m.P[t])

plant = NonlinearPlant(
    m,
    inputs=[m.D, m.Sf],
    parameters={name: (0.85 * value, 1.15 * value) for name, value in CONSTANTS.items()},
    sample_time=0.5,
    noise={"X": 0.02, "S": 0.05, "P": 0.05},
)
case = Case(
    plant,
    plant.limits,
    ControllerSettings(15, Q={"X": 1, "S": 0.2}, move_suppression={"D": 100, "Sf": 0.01}, guarantee="look_ahead"),
    Simulation(None, [0.37, 2.4, 0.22, 0.52, 46, 1.1], 100, setpoints={0: {"X": 8, "S": 5}, 60: {"X": 4, "S": 2}}),
    "Fermenter",
)
