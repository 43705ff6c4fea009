"""Many small LPs at once, over polytopes whose faces come in parallel pairs.

On {ξ : |Aξ − middle| ≤ radius}, every y with yᵀA = c proves c·ξ ≤ y·middle + |y|·radius. So any square set of rows
is a dual feasible basis, whatever c is. The dual simplex method can start from the last basis, and may stop at any
time with a valid bound. One call of a general solver costs more than a hundred of these LPs solved together.
"""

from contextlib import suppress

import numpy as np

from ampc_pyomo.arrays import Array, Indices

_INSIDE = 1e-10  # how far a vertex may lie outside a slab and count as feasible
_PIVOT = 1e-9  # a smaller pivot would spoil the inverse
_LARGEST_INVERSE = 1e6  # a basis that is worse conditioned is no place to start from


class SlabPrograms:
    """One LP per row of ``middle`` and ``radius``, on the polytope with normals ``normals[owner]``.

    Each polytope's first rows are the identity, so that they bound it by a box. ``owner`` must be sorted.

    >>> normals = np.array([[[1.0, 0], [0, 1], [1, 1]]])
    >>> programs = SlabPrograms(normals, np.array([0]), np.zeros((1, 3)), np.ones((1, 3)))
    >>> programs.maximise(np.array([0]), np.array([[2.0, 1.0]]))
    (array([2.]), array([[1., 0.]]))
    """

    def __init__(self, normals: Array, owner: Indices, middle: Array, radius: Array) -> None:
        count, size = len(owner), normals.shape[2]
        self._normals, self._owner, self._middle, self._radius = normals, owner, middle, radius
        self.bases = np.tile(np.arange(size), (count, 1))
        self.multipliers = np.zeros((count, size))
        self._inverses, self._started = np.empty((count, size, size)), np.zeros(count, dtype=bool)
        self._first = np.eye(size)[None], np.zeros(count, dtype=np.intp)

    def start_from(self, bases: Indices, chosen: Indices) -> None:
        """Start each LP from the basis ``chosen`` among ``bases``: polytopes × any number × rows, counted flat."""
        size = bases.shape[2]
        with suppress(np.linalg.LinAlgError):  # then they start from the box
            inverses = np.linalg.inv(self._normals[np.arange(len(bases))[:, None, None], bases]).reshape(-1, size, size)
            unsound = ~(np.abs(inverses).max(axis=(1, 2)) < _LARGEST_INVERSE)
            inverses[unsound] = np.eye(size)
            self.bases = np.where(unsound[:, None], np.arange(size), bases.reshape(-1, size))[chosen]
            self._first = inverses, chosen

    def maximise(self, which: Indices, directions: Array, enough: Array | None = None) -> tuple[Array, Array]:
        """Proven upper bounds on direction · ξ for the LPs ``which``, in rising order, and points that attain them.

        An LP stops once its bound is below ``enough``, and its point may then lie outside the polytope.
        """
        size = directions.shape[1]
        fresh = which[~self._started[which]]
        self._inverses[fresh], self._started[fresh] = self._first[0][self._first[1][fresh]], True
        points = np.empty_like(directions)
        self._pivot(which, directions, np.full(len(which), -np.inf) if enough is None else enough, points)
        y, bases, rows = self.multipliers[which], self.bases[which], which[:, None]
        bounds = (y * self._middle[rows, bases] + np.abs(y) * self._radius[rows, bases]).sum(axis=1)
        # Whatever rounding has left of yᵀA = c is bounded on the box.
        left = directions - (y[:, None] @ self._normals[self._owner[rows], bases])[:, 0]
        reach = np.abs(self._middle[which, :size]) + self._radius[which, :size]
        return bounds + (np.abs(left) * reach).sum(axis=1), points

    def _pivot(self, which: Indices, directions: Array, enough: Array, points: Array) -> None:
        """Barrodale and Roberts's long steps: a pivot passes every multiplier that may change its sign."""
        normals, size = self._normals, directions.shape[1]
        place, bases, inverses = np.arange(len(which)), self.bases[which], self._inverses[which]
        middle, radius, owner = self._middle[which], self._radius[which], self._owner[which]
        y = (directions[:, None] @ inverses)[:, 0]
        sides = np.where(y < 0, -1.0, 1.0)
        stuck = np.zeros(len(which), dtype=bool)
        for left in range(10 * size + 20, -1, -1):
            each = np.arange(len(place))
            widths = radius[each[:, None], bases]
            levels = middle[each[:, None], bases] + sides * widths
            vertices = (inverses @ levels[:, :, None])[:, :, 0]
            off = _products(normals, owner, vertices) - middle
            outside = np.abs(off) - radius
            outside[each[:, None], bases] = 0.0
            entering = outside.argmax(axis=1)
            excess = outside[each, entering]
            done = stuck | (excess <= _INSIDE) | ((y * levels).sum(axis=1) < enough) | (left == 0)
            sign = np.sign(off[each, entering])
            if done.any():
                rows, going = which[place[done]], ~done
                points[place[done]] = vertices[done]
                self.bases[rows], self._inverses[rows], self.multipliers[rows] = bases[done], inverses[done], y[done]
                if done.all():
                    return
                place, bases, inverses, y, sides = place[going], bases[going], inverses[going], y[going], sides[going]
                middle, radius, owner, enough = middle[going], radius[going], owner[going], enough[going]
                widths, entering, excess, sign = widths[going], entering[going], excess[going], sign[going]
                each = each[: len(place)]
            row = (normals[owner, entering][:, None] @ inverses)[:, 0]
            falls = sign[:, None] * row * sides
            blocks = falls > _PIVOT
            steps = np.where(blocks, np.abs(y) / np.where(blocks, falls, 1.0), np.inf)
            order = steps.argsort(axis=1)
            gained = np.where(blocks, 2 * widths * falls, 0.0)[each[:, None], order].cumsum(axis=1)
            passed = np.minimum((gained < excess[:, None]).sum(axis=1), blocks.sum(axis=1) - 1)
            leaving = order[each, passed]
            if (stuck := passed < 0).any():  # the polytope is empty, or all but so: exchange a row for itself
                entering[stuck], sign[stuck] = bases[stuck, leaving[stuck]], sides[stuck, leaving[stuck]]
                row[stuck] = np.arange(size) == leaving[stuck, None]
            sides[each[:, None], order] *= np.where(np.arange(size) < passed[:, None], -1.0, 1.0)
            sides[each, leaving], bases[each, leaving] = sign, entering
            pivots = row[each, leaving]
            row[each, leaving] -= 1.0
            row /= pivots[:, None]
            inverses -= inverses[each, :, leaving][:, :, None] * row[:, None]
            y -= y[each, leaving][:, None] * row


def _products(normals: Array, owner: Indices, points: Array) -> Array:
    """Each point times the normals of its own polytope."""
    if owner[0] == owner[-1]:
        return points @ normals[owner[0]].T
    products, starts = (
        np.empty((len(points), normals.shape[1])),
        owner.searchsorted(np.arange(len(normals) + 1)).tolist(),
    )
    for own, first, last in zip(normals, starts, starts[1:], strict=False):
        if first < last:
            products[first:last] = points[first:last] @ own.T
    return products
