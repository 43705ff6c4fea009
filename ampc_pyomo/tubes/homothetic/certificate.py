"""The certificates of the homothetic tube: its shape X₀ is invariant, and its terminal weight bounds the cost."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy.spatial import HalfspaceIntersection

from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.tubes.certificates.algebra import Check, outside_hull, within
from ampc_pyomo.tubes.certificates.cost_bound import check_cost_bounds
from ampc_pyomo.tubes.certificates.invariance import check_invariant_set
from ampc_pyomo.tubes.certificates.parameter_cover import check_designed_for


def check_homothetic_tube(stated: ParameterSet, scaled: Any, design: Any) -> Iterator[Check]:
    tube = design.tube
    yield from check_designed_for(stated, scaled, design)
    if tube.shape.shape[1] == 1:
        vertices = 1 / np.array([tube.shape.max(axis=0), tube.shape.min(axis=0)])
    else:
        halfspaces = np.column_stack([tube.shape, -np.ones(len(tube.shape))])
        vertices = HalfspaceIntersection(halfspaces, np.zeros(tube.shape.shape[1])).intersections
    gaps = outside_hull(vertices, tube.corners), tube.corners @ tube.shape.T - 1
    yield within("Vertices of X₀", f"its {len(tube.corners)} vertices and its faces give the same set", *gaps)
    yield from check_invariant_set("X₀", tube.shape, min(tube.rate, 1.0), scaled, design.K, tube.vertices)
    yield from check_cost_bounds(scaled, design)
