"""Finding starts from which problem P is feasible. They form a convex set."""

from dataclasses import dataclass

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.cases.case import Case
from ampc_pyomo.control.controller import Controller
from ampc_pyomo.errors import SolverError

_BISECTIONS = 12  # an edge is found to 1/4096 of the way to the limits
_FARTHEST = 50.0  # typical sizes, where no limit ends a ray: a one-sided limit can make a size far too small
_DIRECTIONS, _SHORTEST = 20, 1e-3  # from an anchor on a limit, many directions lead straight out


@dataclass(frozen=True, eq=False)
class Edge:
    """A feasible state. If the solver failed on the way to it, the true edge may lie further out."""

    state: Array
    in_doubt: bool


def find_anchor(case: Case, controller: Controller) -> Array | None:
    """A feasible state to search from: the operating point, or else the case's own start."""
    own = [] if case.simulation is None else [case.simulation.start(case.plant)]
    return next((x for x in (case.plant.x_operating, *own) if _is_feasible(controller, x)), None)


def find_edge(controller: Controller, anchor: Array, random: np.random.Generator) -> Edge:
    """The last feasible measured state along a random ray from the anchor."""
    scaled, limits, n = controller.scaled, controller.scaled.limits, len(anchor)
    on_states = limits.hard & ~limits.G.any(axis=1)
    F = limits.F[on_states, :n]
    room = np.maximum(limits.bound[on_states] - F @ scaled.scale_state(anchor), 0.0)
    for direction in random.normal(size=(_DIRECTIONS, n)):
        direction /= np.abs(direction).max()
        approach = F @ direction
        length = (room[approach > 0] / approach[approach > 0]).min(initial=_FARTHEST)
        if length > _SHORTEST:
            break
    # The far end stays a last bisection short of the limit, so that rounding cannot put it beyond.
    near, far = anchor, anchor + (1 - 2.0**-_BISECTIONS) * length * direction * scaled.size[:n]
    verdicts = [_is_feasible(controller, far)]
    if verdicts[0]:
        return Edge(far, in_doubt=False)
    for _ in range(_BISECTIONS):
        middle = (near + far) / 2
        verdicts.append(_is_feasible(controller, middle))
        near, far = (middle, far) if verdicts[-1] else (near, middle)
    return Edge(near, in_doubt=None in verdicts)


def _is_feasible(controller: Controller, x: Array) -> bool | None:
    """None if the solver cannot tell."""
    try:
        return controller.covers(x)
    except SolverError:
        return None
