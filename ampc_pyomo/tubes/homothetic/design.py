"""The invariant shape X₀ of Lorenzen et al.'s tube."""

from dataclasses import dataclass

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.design.candidates import slowest_pole
from ampc_pyomo.design.invariant_set import admissible_rows, maximal_invariant_set
from ampc_pyomo.errors import DesignError, NotApplicableError
from ampc_pyomo.geometry.vertices import enumerate_vertices
from ampc_pyomo.plant.family import Family, affine
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.solvers.supports import Supports

# The tube has a row of dual variables for each step, face and vertex, so it outgrows any solver quickly.
_MOST_FACES, _MOST_PAIRS = 40, 1500


@dataclass(frozen=True, eq=False)
class HomotheticDesign:
    """X₀ = {x : shape · x ≤ 1} with its ``corners``: within the limits, and Φ(θ) X₀ ⊕ W ⊆ rate · X₀."""

    K: Array
    shape: Array
    corners: Array
    vertices: Array
    rate: float


def homothetic_design(plant: ScaledPlant, family: Family, K: Array, solvers: Solvers) -> HomotheticDesign:
    """The maximal contractive set, at the first of some rising rates that leaves room for the disturbance."""
    assert family.vertices is not None
    closed_loops, pole = affine(family.A + family.B @ K, family.vertices), slowest_pole(family, K)
    rows, supports = admissible_rows(plant, K, far=2.0), Supports(solvers.lp)
    for rate in 1 - (1 - pole) * np.array([0.5, 0.2, 0.0]):
        try:
            X = maximal_invariant_set(rows, closed_loops, supports, _MOST_FACES, rate, plant.disturbance)
        except DesignError as error:
            cause = str(error)
            continue
        corners = enumerate_vertices(X.polytope, solvers.vertices)
        if len(corners) * len(X.rows) <= _MOST_PAIRS:
            return HomotheticDesign(K, X.rows, corners, family.vertices, float(rate))
        cause = f"the invariant set has {len(X.rows)} faces and {len(corners)} vertices, too many for its tube"
    raise NotApplicableError("controller.method", f"lorenzen has no tube here: {cause}; use adaptive")
