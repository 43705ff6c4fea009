from itertools import combinations

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import minimize

from ampc_pyomo import DesignError
from ampc_pyomo.geometry.polytope import Polytope, fixed_normals
from ampc_pyomo.geometry.vertices import ENGINES, convex_hull, enumerate_vertices, volume


def round_polytope(seed, dimension):
    rng = np.random.default_rng(seed)
    normals = np.vstack([fixed_normals(dimension, diagonals=False), rng.normal(size=(6, dimension))])
    return Polytope(normals, np.linalg.norm(normals, axis=1) * rng.uniform(0.6, 1, len(normals)))


def by_brute_force(polytope):
    corners = []
    for rows in map(list, combinations(range(len(polytope.offsets)), polytope.dimension)):
        if abs(np.linalg.det(polytope.normals[rows])) > 1e-9:
            corners.append(np.linalg.solve(polytope.normals[rows], polytope.offsets[rows]))
    return np.array([corner for corner in corners if polytope.contains(corner)])


def distance(first, second):
    gaps = np.linalg.norm(first[:, None] - second, axis=2)
    return max(gaps.min(axis=0).max(), gaps.min(axis=1).max())


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(0, 10**6), st.integers(2, 4), st.sampled_from([1, 1e-3, 1e-8]), st.sampled_from([1, 1e-4, 1e-8]))
def test_both_engines_match_brute_force_on_tiny_thin_and_oblique_sets(seed, dimension, length, width):
    rng, polytope = np.random.default_rng(seed), round_polytope(seed, dimension)
    turn = np.linalg.qr(rng.normal(size=(dimension, dimension)))[0]
    squeeze, center = turn * [*[length] * (dimension - 1), min(width, length)], rng.uniform(-1, 1, dimension)
    normals = polytope.normals @ np.linalg.inv(squeeze)
    squeezed = Polytope(normals, polytope.offsets + normals @ center)
    for engine in ENGINES:
        found = np.linalg.solve(squeeze, (enumerate_vertices(squeezed, engine) - center).T).T
        assert distance(found, by_brute_force(polytope)) < 1e-4


@pytest.mark.parametrize("engine", ENGINES)
def test_a_point_and_a_segment_are_enclosed(engine):
    normals = fixed_normals(2, diagonals=True)
    for points in np.array([[[0.3, -0.2]]]), np.array([[[0.0, 0.1], [0.5, 0.6]]]):
        flat = Polytope(normals, (points[0] @ normals.T).max(axis=0))
        assert distance(enumerate_vertices(flat, engine), points[0]) < 1e-10


def test_empty_and_unbounded_sets_are_refused():
    normals = fixed_normals(2, diagonals=True)
    with pytest.raises(DesignError, match="empty"):
        enumerate_vertices(Polytope(normals, np.array([1, 1, 1, 1, -3, 1, 1, 1.0])))
    with pytest.raises(DesignError, match="unbounded"):
        enumerate_vertices(Polytope(normals[[0, 1, 4]], np.ones(3)))


def test_the_octagon_has_its_known_area_and_runs_anticlockwise():
    corners = enumerate_vertices(Polytope(fixed_normals(2, diagonals=True), np.ones(8)))
    x, y = corners.T
    assert (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2 == pytest.approx(8 * np.tan(np.pi / 8))
    assert volume(corners) == pytest.approx(8 * np.tan(np.pi / 8))


def test_a_hull_gives_back_its_corners():
    corners = by_brute_force(round_polytope(3, 3))
    assert distance(enumerate_vertices(convex_hull(np.vstack([corners, corners / 2]), "points")), corners) < 1e-7


@pytest.mark.parametrize("seed", range(5))
def test_projection_matches_a_general_optimiser(seed):
    polytope, point = round_polytope(seed, 3), 3 * np.random.default_rng(seed).normal(size=3)
    inside = {"type": "ineq", "fun": lambda x: polytope.offsets - polytope.normals @ x}
    expected = minimize(lambda x: (x - point) @ (x - point), np.zeros(3), constraints=inside, tol=1e-12).x
    assert polytope.project(point) == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("size", [1.0, 1e-6])
def test_a_polygon_from_a_point_inside_has_the_vertices_that_qhull_finds(size):
    random, normals = np.random.default_rng(0), fixed_normals(2, diagonals=True)
    for spread in (0.1, 0.1, 0.5, 0.9, 0.9):  # the wider ones have rows that are no edge
        center, lengths = random.normal(size=2), random.uniform(0.5, 2, 8)
        offsets = normals @ center + size * random.uniform(1 - spread, 1 + spread, 8)
        polygon = Polytope(normals * lengths[:, None], offsets * lengths)
        quick, usual = enumerate_vertices(polygon, inside=center), enumerate_vertices(polygon)
        first = np.abs(quick - usual[0]).sum(axis=1).argmin()
        assert np.roll(quick, -first, axis=0) == pytest.approx(usual, abs=1e-8 * size, rel=0)
