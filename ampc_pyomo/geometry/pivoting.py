"""Many small LPs over one polytope at once, by the dual simplex method. A solver's setup alone takes longer."""

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.tolerances import FEASIBILITY, ZERO

_INSIDE = ZERO / 1000  # by how much a maximiser may break a row
_LEAST_PIVOT = ZERO


def by_pivoting(polytope: Polytope, directions: Array, radius: float) -> tuple[Array, Array, np.ndarray]:
    """A maximiser for each direction, a proven upper bound on its maximum, and whether the two agree.

    Each LP starts at its corner of the box |xᵢ| ≤ radius, which must hold the polytope, so no answer depends on what
    was asked before. For any y ≥ 0, c · x ≤ y · offsets + radius ‖c − yᵀ normals‖₁: the bound holds whatever the pivots
    did. Over an empty polytope nothing agrees.

    >>> triangle = Polytope(np.array([[-1.0, 0], [0, -1], [1, 1]]), np.array([0.0, 0, 1]))
    >>> by_pivoting(triangle, np.array([[1.0, 2]]), radius=5)
    (array([[0., 1.]]), array([2.]), array([ True]))
    """
    size, each = polytope.dimension, np.arange(len(directions))
    normals = np.concatenate([np.eye(size), -np.eye(size), polytope.normals])
    offsets = np.concatenate([np.full(2 * size, float(radius)), polytope.offsets])
    bases, costs = np.arange(size) + size * (directions < 0), directions[:, None]
    inverses = normals[bases]
    for left in reversed(range(10 + 5 * size)):
        points, y = (inverses @ offsets[bases, None])[:, :, 0], np.maximum((costs @ inverses)[:, 0], 0.0)
        excess = points.dot(normals.T) - offsets
        entering = excess.argmax(axis=1)
        outside = excess[each, entering] > _INSIDE
        if not left or not np.count_nonzero(outside):
            break
        shares = (normals[entering, None] @ inverses)[:, 0]
        ratios = np.where(shares > _LEAST_PIVOT, (y + _INSIDE) / np.maximum(shares, _LEAST_PIVOT), np.inf)
        leaving = ratios.argmin(axis=1)
        if not len(moving := (outside & (shares[each, leaving] > _LEAST_PIVOT)).nonzero()[0]):
            break
        bases[moving, leaving[moving]] = entering[moving]
        try:
            inverses = np.linalg.inv(normals[bases])
        except np.linalg.LinAlgError:
            return points, np.full(len(each), np.inf), np.zeros(len(each), dtype=bool)
    rest = directions - (y[:, None] @ normals[bases])[:, 0]
    bounds = np.add.reduce(y * offsets[bases] + radius * np.abs(rest), axis=1)
    gaps = bounds - np.add.reduce(directions * points, axis=1)
    return points, bounds, ~outside & (gaps <= FEASIBILITY / 100 * radius * np.add.reduce(np.abs(directions), axis=1))
