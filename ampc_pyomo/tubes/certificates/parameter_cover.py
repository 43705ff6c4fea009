"""That the vertices at which a design is certified enclose the parameter set."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial import ConvexHull

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.tolerances import MAX_VERTICES
from ampc_pyomo.tubes.certificates.algebra import (
    TOLERANCE,
    Check,
    corners,
    furthest,
    mismatch,
    outside_hull,
    within,
)

_DIRECTIONS = 100  # along which a learned set's vertices are sought
_MOST_CORNERS = 1024  # of a box of many parameters, at each of which the cost bound takes an eigenvalue problem


def check_designed_for(stated: ParameterSet, scaled: Any, design: Any) -> Iterator[Check]:
    yield within("Gain", "the tube was designed for the gain in use", mismatch(design.tube.K, design.K))
    yield _check_stated_cover(stated, scaled.prior, design.tube.vertices)


def covered_vertices(design: Any) -> Array:
    """The vertices for which the design now claims to hold; of a box with too many, a sample."""
    if design.weights is None:
        return design.tube.vertices
    if design.tube.vertices is None:
        return corners(design.weights[-1] @ [1.0, -1.0], _MOST_CORNERS)
    return np.unique(design.weights[-1, 0], axis=0) @ design.tube.vertices


def _check_stated_cover(stated: ParameterSet, units: ParameterSet, vertices: Array | None) -> Check:
    """``vertices`` are in the unit coordinates of ``units``. None stands for the unit box."""
    ends = units.to_unit(stated.bounds.T).T
    if vertices is None:
        return within("Parameter set", "the unit box encloses the stated set", np.abs(ends) - 1)
    if stated.points is not None:
        gap = outside_hull(units.to_unit(stated.points), vertices)
    else:
        gap = outside_hull(corners(ends, MAX_VERTICES), vertices)
        if gap > TOLERANCE and stated.radius and stated.dimension > 1:
            facets = ConvexHull(stated.to_unit(units.from_unit(vertices))).equations
            gap = 1 + facets[:, -1].max()
        elif gap > TOLERANCE and not stated.is_box:
            gap = outside_hull(units.to_unit(stated.from_unit(_extremes(stated))), vertices)
    return within("Parameter set", f"the design's {len(vertices)} vertices enclose the stated set", gap)


def check_mixes(design: Any, learned: ParameterSet) -> Check:
    """Problem P mixes its multipliers from the stated vertices' with ``design.weights``."""
    weights, vertices, points = design.weights, design.tube.vertices, _extremes(learned)
    if vertices is None:
        upper, lower = np.moveaxis(weights @ [1.0, -1.0], -1, 0)
        gaps = [points.max(axis=0) - upper, lower - points.min(axis=0)]
    else:
        gaps = [outside_hull(points, mixes @ vertices) for mixes in np.unique(weights[:, 0], axis=0)]
    claim = "the vertices in use are convex mixes of those, and enclose the present set"
    return within("Mixed vertices", claim, -weights, np.abs(weights.sum(axis=-1) - 1), *gaps)


def _extremes(parameters: ParameterSet) -> Array:
    """Vertices of the set's polytope, in unit coordinates: the furthest along each axis and many other directions."""
    axes, polytope = np.eye(parameters.dimension), parameters.polytope
    if not len(axes):
        return np.zeros((1, 0))
    directions = np.vstack([axes, -axes, np.random.default_rng(0).normal(size=(_DIRECTIONS, len(axes)))])
    return np.unique(furthest(polytope.normals, polytope.offsets, directions), axis=0)
