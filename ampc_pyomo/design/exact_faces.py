"""Faces with which a tube on a known plant backs off little more than it must.

With the rows c, cΦ, …, cΦᵏ⁻¹ among its faces, a tube bounds a limit's row c by the first k terms of its exact ℓ₁
reach, plus the other faces' bound on cΦᵏ.
"""

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.design.multipliers import Multipliers
from ampc_pyomo.design.shape_search import Attempt, ShapeSearch
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.solvers.profile import Profile

_LENGTHS = (0, 1, 2, 3, 4, 6, 8, 11, 15, 20, 27, 36, 48)  # of the chains that are tried
_CLOSE = 1.05  # times the least bound that any of them gives
_NEGLIGIBLE = 1e-4  # of a limit's distance from the operating point
_MOST_FACES = 400


def with_exact_faces(search: ShapeSearch, plant: ScaledPlant, K: Array, attempt: Attempt, lp: Profile) -> Attempt:
    """The attempt with the shortest such chains that bring each hard limit close to its reach."""
    rows = attempt.shape[: len(attempt.shape) // 2]
    if attempt.rate >= 1 or not plant.limits.hard.any() or (settled := search.settled(rows)) is None:
        return attempt
    rows, limits, n = settled[1], plant.limits, len(plant.states)
    Φ, bounds = plant.terms[0, :, :n] + plant.terms[0, :, n:-1] @ K, Multipliers(np.vstack([rows, -rows]), lp)
    chains, seen = [rows], list[Array]()
    for c, room in zip((limits.F + limits.G @ K)[limits.hard], limits.room[limits.hard], strict=True):
        if any(np.array_equal(-c, other) for other in seen):
            continue
        seen.append(c)
        chain = [c]
        for _ in range(_LENGTHS[-1]):
            chain.append(chain[-1] @ Φ)
        images = np.array(chain)
        before = np.append(0.0, np.cumsum(plant.exposure(images) @ search.push))
        totals = before[list(_LENGTHS)] + bounds.of_rows(images[list(_LENGTHS)]).sum(axis=1)
        first = int(np.argmax(totals <= _CLOSE * totals.min() + _NEGLIGIBLE * room))
        length = min(_LENGTHS[first], _MOST_FACES // 2 - sum(map(len, chains)))
        if length > 0:
            left = totals[first] - before[:length]
            chains.append(images[:length][left > 0] / left[left > 0, None])
    longer = search.settled(np.vstack(chains)) if len(chains) > 1 else None
    best = (longer or settled)[0]
    return best if best.rate < 1 and best.usage <= _CLOSE * attempt.usage else attempt
