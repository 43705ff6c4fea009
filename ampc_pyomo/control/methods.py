"""Each method as a combination of parts."""

from dataclasses import dataclass, replace
from typing import Any

from ampc_pyomo.control.settings import ControllerSettings
from ampc_pyomo.plant.description import AnyPlant
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.tubes.homothetic.tube import Homothetic
from ampc_pyomo.tubes.linearised.tube import Linearised, Nmpc
from ampc_pyomo.tubes.look_ahead.tube import LookAhead
from ampc_pyomo.tubes.nominal.tube import Nominal, NominalEstimated
from ampc_pyomo.tubes.output_feedback.tube import OutputTube
from ampc_pyomo.tubes.protocol import Task, Tube
from ampc_pyomo.tubes.step_response.dmc import Dmc
from ampc_pyomo.tubes.step_response.tube import StepResponse
from ampc_pyomo.tubes.vector.tube import StateTube
from ampc_pyomo.tubes.zhang_shi.tube import ZhangShi


@dataclass(frozen=True)
class Method:
    """The settings may replace ``estimator`` and ``cost``. With ``updates``, Z, M, γ and W follow the set."""

    tubes: tuple[type[Tube], ...]
    estimator: str
    cost: str
    updates: bool


PARTS = {
    "adaptive": Method(
        (OutputTube, StateTube, LookAhead, StepResponse, Linearised), "set_membership", "estimate", updates=True
    ),
    # Zhang & Shi's Algorithm 1, and the variant in their last remark.
    "zhang_shi": Method((ZhangShi,), "least_squares", "worst_case", updates=True),
    "zhang_shi_simplified": Method((ZhangShi,), "least_squares", "worst_case", updates=False),
    # Fleming, Kouvaritakis & Cannon (IEEE TAC, 2015), as Zhang & Shi present it.
    "fleming": Method((ZhangShi,), "none", "worst_case", updates=False),
    # Lorenzen, Cannon & Allgöwer (Automatica 103, 2019).
    "lorenzen": Method((Homothetic,), "lms", "estimate", updates=False),
    "nominal": Method((Nominal, NominalEstimated, Dmc, Nmpc), "none", "estimate", updates=False),
}
TUBES = {tube.name: tube for method in PARTS.values() for tube in method.tubes}


def make_task(
    plant: AnyPlant, limits: Limits, settings: ControllerSettings, solvers: Solvers, sizes: Any = None
) -> Task:
    method, (Q, R, K) = PARTS[settings.method], settings.matrices(plant)
    estimator = replace(settings.estimator, kind=settings.estimator.kind or method.estimator)
    worst_case = (settings.cost or method.cost) == "worst_case"
    weights, choices = (Q, R, settings.move_weight(plant)), (worst_case, method.updates, settings.guarantee)
    return Task(plant, limits, solvers, settings.horizon, *weights, K, estimator, *choices, sizes)
