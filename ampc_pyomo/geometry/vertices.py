"""From inequalities to vertices and back.

Learned parameter sets become tiny, thin and oblique. Qhull refuses flat sets and floating-point cddlib fails
silently on small ones, so each set is first mapped to coordinates in which it is round.
"""

from itertools import product

import highspy
import numpy as np
from scipy.spatial import ConvexHull, HalfspaceIntersection, QhullError

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import DesignError, InputError
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.geometry.quiet_highs import quiet_highs
from ampc_pyomo.tolerances import MAX_VERTICES, THICKNESS

ENGINES = ("qhull", "cdd")
# A flat set is thickened to this fraction of its distance from the origin: a few hundred rounding errors.
_RESOLUTION = 1e-13
# In round coordinates, points closer than this are one vertex.
_SAME = 1e-9
_LEAST_TURN = 0.01  # the sine of the angle between two rows whose meeting point is still accurate
# Qhull's time on a hull grows with the points' number to the power of half the dimension.
_MAX_HULL_WORK = 1e9


def enumerate_vertices(polytope: Polytope, engine: str = "qhull", inside: Array | None = None) -> Array:
    """The vertices of a bounded polytope, one per row; in the plane they run anticlockwise.

    Args:
        engine: ``"qhull"``, or ``"cdd"`` with the extra of that name.
        inside: A point thought to lie strictly inside, which saves a linear program. In the plane, Qhull is then
            asked only if some row is no edge.

    >>> len(enumerate_vertices(Polytope.box([0, 0], [1, 1e-9])))
    4
    """
    if polytope.dimension == 0:
        return np.zeros((1, 0))
    planar = engine == "qhull" and polytope.dimension == 2 and len(polytope.offsets) > 4
    if planar and inside is not None and (points := _polygon(polytope, inside)) is not None:
        return points
    lengths = np.linalg.norm(polytope.normals, axis=1)
    real = lengths > 0
    normals, offsets = polytope.normals[real] / lengths[real, None], polytope.offsets[real] / lengths[real]
    if (np.count_nonzero(normals, axis=1) == 1).all():
        return _corners(normals, offsets)
    if inside is None or (offsets - normals @ inside).min() < 1e3 * _RESOLUTION * np.abs(offsets).max():
        inside, offsets = _interior(normals, offsets)
    center, stretch = _rounding(normals, offsets, inside)
    rows = (normals @ stretch) / (offsets - normals @ center)[:, None]
    points = _by_cdd(rows) if engine == "cdd" else _by_qhull(rows)
    if len(points) <= polytope.dimension or not np.abs((points @ rows.T).max(axis=1) - 1).max() < 1e-6:
        raise DesignError(f"{engine} found no trustworthy vertices; choose another engine in solvers.yaml")
    _, first = np.unique(np.round(points / _SAME) + 0.0, axis=0, return_index=True)
    points = points[first]
    if polytope.dimension == 2:
        points = points[np.argsort(np.sign(np.linalg.det(stretch)) * np.arctan2(points[:, 1], points[:, 0]))]
    return center + points @ stretch.T


