"""Keeping the number of a zonotope's generators bounded."""

import numpy as np

from ampc_pyomo.arrays import Array


def partly_boxed(generators: Array, kept: int, widths: Array) -> Array:
    """Generators of a zonotope around this one: ``kept`` of its own, and a box for the rest (Girard, 2005).

    Those nearest to an axis are boxed, with each row measured in its entry of ``widths``.
    """
    sizes = np.abs(generators)
    shares = sizes / widths[:, None]
    order = np.argsort(shares.max(axis=0) - shares.sum(axis=0), kind="stable")
    rest = sizes[:, order[kept:]].sum(axis=1)
    return np.hstack([generators[:, order[:kept]], np.diag(rest)[:, rest > 0]])
