"""From setpoints to the steady move that problem P is drawn to."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array, as_array
from ampc_pyomo.blocks.problem.builder import Frame
from ampc_pyomo.blocks.problem.costs import Target
from ampc_pyomo.blocks.problem.prediction import Prediction
from ampc_pyomo.blocks.problem.prices import CHOICE_PRICE, REGULATION_PRICE, SETPOINT_PRICE
from ampc_pyomo.errors import InputError
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.plant.scaled import ScaledPlant

_REMOTE = 1e8  # setpoints further off, in typical sizes, only give a direction and would swamp the arithmetic
_NO_EFFECT = 1e-6  # a steady gain below this, in scaled units, cannot serve a setpoint


@dataclass(frozen=True, eq=False)
class Setpoints:
    """rows · (x, u) = values in scaled units, each row of unit length."""

    rows: Array
    values: Array


def scale_setpoints(given: Mapping[str, Any], plant: Plant, scaled: ScaledPlant) -> Setpoints:
    """Setpoints on named states, outputs or inputs, given in absolute units."""
    if not isinstance(given, Mapping):
        raise InputError("setpoint", f"give values by name, such as {{{plant.states[0]!r}: 1.0}}")
    signals = np.reshape([plant.signal(name, "setpoint") for name in given], (-1, len(plant.operating_point)))
    values = np.array([as_array(value, f"setpoint.{name}", ()) for name, value in given.items()])
    rows = np.insert(signals, [scaled.measured] * len(scaled.sources), 0.0, axis=1) * scaled.size
    lengths = np.maximum(np.linalg.norm(rows, axis=1), np.finfo(float).tiny)
    values = (values - signals @ plant.operating_point) / lengths
    return Setpoints(rows / lengths[:, None], values / max(1.0, np.abs(values).max(initial=0.0) / _REMOTE))


def steady_target(frame: Frame, prediction: Prediction, setpoints: Setpoints) -> Target:
    """Of the estimated plant's steady states within the limits, the nearest to the setpoints and then the cheapest.

    Soft limits count here too: a target beyond one would reward a plan for putting off its arrival.
    """
    plant, (n, m) = frame.plant, prediction.B.shape
    drive = np.column_stack([prediction.B, prediction.offset])
    states = np.linalg.solve(np.eye(n) - prediction.closed_loop, drive)  # as affine functions of the steady move
    inputs = frame.K @ states + np.eye(m, m + 1)
    # Where Q does not see a steady state, such as an integrator's, the operating point is preferred.
    stage = states.T @ (plant.Q + 1e-9 * frame.cost_size * np.eye(n)) @ states + inputs.T @ plant.R @ inputs
    move = -np.linalg.solve(stage[:m, :m], stage[:m, m])
    distance = (states.T @ states + inputs.T @ inputs)[:m, :m]
    weight = REGULATION_PRICE * distance
    if len(setpoints.values):
        reach = setpoints.rows @ np.vstack([states, inputs])
        left, gains, right = np.linalg.svd(reach[:, :m])
        rank = int((gains > _NO_EFFECT).sum())
        serving, free = right[:rank].T, right[rank:].T
        move = move + serving @ (left[:, :rank].T @ (setpoints.values - reach @ np.append(move, 1.0)) / gains[:rank])
        move = move - free @ np.linalg.solve(free.T @ stage[:m, :m] @ free, free.T @ stage[:m] @ np.append(move, 1.0))
        weight = SETPOINT_PRICE * (serving * gains[:rank] ** 2) @ serving.T
        weight += CHOICE_PRICE * free @ (free.T @ distance @ free) @ free.T
    rows = plant.limits.F @ states + plant.limits.G @ inputs
    allowed = Polytope(rows[:, :m], plant.limits.bound - rows[:, m])
    return Target(_nearest(allowed, move, weight), frame.cost_size * weight)


def _nearest(allowed: Polytope, move: Array, weight: Array) -> Array:
    """The allowed move nearest in ``weight``; the move itself if none is allowed."""
    if allowed.contains(move):
        return move
    values, vectors = np.linalg.eigh(weight)
    stretch = vectors / np.sqrt(np.maximum(values, 1e-14 * values[-1]))
    around = Polytope(allowed.normals @ stretch, allowed.offsets - allowed.normals @ move)
    nearest = move + stretch @ around.project(np.zeros(len(move)))
    return nearest if allowed.contains(nearest, 1e-6) else move
