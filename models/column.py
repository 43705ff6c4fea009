"""A binary distillation column of 32 stages (Hahn & Edgar, Computers & Chemical Engineering, 2002), in mol and min.

Stage 1 is the condenser and stage 32 the reboiler. The bounds are this project's choices.
The constants were not checked against the paper.
"""

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

STAGES, FEED_STAGE, FEED, DISTILLATE = 32, 17, 0.4, 0.2


def column() -> pyo.ConcreteModel:
    """The light component's mole fraction x on each stage, steered by the reflux ratio."""
    m = pyo.ConcreteModel("distillation column")
    m.t, m.stages = ContinuousSet(bounds=(0, 1)), pyo.RangeSet(STAGES)
    m.volatility = pyo.Param(initialize=1.6, mutable=True)
    m.feed_fraction = pyo.Param(initialize=0.5, mutable=True)
    m.x = pyo.Var(m.stages, m.t, bounds=(0, 1), initialize=lambda m, i, t: 0.95 - 0.9 * i / STAGES)
    m.y = pyo.Var(m.stages, m.t)
    m.reflux = pyo.Var(m.t, bounds=(2, 4), initialize=3)
    m.dx = DerivativeVar(m.x, wrt=m.t)

    @m.Constraint(m.stages, m.t)
    def equilibrium(m, i, t):
        return m.y[i, t] == m.volatility * m.x[i, t] / (1 + (m.volatility - 1) * m.x[i, t])

    @m.Constraint(m.stages, m.t)
    def balance(m, i, t):
        vapour = (m.reflux[t] + 1) * DISTILLATE
        if i == 1:
            return 0.5 * m.dx[i, t] == vapour * (m.y[2, t] - m.x[1, t])
        down = [m.reflux[t] * DISTILLATE + FEED * (stage >= FEED_STAGE) for stage in (i - 1, i)]
        if i == STAGES:
            return m.dx[i, t] == down[0] * m.x[i - 1, t] - (FEED - DISTILLATE) * m.x[i, t] - vapour * m.y[i, t]
        fed = FEED * m.feed_fraction if i == FEED_STAGE else 0
        liquid = down[0] * m.x[i - 1, t] - down[1] * m.x[i, t]
        return 0.25 * m.dx[i, t] == fed + liquid + vapour * (m.y[i + 1, t] - m.y[i, t])

    return m
