"""The states at which some of a model's signals have given values."""

from collections.abc import Sequence

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.dae.dynamics import solve_each
from ampc_pyomo.plant.nonlinear.motion import Motion

_INDEPENDENT = 1e-6  # the least share of a signal's slopes that earlier signals must leave unexplained
_CONVERGED = 1e-10  # of each state's scale
_STEPS, _HALVINGS = 50, 20


def signals(motion: Motion, points: Array) -> tuple[Array, Array]:
    """The plant's variables and then its states' rates per sample, with their slopes along the scaled states."""
    n, (levels, slopes) = len(motion.scale), motion.sloped_levels(points)
    own = np.broadcast_to(np.eye(n), (len(points), n, n))
    slopes = np.concatenate([own, slopes[:, n:, :n], slopes[:, :n, :n]], axis=1) * motion.scale
    return np.hstack([points[:, :n], levels[:, n:], levels[:, :n]]), slopes


def independent(motion: Motion, point: Array, candidates: Sequence[int]) -> list[int]:
    """The places among some ``signals`` of those that each say something new about the states near a point."""
    slopes, chosen, basis = signals(motion, point[None])[1][0], [], np.zeros((0, len(motion.scale)))
    for place, row in enumerate(slopes[list(candidates)]):
        left = row - basis.T @ (basis @ row)
        if np.linalg.norm(left) > _INDEPENDENT * np.linalg.norm(row):
            chosen.append(place)
            basis = np.vstack([basis, left / np.linalg.norm(left)])
    return chosen


def matched(motion: Motion, points: Array, rows: Sequence[int], wanted: Array) -> Array:
    """The states, by Newton's method from those of ``points``, at which these ``signals`` are as wanted; else NaN."""
    n, points, rows = len(motion.scale), points.copy(), list(rows)
    with np.errstate(all="ignore"):
        for _ in range(_STEPS):
            values, slopes = (part[:, rows] for part in signals(motion, points))
            step = solve_each(slopes, (wanted - values)[:, :, None])[:, :, 0]
            length = np.abs(step).max(axis=1)
            moving = length > _CONVERGED * (1 + np.abs(points[:, :n] / motion.scale).max(axis=1))
            trial = points.copy()
            for _ in range(_HALVINGS):  # until the next step exists, and would be shorter
                trial[:, :n] = points[:, :n] + motion.scale * step
                there, tangents = (part[:, rows] for part in signals(motion, trial))
                following, onward = (solve_each(each, (wanted - there)[:, :, None]) for each in (slopes, tangents))
                better = (np.abs(following).max(axis=(1, 2)) < length) & np.isfinite(onward).all(axis=(1, 2))
                if not (worse := moving & ~better).any():
                    break
                step[worse] /= 2
            points = trial
            if not moving.any():
                break
    return np.where(moving[:, None], np.nan, points[:, :n])
