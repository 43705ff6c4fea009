"""Support values against SciPy, whichever way they are found."""

import numpy as np
import pytest

from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.solvers.backends.highs import Highs
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.supports import Supports
from tests.support import reach


def around_a_box(normals, offsets):
    box = Polytope.box([-2] * 3, [2] * 3)
    return Polytope(np.vstack([box.normals, normals]), np.append(box.offsets, offsets))


@pytest.mark.parametrize(
    ("solver", "count"), [("highs", 1), ("highs", 5), ("highs", 90), ("piqp", 5), ("scip_direct", 2)]
)
def test_a_polytope_that_turns_and_jumps(solver, count):
    random, supports = np.random.default_rng(0), Supports(Profile(solver, solver))
    normals, directions = random.normal(size=(12, 3)), random.normal(size=(count, 3))
    for change in (0, 1e-3, 0.3, 0.3, 1e-3, 2)[: 2 if count > 5 else None]:
        normals = normals + change * random.normal(size=normals.shape)
        directions = directions + change * random.normal(size=directions.shape)
        polytope = around_a_box(normals, np.ones(12))
        expected = [reach(polytope.normals, polytope.offsets, direction) for direction in directions]
        assert supports.values(polytope, directions) == pytest.approx(expected, abs=1e-7)
    assert supports.points(around_a_box(normals, np.full(12, -50)), directions) is None


def test_the_last_bases_spare_the_solver_just_while_they_are_optimal(monkeypatch):
    calls, solve = [], Highs.__call__
    monkeypatch.setattr(Highs, "__call__", lambda self, program: calls.append(1) or solve(self, program))
    supports, directions = Supports(Profile()), np.array([[1.0, 2, 3], [-1, -2, -3]])
    for cut, sign, total, expected in (
        (9, 1, 1, [12, 12]),
        (8, 1, 1, [12, 12]),
        (5, 1, 2, [11, 12]),
        (5, -1, 3, [12, 11]),
    ):
        assert supports.values(around_a_box([[1, 1, 1]], cut), sign * directions) == pytest.approx(expected)
        assert len(calls) == total
