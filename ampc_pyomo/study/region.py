"""A two-state controller's feasible region and predicted tube, as polygons."""

import time
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
from scipy.spatial import ConvexHull, QhullError

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import AmpcError, InfeasibleError, SolverError
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.geometry.vertices import enumerate_vertices
from ampc_pyomo.solvers.profile import Profile, Solvers
from ampc_pyomo.study.case import Case

# Half of the problems tried are infeasible. Clarabel proves that, where others run out of time.
_TRACER = Profile("clarabel", "clarabel", time_limit=5.0)
# 32 rays, each ending within 1/128 of its length from the edge: about a line's width in the plot.
_RAYS_PER_SIDE = 8
_BISECTIONS = 7
# The window reaches this many times as far out as the start: on an open side, and at most on a limited one.
_OPEN_REACH, _FARTHEST_REACH = 3.0, 20.0


@dataclass(frozen=True, eq=False)
class Region:
    """Polygons with one vertex per row. ``outline`` lies inside the true region, and inside ``window``.

    It is ``coarse`` if time ran out before every ray had found the edge.
    """

    window: Array
    outline: Array
    coarse: bool
    tube: tuple[Array, ...]


def trace_region(case: Case, method: str, solvers: Solvers, start: Array, seconds: float = 20.0) -> Region:
    """The states from which problem P is feasible, found along rays as the region is convex, and the tube."""
    controller = case.controller(method, solvers=replace(solvers, problem=_TRACER))
    deadline = time.monotonic() + seconds

    def feasible(x: Array) -> bool:
        try:
            controller.solve(x)
        except (InfeasibleError, SolverError):
            return False
        return True

    window = _window(case, start)
    found = list(filter(feasible, (case.plant.x_operating, start)))
    # Each ray is (a feasible point, a point beyond, the next one to try), and all advance in turn.
    rays = [(found[0], end, end) for end in _rim(window)] if found else []
    coarse = False
    spread = sorted(range(len(rays)), key=lambda i: f"{i:08b}"[::-1])  # any first few lie all around
    for _, i in product(range(1 + _BISECTIONS), spread):
        near, far, trial = rays[i]
        if (near == far).all():
            continue
        if coarse := time.monotonic() >= deadline:
            break
        near, far = (trial, far) if feasible(trial) else (near, trial)
        rays[i] = near, far, (near + far) / 2
    tube: list[Array] = []
    with suppress(InfeasibleError, SolverError):
        for section in controller.solve(start).tube:
            with suppress(AmpcError):  # a section that is a mere point has no polygon
                tube.append(_polygon(section, window))
    return Region(window, _hull([*found, *(near for near, _, _ in rays)], window), coarse, tuple(tube))


def _hull(points: list[Array], window: Array) -> Array:
    stacked = np.unique(np.reshape(points, (-1, 2)), axis=0)
    with suppress(QhullError, ValueError):  # too few points for an area
        return stacked[ConvexHull((stacked - window[0]) / (window[1] - window[0])).vertices]
    return stacked


def _window(case: Case, start: Array) -> Array:
    """The lower and the upper corner of the box in which to look."""
    center = case.plant.x_operating
    limits = np.array([case.limits.bounds.get(name, (None, None)) for name in case.plant.states], dtype=float).T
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
