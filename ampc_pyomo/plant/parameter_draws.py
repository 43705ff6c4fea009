"""Drawing true parameters from the stated set."""

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.parameter_set import ParameterSet


def draw_parameters(stated: ParameterSet, random: np.random.Generator, vertex: bool) -> Array:
    """A point inside the set, or a vertex: for a ball, a point on its surface. A box's vertices are not listed."""
    if not stated.dimension:
        return np.zeros(0)
    direction = random.normal(size=stated.dimension)
    if stated.radius is not None:
        length = 1.0 if vertex else random.random() ** (1 / stated.dimension)
        return stated.from_unit(length * direction / np.linalg.norm(direction))
    if stated.points is None and stated.is_box:
        low, high = stated.bounds.T
        return np.where(direction > 0, high, low) if vertex else random.uniform(low, high)
    points = stated.vertices if stated.points is None else stated.points
    if vertex:
        return points[np.argmax(stated.to_unit(points) @ direction)]
    # A mix of all points would crowd the centre, so a simplex of them is picked.
    simplex = points[random.permutation(len(points))[: stated.dimension + 1]]
    return random.dirichlet(np.ones(len(simplex))) @ simplex
