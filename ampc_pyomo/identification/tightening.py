"""The case with its parameter set cut down to what a log allows."""

from dataclasses import replace

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.cases.case import Case
from ampc_pyomo.errors import DesignError, InputError
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.geometry.vertices import enumerate_vertices
from ampc_pyomo.identification.rounding import rounded_outward
from ampc_pyomo.plant.parameter_set import ParameterSet

# Beyond this many parameters a cut hull has more vertices than a case may hold.
_HULL_DIMENSION = 6


def tighten(case: Case, learned: ParameterSet, estimate: Array) -> tuple[Case | None, list[str]]:
    """The case with a set that holds ``learned`` and lies within the stated one, if any, and what to say of it."""
    plant, simulation, remarks = case.plant, case.simulation, []
    if not plant.parameters:
        return None, []
    if plant.drift.any():
        return None, ["The parameters drift, so the ranges hold at the log's end only and no tightened case is made."]
    narrower = _between(learned, plant.parameter_set)
    if narrower is None:
        return None, [
            "The ranges reach beyond the stated ball or hull, so a tightened case would claim less than this one "
            "and none is made. State the parameter set as bounds to get one."
        ]
    plant = replace(plant, parameter_set=narrower)
    if simulation is not None and not plant.parameter_set.contains(simulation.draw(case.plant, 1).parameters[0]):
        values = dict(zip(plant.parameters, estimate.tolist(), strict=True))
        simulation = replace(simulation, true_parameters=values, drift="none")
        remarks.append("The log rules out simulation.true_parameters, so the tightened case simulates the estimate.")
    return replace(case, plant=plant, simulation=simulation, source=None), remarks


def _between(learned: ParameterSet, stated: ParameterSet) -> ParameterSet | None:
    ends = np.array([rounded_outward(low, high) for low, high in learned.bounds])
    ends = np.clip(ends, stated.bounds[:, :1], stated.bounds[:, 1:])
    low, high = stated.to_unit(ends.T)
    faces = 2 * stated.dimension
    normals, offsets = stated.polytope.normals[faces:], stated.polytope.offsets[faces:]
    if stated.radius is not None:
        return ParameterSet.box(ends) if np.linalg.norm(np.maximum(-low, high)) <= 1 else None
    if (np.maximum(normals * low, normals * high).sum(axis=1) <= offsets).all():
        return ParameterSet.box(ends)
    if stated.dimension > _HULL_DIMENSION:
        return None
    try:
        cut = Polytope(stated.polytope.normals, np.concatenate([high, -low, offsets]))
        return ParameterSet.hull(stated.from_unit(enumerate_vertices(cut)))
    except (DesignError, InputError):  # too flat, or too many vertices
        return None
