"""The weights with which a drifting box is followed."""

import numpy as np
import pytest

from tests.support import tank


@pytest.mark.parametrize(("shrunk", "quick"), [([0], True), ([1, 3], True), ([0, 1], False)])
def test_all_steps_at_once_get_the_weights_of_one_step_at_a_time(shrunk, quick, monkeypatch):
    tube = tank(drift=[0.02, 0.02]).controller()._memory.tube
    cover, offsets, inside = tube.cover, tube.estimator.prior.offsets.copy(), np.zeros(2)
    offsets[shrunk] = 0.3
    weights = cover.follow(cover.first_weights(6, learns=True), offsets, inside)
    offsets[shrunk] = 0.1
    found = cover.follow(weights, offsets, inside)
    assert cover._along_edges(offsets[None], weights[:2])[1].all() == quick
    monkeypatch.setattr(cover, "_along_edges", lambda ahead, weights: (weights, np.zeros(len(ahead), dtype=bool)))
    assert found == pytest.approx(cover.follow(weights, offsets, inside), abs=1e-12)
    assert (found[0, 0] @ cover.vertices @ tube.estimator.prior.normals[:4].T).max(axis=0) == pytest.approx(offsets[:4])
