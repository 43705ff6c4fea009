"""Why a plant has no design, and a smaller uncertainty at which one is really found."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.design.screening import Ceiling
from ampc_pyomo.plant.family import Family
from ampc_pyomo.plant.scaled import ScaledPlant

_log = logging.getLogger(__name__)

ROOMY = 1.02  # a tube that the disturbance all but fills has no interior to work in
# The shares of the parameter ranges that are tried in turn. Each costs about one design.
_SHARES = (0.7, 0.45, 0.25, 0.1, 0.02, 0.0)
_TRIALS = 9
# Where the tubes get less than this share of what constant parameters would leave, the parameters are to blame.
# Once the ranges must shrink anyway, they shrink further sooner.
_INFLATED, _STILL_INFLATED = 0.1, 0.5


@dataclass
class Outcome:
    """The best that a search has reached.

    Attributes:
        gains: How many stabilising gains it saw.
        ceiling: The highest ceiling on the room among them.
        rate: The least growth of a tube in one step; infinite if none was shaped.
        room: The largest multiple of the disturbance that a tube had room for.
        K: That tube's gain; before there is one, the gain with the highest ceiling.
    """

    gains: int = 0
    ceiling: Ceiling = field(default_factory=lambda: Ceiling(-1.0))
    rate: float = np.inf
    room: float = 0.0
    K: Array | None = None


# Designs for a plant and its family, with the candidate gain nearest the one given, or else with the first.
Trial = Callable[[ScaledPlant, Family, Array | None], Outcome]


def explain(plant: ScaledPlant, family: Family, outcome: Outcome, trial: Trial) -> str:
    """The cause of a failed search, and a cure for which ``trial`` found a design."""
    uncertain = " and ".join(
        name
        for name, present in (
            ("the parameter ranges (about their centre)", plant.terms[1:].any()),
            ("the model error", plant.model_error.any()),
        )
        if present
    )
    last, ranges, disturbance = outcome, 1.0, 1.0
    shares = iter(_SHARES if uncertain else ())
    for _ in range(_TRIALS):
        blameless = np.clip(last.ceiling.room, 0.0, 1.0) * (_INFLATED if ranges == 1 else _STILL_INFLATED)
        if last.room > blameless or disturbance < 1 or (share := next(shares, None)) is None:
            if last.room <= 0:
                break
            disturbance, near = rounded_down(disturbance * 0.99 * last.room / ROOMY), last.K
        else:
            ranges, near = share, None
        cure = " and ".join(
            f"{what} shrink to {factor:g} times their size"
            for what, factor in ((uncertain, ranges), ("disturbance and noise", disturbance))
            if factor < 1
        )
        _log.info("No design as stated. Trying one where %s.", cure)
        last = trial(*_shrunk(plant, family, ranges, disturbance), near)
        if last.room >= ROOMY:
            return f"{_cause(outcome, uncertain, ranges < 1)}. A design was found once {cure}"
    exact = f", even without {uncertain}" if ranges == 0 else ""
    return f"{_cause(last, uncertain, ranges > 0)}{exact}. No cure was found; check the limits, the noise, A and B"


def rounded_down(factor: float) -> float:
    """To two digits, so that the number that is quoted is the one that was tried."""
    unit = 10 ** (np.floor(np.log10(factor)) - 1)
    return float(f"{np.floor(factor / unit + 1e-9) * unit:.2g}")


def _cause(outcome: Outcome, uncertain: str, blamed: bool) -> str:
    limit = f" (the tightest is {outcome.ceiling.limit})" if outcome.ceiling.limit else ""
    if not outcome.gains:
        return "no gain was found that is quadratically stabilising on the whole parameter set"
    if outcome.ceiling.room > 0 and outcome.rate >= 1:
        growth = f" (the best grows by {outcome.rate:.4g} a step)" if outcome.rate < np.inf else ""
        return (
            f"the loop is stable while the parameters are constant, but no tube of bounded complexity contracts{growth}"
        )
    if outcome.room <= 0:
        return f"no steady state keeps the limits{' for every parameter value' * bool(uncertain and blamed)}{limit}"
    widened = f", which {uncertain} amplify," if uncertain and blamed else ""
    return f"the limits leave no room for the disturbance{widened} under any gain and tube tried{limit}"


def _shrunk(plant: ScaledPlant, family: Family, ranges: float, disturbance: float) -> tuple[ScaledPlant, Family]:
    if ranges < 1:
        family = family.shrunk(ranges)
        terms = np.concatenate([family.A, family.B, family.offset[:, :, None]], axis=2)
        plant = replace(plant, terms=terms, model_error=ranges * plant.model_error)
    return replace(plant, disturbance=disturbance * plant.disturbance), family
