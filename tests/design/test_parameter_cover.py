"""The weights with which a drifting set is followed."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.optimize import nnls

from ampc_pyomo import Limits, Parameter, ParameterSet, Plant
from ampc_pyomo.design import parameter_cover
from ampc_pyomo.design.parameter_cover import ParameterCover
from ampc_pyomo.geometry.vertices import enumerate_vertices
from ampc_pyomo.plant.scaled import scale_plant
from ampc_pyomo.tubes.certificates.algebra import outside_hull

TRAPEZIUM = [(-1, -1), (1, -0.4), (1, 0.5), (-1, 1)]
SETS = {
    "box": ParameterSet.box([[-1, 1]] * 3),
    "prism": ParameterSet.hull([[*corner, c] for corner, c in product(TRAPEZIUM, (-1, 1))]),
    "prism of four": ParameterSet.hull([[*corner, *c] for corner, *c in product(TRAPEZIUM, (-1, 1), (-1, 1))]),
}


def cover_of(name, drifting):
    count = SETS[name].dimension
    parameters = {f"p{k}": Parameter(offset=[0.01 * (k + 1)]) for k in range(count)}
    plant = Plant(["x"], ["u"], 0.5, 1, parameters, SETS[name], drift={f"p{k}": 0.03 for k in drifting})
    scaled = scale_plant(plant, Limits({"x": (-1, 1), "u": (-1, 1)}), np.eye(1), np.eye(1))
    return ParameterCover(scaled, scaled.prior.polytope, "qhull", needs_vertices=False), scaled


def shrinking(scaled, steps=8):
    """The offsets of a set that drifts and is cut at random, around a point that stays inside."""
    stated, random = scaled.prior.polytope, np.random.default_rng(0)
    offsets, inside = stated.offsets, random.uniform(-0.2, 0.2, stated.dimension)
    for _ in range(steps):
        least = stated.normals @ inside + 0.05
        cut = np.where(random.random(len(least)) < 0.5, least + random.uniform(0.5, 1) * (offsets - least), offsets)
        offsets = np.minimum(cut + np.abs(stated.normals) @ scaled.drift, stated.offsets)
        yield offsets, inside


@pytest.mark.parametrize(
    ("name", "drifting", "enumerations"),
    [
        ("box", [0, 1, 2], 0),
        ("box", [1], 1),
        ("prism", [2], 1),
        ("prism of four", [3], 1),
        ("prism of four", [2, 3], 1),
        ("prism", [0, 2], 5),
    ],
)
def test_each_step_ahead_gets_its_own_set_mixed_from_the_old_one_a_step_further(
    name, drifting, enumerations, monkeypatch
):
    (cover, scaled), calls = cover_of(name, drifting), []
    monkeypatch.setattr(parameter_cover, "enumerate_vertices", lambda *a: calls.append(a) or enumerate_vertices(*a))
    stated, old = scaled.prior.polytope, cover.first_weights(5, learns=True)
    for offsets, inside in shrinking(scaled):
        calls.clear()
        new = cover.follow(old, offsets, inside)
        assert (len(calls), new.shape) == (enumerations, old.shape)
        assert new.min() >= 0
        assert np.array_equal(new[-1], old[-1])
        for l in range(5):
            ahead = np.minimum(offsets + l * np.abs(stated.normals) @ scaled.drift, stated.offsets)
            exact, found = enumerate_vertices(replace(stated, offsets=ahead)), new[l, 0] @ cover.vertices
            assert max(outside_hull(exact, found), outside_hull(found, exact)) < 1e-8
            assert max(nnls(old[l + 1, 0].T, row)[1] for row in new[l, 0]) < 1e-9
        old = new


def test_saved_weights_that_are_no_products_are_still_followed():
    cover, scaled = cover_of("prism", [2])
    old = np.tile(np.eye(8)[[3, 0, 6, 1, 2, 7, 5, 4]], (4, 1, 1, 1))
    for offsets, inside in shrinking(scaled, 3):
        new = cover.follow(old, offsets, inside)
        assert max(nnls(old[l + 1, 0].T, row)[1] for l in range(3) for row in new[l, 0]) < 1e-9
        exact = enumerate_vertices(replace(scaled.prior.polytope, offsets=offsets))
        assert outside_hull(new[0, 0] @ cover.vertices, exact) < 1e-8
        old = new


@pytest.mark.parametrize(("name", "room"), [("box", 8), ("prism", 12), ("prism of four", 24)])
def test_a_learning_set_has_room_for_all_the_vertices_that_its_faces_can_have(name, room):
    cover = cover_of(name, [])[0]
    assert cover.first_weights(5, learns=True).shape == (1, 1, room, len(cover.vertices))
    assert cover.first_weights(5, learns=False).shape[2] == len(cover.vertices)