def convex_hull(points: Array, field: str) -> Polytope:
    """The facets around some points of size about 1. A flat hull is thickened."""
    dimension = points.shape[1]
    if dimension == 0:
        return Polytope(np.zeros((0, 0)), np.zeros(0))
    _, spread, axes = np.linalg.svd(points - points.mean(axis=0))
    rank = int((spread > THICKNESS).sum())
    if len(points) > rank + 1 and float(len(points)) ** (rank // 2) > _MAX_HULL_WORK:
        raise InputError(field, "has too many points for its dimension; give bounds in their place")
    whitening = axes[:rank] / spread[:rank, None]
    facets = np.array([[1.0], [-1.0]])[: 2 * rank, :rank]
    if rank > 1:
        equations = ConvexHull(points @ whitening.T).equations[:, :-1]
        facets = equations[np.unique(np.round(equations, 12) + 0.0, axis=0, return_index=True)[1]]
    if len(facets) > MAX_VERTICES:
        raise InputError(field, f"their hull has over {MAX_VERTICES} facets; give fewer points, or bounds")
    normals = np.vstack([facets @ whitening, axes[rank:], -axes[rank:]])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    thickening = THICKNESS * (np.arange(len(normals)) >= len(facets))
    return Polytope(normals, (points @ normals.T).max(axis=0) + thickening)


def volume(vertices: Array) -> float:
    """The volume of the hull of some vertices, however thin it is."""
    whitened, spread, _ = np.linalg.svd(vertices - vertices.mean(axis=0), full_matrices=False)
    if len(vertices) <= vertices.shape[1] or spread.min() <= 0:
        return 0.0
    unit = np.ptp(whitened) if vertices.shape[1] == 1 else ConvexHull(whitened).volume
    return float(unit * spread.prod())


def _corners(normals: Array, offsets: Array) -> Array:
    """The vertices of a box."""
    upper = np.where(normals > 0, offsets[:, None], np.inf).min(axis=0)
    lower = -np.where(normals < 0, offsets[:, None], np.inf).min(axis=0)
    if not np.isfinite(upper - lower).all() or (lower > upper).any():
        raise DesignError("an empty or unbounded set has no vertices")
    if 2 ** len(upper) > MAX_VERTICES:
        raise DesignError(f"a box in {len(upper)} dimensions has more than {MAX_VERTICES} vertices")
    corners = np.array(list(product(*zip(lower, upper, strict=True))))
    return corners[[0, 2, 3, 1]] if len(upper) == 2 else corners


def _polygon(polytope: Polytope, near: Array) -> Array | None:
    """Where each row meets the next one round, provided that each gives an edge and no corner is all but flat."""
    order = np.arctan2(polytope.normals[:, 1], polytope.normals[:, 0]).argsort()
    following = np.arange(1 - len(order), 1)
    rows, sides = polytope.normals[order].dot([1, 1j]), (polytope.offsets - polytope.normals.dot(near))[order]
    turns = rows.conj() * rows[following]
    if not (turns.imag > _LEAST_TURN * abs(turns)).all():
        return None
    corners = 1j * (rows * sides[following] - rows[following] * sides) / turns.imag
    edges = ((corners[following] - corners) * (abs(rows) / rows)[following]).imag
    if not edges.min() > max(_SAME * edges.max(), _RESOLUTION * np.abs(polytope.offsets).max()):
        return None
    return near + corners.view(float).reshape(-1, 2)


def _interior(normals: Array, offsets: Array) -> tuple[Array, Array]:
    """A point strictly inside, and the offsets, raised if the set is flat.

    Nearly parallel rows are first spread apart. Each round zooms in on the last centre, to see below the LP
    solver's tolerance.
    """
    basis, spread, axes = np.linalg.svd(normals, full_matrices=False)
    if len(spread) < normals.shape[1] or spread[-1] <= 1e-15 * spread[0]:
        raise DesignError("an unbounded set has no vertices")
    lengths = np.linalg.norm(basis, axis=1)
    point, slack, zoom = np.zeros(len(spread)), offsets, float(np.abs(offsets / lengths).max()) or 1.0
    floor = _RESOLUTION * (float(np.abs(offsets).max()) or 1.0)
    for _ in range(4):
        step = _chebyshev_center(basis / lengths[:, None], np.minimum(slack / lengths / zoom, 1e8))
        point = point + zoom * axes.T @ (step / spread)
        slack = offsets - normals @ point
        depth = (slack / lengths).min() / zoom
        if depth > 1e-6 and slack.min() > floor:
            return point, offsets
        if depth < -1e-5 and slack.min() < -1e3 * floor:
            raise DesignError("an empty set has no vertices")
        zoom *= 1e-4
    return point, offsets + max(floor - slack.min(), 0.0)


def _chebyshev_center(normals: Array, offsets: Array) -> Array:
    rows, columns = len(normals), normals.shape[1] + 1
    highs = quiet_highs()
    highs.setOptionValue("time_limit", 10.0)
    highs.setOptionValue("primal_feasibility_tolerance", 1e-10)
    highs.setOptionValue("dual_feasibility_tolerance", 1e-10)
    highs.addVars(columns, np.full(columns, -np.inf), np.append(np.full(columns - 1, np.inf), 1e3))
    highs.changeColCost(columns - 1, -1.0)
    entries = np.column_stack([normals, np.ones(rows)]).ravel()
    starts, index = (
        np.arange(rows, dtype=np.int32) * columns,
        np.tile(np.arange(columns, dtype=np.int32), rows),
    )
    highs.addRows(rows, np.full(rows, -np.inf), offsets, len(entries), starts, index, entries)
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        raise DesignError("no point inside the set was found")
    return np.array(highs.getSolution().col_value[:-1])


def _rounding(normals: Array, offsets: Array, point: Array) -> tuple[Array, Array]:
    """A point near the analytic centre, and the map from the unit ball to the Dikin ellipsoid there."""
    for _ in range(200):
        basis, spread, axes = np.linalg.svd(normals / (offsets - normals @ point)[:, None], full_matrices=False)
        if len(spread) < len(point) or spread[-1] <= 1e-16 * spread[0]:
            break
        newton = -basis.sum(axis=0)
        decrement = np.linalg.norm(newton)
        if decrement < 0.5:
            return point, axes.T / spread
        point = point + axes.T @ (newton / spread) / (1 + (basis @ newton).max(initial=0.0))
    raise DesignError("an unbounded set has no vertices")


def _by_qhull(rows: Array) -> Array:
    try:
        halfspaces = np.column_stack([rows, -np.ones(len(rows))])
        return HalfspaceIntersection(halfspaces, np.zeros(rows.shape[1])).intersections
    except QhullError:
        return rows[:0]


def _by_cdd(rows: Array) -> Array:
    try:
        import cdd
    except ImportError:
        raise InputError("vertices", "cdd is not installed; install the extra `cdd`, or choose qhull") from None
    # Starting from a simplex around the set keeps cddlib's intermediate polyhedra bounded and well conditioned.
    dimension = rows.shape[1]
    simplex = np.vstack([np.eye(dimension), -np.ones(dimension) / np.sqrt(dimension)]) / (4 * len(rows))
    table = np.insert(-np.vstack([simplex, rows]), 0, 1.0, axis=1).tolist()
    try:
        matrix = cdd.matrix_from_array(table, rep_type=cdd.RepType.INEQUALITY)
        polyhedron = cdd.polyhedron_from_matrix(matrix, row_order=cdd.RowOrderType.MIN_INDEX)
        points = np.array(cdd.copy_generators(polyhedron).array)[:, 1:]
        facets = ConvexHull(points).equations
    except (RuntimeError, IndexError, ValueError):
        return rows[:0]
    # A lost vertex shows as a facet that is none of the rows.
    gaps = np.abs((facets[:, :-1] / -facets[:, -1:])[:, None] - rows).max(axis=2).min(axis=1)
    return points if gaps.max() < 1e-4 else rows[:0]
