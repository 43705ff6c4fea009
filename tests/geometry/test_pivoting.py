"""The batched dual simplex method, against SciPy's linprog."""

import numpy as np
import pytest

from ampc_pyomo.geometry import pivoting
from ampc_pyomo.geometry.pivoting import by_pivoting
from ampc_pyomo.geometry.polytope import Polytope, fixed_normals
from tests.support import reach


def strips(seed, size, width):
    """The unit box, cut by strips around a point, one of them twice; and the axes and diagonals."""
    random, box = np.random.default_rng(seed), Polytope.box([-1] * size, [1] * size)
    rows, point = random.normal(size=(1 + seed, size)), random.uniform(-1, 1, size)
    rows = np.vstack([rows, -rows, rows[:1]])
    normals, offsets = np.vstack([box.normals, rows]), np.append(box.offsets, rows @ point + width)
    directions = fixed_normals(size, diagonals=size < 4)
    return Polytope(normals, offsets), directions, np.array([reach(normals, offsets, c) for c in directions])


@pytest.mark.parametrize(("seed", "size", "width"), [(0, 1, 0.1), (0, 2, 1e-6), (3, 2, 1e-5), (1, 3, 0.3), (7, 6, 0.5)])
def test_finds_each_maximum(seed, size, width):
    polytope, directions, expected = strips(seed, size, width)
    points, bounds, found = by_pivoting(polytope, directions, radius=1.0)
    assert found.all() and all(map(polytope.contains, points))
    assert bounds == pytest.approx(expected, abs=1e-7)
    assert (points * directions).sum(axis=1) == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("least_pivot", [0.5, 1e9])
def test_the_bounds_hold_where_the_pivots_go_wrong_or_stop(least_pivot, monkeypatch):
    monkeypatch.setattr(pivoting, "_LEAST_PIVOT", least_pivot)
    polytope, directions, expected = strips(5, 3, 0.2)
    _, bounds, found = by_pivoting(polytope, directions, radius=1.0)
    assert not found.all() and (bounds >= expected - 1e-9).all()
    assert bounds[found] == pytest.approx(expected[found], abs=1e-7)


def test_nothing_is_found_in_an_empty_polytope():
    polytope, directions, _ = strips(2, 2, 1e-6)
    assert not by_pivoting(Polytope(polytope.normals, polytope.offsets - 2e-6), directions, radius=1.0)[2].any()


def test_the_bounds_hold_with_inaccurate_inverses(monkeypatch):
    polytope, directions, expected = strips(5, 3, 0.2)
    exact = np.linalg.inv
    monkeypatch.setattr(np.linalg, "inv", lambda matrices: 0.99 * exact(matrices))
    assert (by_pivoting(polytope, directions, radius=1.0)[1] >= expected - 1e-9).all()
