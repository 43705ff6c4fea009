"""A typical size for each state and input, which follows any change of units."""

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.limits import LimitRows

# A limit this many times more costly to reach than the typical one is there in name only, and sets no scale.
_REMOTE = 1e3


def typical_sizes(coupling: Array, rows: LimitRows, room: Array, weights: Array) -> Array:
    """One size per state and input: from its limits, else from its weight, else from the dynamics.

    Args:
        coupling: The magnitudes of [A B].
        room: How far each limit row lies from the operating point.
        weights: The diagonals of Q and R.
    """
    coefficients = np.hstack([rows.state, rows.input])
    single = (np.count_nonzero(coefficients, axis=1) == 1) & ~rows.previous.any(axis=1)
    sizes = np.array([_half_range(column[single], room[single]) for column in coefficients.T])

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


def _half_range(coefficients: Array, room: Array) -> float:
    """Half the span between a variable's limits, or the distance to its only one; 0 if it has none."""
    sides = [
        (room[side] / np.abs(coefficients[side])).min() for side in (coefficients > 0, coefficients < 0) if side.any()
    ]
    return float(np.mean(sides)) if sides else 0.0
