"""The design of a tube on a state-space plant, and its saved form."""

from dataclasses import dataclass
from typing import Any

from ampc_pyomo.arrays import Array
from ampc_pyomo.design.vector_tube import TubeDesign
from ampc_pyomo.files.forms import PLAIN, Codec, Form

VECTOR_TUBE = Form(TubeDesign, "K", "shape", "vertices", "successors", "limit_multipliers", "magnitude_multipliers")


@dataclass(frozen=True, eq=False)
class Design:
    """All in scaled units. What a tube does not use is None.

    Args:
        K: The gain in u = Kx + v.
        last: The last prediction step at which limits are imposed.
        tube: The tube's shape with its certificates.
        weights: The learned set's vertices as mixes of the stated set's, by (set, share, vertex, stated vertex).
        terminal: The tube's terminal sets.
        W: The bound on the worst-case cost.
        priced_plan: The plan ξ that W was not allowed to price higher than its predecessor did.
        terminal_weight: A terminal weight that holds on the whole stated set, in place of the estimate's own.
        observer: The observer whose estimate the gain acts on.
    """

    K: Array
    last: int
    tube: Any = None
    weights: Array | None = None
    terminal: Any = None
    W: Array | None = None
    priced_plan: Array | None = None
    terminal_weight: Array | None = None
    observer: Any = None


def design_form(tube: Codec = PLAIN, terminal: Codec = PLAIN, observer: Codec = PLAIN) -> Form:
    """The saved form of a design, given those of a tube's own parts."""
    return Form(
        Design,
        "K",
        "last",
        "weights",
        "W",
        "priced_plan",
        "terminal_weight",
        tube=tube,
        terminal=terminal,
        observer=observer,
    )
