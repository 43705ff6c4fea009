"""A controller's design, as it stands at one step."""

from dataclasses import dataclass

from ampc_pyomo.arrays import Array
from ampc_pyomo.design.homothetic import HomotheticDesign
from ampc_pyomo.design.paper_sets import TerminalSets
from ampc_pyomo.design.tube import TubeDesign


@dataclass(frozen=True, eq=False)
class Design:
    """All in scaled units. What a method does not use is None.

    Args:
        K: The gain in u = Kx + v.
        last: The last prediction step at which limits are imposed.
        weights: The learned set's vertices as mixes of the stated set's, by (set, share, vertex, stated vertex).
        terminal: Zhang & Shi's Z, M and γ.
        W: The bound on the worst-case cost.
        priced_plan: The plan ξ that W was not allowed to price higher than its predecessor did.
        terminal_weight: A terminal weight that holds on the whole stated set, in place of the estimate's own.
    """

    K: Array
    last: int
    tube: TubeDesign | HomotheticDesign | None = None
    weights: Array | None = None
    terminal: TerminalSets | None = None
    W: Array | None = None
    priced_plan: Array | None = None
    terminal_weight: Array | None = None
