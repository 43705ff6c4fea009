"""All that a controller carries from one step to the next."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ampc_pyomo.arrays import Array
from ampc_pyomo.control.design import Design
from ampc_pyomo.control.move import Plan
from ampc_pyomo.estimation.estimator import Belief


@dataclass(frozen=True, eq=False)
class Memory:
    """Immutable, so that a step that raises leaves the controller as it was.

    Args:
        first: The design for the stated set, with which this run started.
        step: How many moves have been made.
        state: The last scaled state, past inputs included.
        input: The last input, in the user's units.
        plan: The last safe plan, from the last state on.
        evidence: The running mean of [regressor, observed], from which the constant disturbance is estimated.
    """

    first: Design
    design: Design
    belief: Belief
    step: int = 0
    state: Array | None = None
    input: Array | None = None
    plan: Plan | None = None
    evidence: Array | None = None
    setpoint: Mapping[str, float] = field(default_factory=dict)
