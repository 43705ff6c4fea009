"""A typical size for each state and input, which follows any change of units."""

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.limits import LimitRows

# A limit this many times more costly to reach than the typical one is there in name only, and sets no scale.
_REMOTE = 1e3
# People write 9999 or more for "no limit". A limit nearer than this, in their units, is always taken at its word.
_LARGE = 5e3
# Where even the nearest limit is this far, and the cost of reaching one is the square of this, none is meant.
_ALL_LARGE = 9e5
# Weights state a scale too. A limit is real if √weight · distance is within this factor of the others', or of 10.
_ALIKE = 10.0
# A slow or integrating state is taken to add up what drives it over this many steps.
_STEPS = 30


def typical_sizes(coupling: Array, rows: LimitRows, room: Array, weights: Array) -> Array:
    """One size per state and input: from its limits, else from its weight, else from the dynamics.

    A huge number that stands for "no limit" gives the sizes that no limit would. It is still imposed.

    Args:
        coupling: The magnitudes of [A B].
        room: How far each limit row lies from the operating point.
        weights: The diagonals of Q and R.
    """
    distances = _distances(rows, room)
    return _sizes(coupling, np.where(_meant(coupling, distances, np.sqrt(weights)), distances, np.inf), weights)


def version_1_sizes(coupling: Array, rows: LimitRows, room: Array, weights: Array) -> Array:
    """The sizes in which a controller saved in format 1 holds its design: every limit counts, however far."""
    return _sizes(coupling, _distances(rows, room), weights)


def _distances(rows: LimitRows, room: Array) -> Array:
    """How far each variable is from its upper limit (first row) and its lower one; infinite where it has none."""
    coefficients = np.hstack([rows.state, rows.input])
    single = (np.count_nonzero(coefficients, axis=1) == 1) & ~rows.previous.any(axis=1)
    sides = np.stack([coefficients[single], -coefficients[single]])
    ratios = np.divide(room[single, None], sides, out=np.full(sides.shape, np.inf), where=sides > 0)
    return ratios.min(axis=1, initial=np.inf)


def _meant(coupling: Array, distances: Array, price: Array) -> np.ndarray:
    """Which limits are real ones: the near, and then each that is in proportion to those found so far."""
    stated = np.isfinite(distances) & (distances > 0)
    meant = distances < _LARGE
    if stated.any() and not (meant & stated).any():
        nearest, costs = distances[stated].min(), np.where(stated, distances, 0.0) * price
        if min(nearest, costs.max()) > _ALL_LARGE:
            return meant
        meant |= distances == nearest
    while (stated & ~meant).any():
        known = np.where(meant, distances, 0.0).max(axis=0)
        cost, per_cost = (known * price).max(), 1 / np.where(price > 0, price, np.inf)
        reach = _reach(coupling, known)
        reach = np.where(reach > 0, reach, cost * per_cost)
        furthest = np.maximum(_REMOTE * reach, _ALIKE * max(cost, _ALIKE) * per_cost)
        if not (added := stated & ~meant & (distances <= furthest)).any():
            break
        meant |= added
    return meant


def _reach(coupling: Array, known: Array) -> Array:
    """How far each variable goes, given ``known`` for some: as far as it is driven, or as what it drives allows."""
    states, reach = len(coupling), known.copy()
    links = coupling * (1 - np.eye(*coupling.shape))
    gains = links / np.maximum(1 - coupling.diagonal(), 1 / _STEPS)[:, None]

    def driven() -> Array:
        return np.pad((gains * reach).max(axis=1), (0, len(reach) - states))

    def allowed() -> Array:
        effect = (links / np.where(reach > 0, reach, np.inf)[:states, None]).max(axis=0)
        return 1 / np.where(effect > 0, effect, np.inf)

    for _ in known:
        guess = np.where(reach > 0, 0.0, driven())
        if not guess.any() and not (guess := np.where(reach > 0, 0.0, allowed())).any():
            break
        reach += guess
    # One near limit says little of the other side: the operating point may lie close to it.
    return np.maximum(reach, np.where(driven() > 0, driven(), allowed()))


def _sizes(coupling: Array, distances: Array, weights: Array) -> Array:
    """Half the span between a variable's limits, or the distance to its only one; without any, a guess."""
    stated = np.isfinite(distances)
    sizes = np.where(stated, distances, 0.0).sum(axis=0) / np.maximum(stated.sum(axis=0), 1)

    price = np.sqrt(weights)
    costs = np.sort((sizes * price)[sizes * price > 0])
    typical = costs[(len(costs) - 1) // 2] if len(costs) else 1.0
    by_weight = typical / np.where(price > 0, price, np.inf)
    remote = (price > 0) & (sizes > _REMOTE * by_weight)
    sizes = np.where(sizes > 0, np.where(remote, _REMOTE * by_weight, sizes), by_weight)

    states = len(coupling)
    for _ in range(states):
        driven = (coupling * sizes).max(axis=1)
        effect = (coupling / np.where(sizes > 0, sizes, np.inf)[:states, None]).max(axis=0)[:states]
        guess = np.where(driven > 0, driven, 1 / np.where(effect > 0, effect, np.inf))
        sizes[:states] = np.where(sizes[:states] > 0, sizes[:states], guess)
    return np.where(sizes > 0, sizes, 1.0)
