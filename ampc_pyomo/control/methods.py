"""Each method as a combination of parts."""

from dataclasses import dataclass

from ampc_pyomo.control.schemes import Homothetic, Paper, Scheme, SelfInvariant


@dataclass(frozen=True)
class Method:
    """The settings may replace ``estimator`` and ``cost``. With ``updates``, Z, M, γ and W follow the set."""

    scheme: type[Scheme]
    estimator: str
    cost: str
    updates: bool


PARTS = {
    "adaptive": Method(SelfInvariant, "set_membership", "estimate", updates=True),
    # Zhang & Shi's Algorithm 1, and the variant in their last remark.
    "zhang_shi": Method(Paper, "least_squares", "worst_case", updates=True),
    "zhang_shi_simplified": Method(Paper, "least_squares", "worst_case", updates=False),
    # Fleming, Kouvaritakis & Cannon (IEEE TAC, 2015), as Zhang & Shi present it.
    "fleming": Method(Paper, "none", "worst_case", updates=False),
    # Lorenzen, Cannon & Allgöwer (Automatica 103, 2019).
    "lorenzen": Method(Homothetic, "lms", "estimate", updates=False),
    "nominal": Method(Scheme, "none", "estimate", updates=False),
}
