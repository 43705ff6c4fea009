"""What identification found."""

from dataclasses import dataclass, field

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.cases.case import Case
from ampc_pyomo.identification.logs.timeline import Log


@dataclass(frozen=True, eq=False)
class Fit:
    """For each step that was used: the log's row that it ends at, the estimate's error, and the stated bound on it."""

    log: Log
    rows: Indices
    errors: Array
    bounds: Array


@dataclass(frozen=True, eq=False)
class Identification:
    """What a log says about a case, by name and in the user's units.

    Attributes:
        case: As it was stated.
        fit: Each step's residual at the estimate, with its bound.
        estimate: A least-squares fit, moved among the parameters that explain the log if there are any.
        ranges: ``(low, high)``, sure to hold θ at the log's end if the stated bounds hold. Empty on a contradiction.
        unexcited: Directions in which θ can move without the log showing it.
        smallest_disturbance: For each state, the bound below which no θ explains that state's steps.
        disturbance_factor: The least multiple of the stated bounds that explains all states at once, if any does.
        contradiction: Where the log breaks the stated bounds, and which bounds would do.
        tightened: The case with the narrower set, unless ``contradiction`` or ``cautions`` say why there is none.
        cautions: What was left out of the log, or assumed about it.
    """

    case: Case = field(repr=False)
    estimate: dict[str, float]
    ranges: dict[str, tuple[float, float]]
    unexcited: tuple[dict[str, float], ...]
    smallest_disturbance: dict[str, float]
    disturbance_factor: float | None
    contradiction: str | None
    tightened: Case | None = field(repr=False)
    cautions: tuple[str, ...]
    fit: Fit = field(repr=False)

    @property
    def steps(self) -> int:
        """How many steps from one row to the next were used."""
        return len(self.fit.rows)
