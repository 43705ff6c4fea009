"""A two-state controller's feasible region and predicted tube, as polygons."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.region import region_block
from ampc_pyomo.cases.case import Case
from ampc_pyomo.errors import AmpcError, InfeasibleError, SolverError
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.geometry.vertices import enumerate_vertices
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.solvers.repeated_lp import RepeatedLp

if TYPE_CHECKING:
    from ampc_pyomo.control.controller import Controller

# An edge is final once the region reaches no further beyond it than this share of the window: under a pixel.
# A circle needs some 130 linear programs for that.
_RESOLUTION = 2e-3
_MAX_PROGRAMS = 300
# The window reaches this many times as far out as the start: on an open side, and at most on a limited one.
_OPEN_REACH, _FARTHEST_REACH = 3.0, 20.0


@dataclass(frozen=True, eq=False)
class Region:
    """Polygons with one vertex per row. ``outline`` is cut off at ``window``, a box given by two corners."""

    window: Array
    outline: Array
    tube: tuple[Array, ...]


def has_region(case: Case) -> bool:
    """Whether the reading is a point in the plane of two states, and alone decides P."""
    plant = case.plant
    plain = isinstance(plant, Plant) and not plant.loads and case.settings.guarantee == "always"
    return plain and len(plant.states) == 2 and plant.sensors == plant.states


def trace_region(case: Case, controller: "Controller", start: Array) -> Region:
    """The states from which problem P is feasible with what is known now, and the tube from ``start``."""
    window, scaled = _window(case, start), controller.scaled
    center, reach = window.mean(axis=0), (window[1] - window[0]) / 2
    problem, middle = controller.block("problem", start), scaled.scale_state(center)
    block = region_block(problem, middle, scaled.scale_state(window[1]) - middle)
    outline = center + reach * _outline(RepeatedLp(block, block.point, controller.solvers.lp))
    tube: list[Array] = []
    with suppress(InfeasibleError, SolverError):
        for section in controller.solve(start).tube if len(outline) else ():
            with suppress(AmpcError):  # a section that is a mere point has no polygon
                tube.append(_polygon(section, window))
    return Region(window, outline, tuple(tube))


def _outline(lp: RepeatedLp) -> Array:
    """The region's vertices, anticlockwise. It is convex, so each edge is pushed out until it is a face."""
    direction = lp.block.direction
    first = (lp.solve(direction, axis) for axis in np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1]]))
    points, i = [point for point in first if point is not None], 0
    for _ in range(_MAX_PROGRAMS):
        if i == len(points):
            break
        edge, beyond = points[(i + 1) % len(points)] - points[i], None
        if (length := np.linalg.norm(edge)) > _RESOLUTION:
            normal = np.array([edge[1], -edge[0]]) / length
            beyond = lp.solve(direction, normal)
        if beyond is not None and normal @ (beyond - points[i]) > _RESOLUTION:
            points.insert(i + 1, beyond)
        else:
            i += 1
    return np.reshape(points, (-1, 2))


def _window(case: Case, start: Array) -> Array:
    """The lower and the upper corner of the box in which to look."""
    center = case.plant.x_operating
    hard = {name: pair for name, pair in case.limits.bounds.items() if name not in case.limits.soft}
    limits = np.array([hard.get(name, (None, None)) for name in case.plant.states], dtype=float).T
    room, extent = np.abs(limits - center), np.abs(start - center)
    extent = np.where(extent > 0, extent, np.fmax(room[0], room[1]))
    extent = np.where(extent > 0, extent, 1.0)
    reach = np.where(np.isnan(room), _OPEN_REACH * extent, np.fmin(room, _FARTHEST_REACH * extent))
    return center + reach * [[-1], [1]]


def _polygon(section: Polytope, window: Array) -> Array:
    """A section's vertices. It may be unbounded, so it is cut off well outside the window."""
    center, width = window.mean(axis=0), window[1] - window[0]
    frame = Polytope.box(-np.ones(2), np.ones(2))
    normals = np.vstack([section.normals * width, frame.normals])
    offsets = np.concatenate([section.offsets - section.normals @ center, frame.offsets])
    return center + width * enumerate_vertices(Polytope(normals, offsets))
