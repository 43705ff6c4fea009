"""A two-state controller's feasible region and predicted tube, as polygons."""

from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import AmpcError, InfeasibleError, SolverError
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.geometry.vertices import enumerate_vertices
from ampc_pyomo.study.case import Case

if TYPE_CHECKING:
    from ampc_pyomo.control.controller import Controller

# 32 rays, each ending within 1/128 of its length from the edge: about a line's width in the plot.
_RAYS_PER_SIDE = 8
_BISECTIONS = 7
# The window reaches this many times as far out as the start: on an open side, and at most on a limited one.
_OPEN_REACH, _FARTHEST_REACH = 3.0, 20.0


@dataclass(frozen=True, eq=False)
class Region:
    """Polygons with one vertex per row. ``outline`` lies inside the true region, and inside ``window``."""

    window: Array
    outline: Array
    tube: tuple[Array, ...]


def trace_region(case: Case, controller: "Controller", start: Array) -> Region:
    """The states from which problem P is feasible, found along rays as the region is convex, and the tube."""

    def feasible(x: Array) -> bool:
        try:
            controller.solve(x)
        except (InfeasibleError, SolverError):
            return False
        return True

    window = _window(case, start)
    inside = next(filter(feasible, (case.plant.x_operating, start)), None)
    outline = []
    if inside is not None:
        for end in _rim(window):
            near, far = inside, end
            if feasible(end):
                near = end
            else:
                for _ in range(_BISECTIONS):
                    middle = (near + far) / 2
                    near, far = (middle, far) if feasible(middle) else (near, middle)
            outline.append(near)
    tube: list[Array] = []
    with suppress(InfeasibleError, SolverError):
        for section in controller.solve(start).tube:
            with suppress(AmpcError):  # a section that is a mere point has no polygon
                tube.append(_polygon(section, window))
    return Region(window, np.reshape(outline, (-1, 2)), tuple(tube))


def _window(case: Case, start: Array) -> Array:
    """The lower and the upper corner of the box in which to look."""
    center = case.plant.x_operating
    limits = np.array(
        [case.limits.bounds.get(name, (None, None)) for name in case.plant.states], dtype=float
    ).T
    room, extent = np.abs(limits - center), np.abs(start - center)
    extent = np.where(extent > 0, extent, np.fmax(room[0], room[1]))
    extent = np.where(extent > 0, extent, 1.0)
    reach = np.where(np.isnan(room), _OPEN_REACH * extent, np.fmin(room, _FARTHEST_REACH * extent))
    return center + reach * [[-1], [1]]


def _rim(window: Array) -> Array:
    """Points around the window, anticlockwise."""
    (left, bottom), (right, top) = window
    corners = np.array([[left, bottom], [right, bottom], [right, top], [left, top]])
    sides = zip(corners, np.roll(corners, -1, axis=0), strict=True)
    return np.vstack([np.linspace(a, b, _RAYS_PER_SIDE, endpoint=False) for a, b in sides])


def _polygon(section: Polytope, window: Array) -> Array:
    """A section's vertices. It may be unbounded, so it is cut off well outside the window."""
    center, width = window.mean(axis=0), window[1] - window[0]
    frame = Polytope.box(-np.ones(2), np.ones(2))
    normals = np.vstack([section.normals * width, frame.normals])
    offsets = np.concatenate([section.offsets - section.normals @ center, frame.offsets])
    return center + width * enumerate_vertices(Polytope(normals, offsets))
