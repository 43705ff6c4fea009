"""From setpoints to the steady correction that problem P is drawn to."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ampc_pyomo.arrays import Array, square_root
from ampc_pyomo.blocks.problem.builder import Frame
from ampc_pyomo.blocks.problem.costs import Target
from ampc_pyomo.blocks.problem.prediction import Prediction
from ampc_pyomo.blocks.problem.prices import CHOICE_PRICE, REGULATION_PRICE, SETPOINT_PRICE
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.plant.scaled import ScaledPlant

_REMOTE = 1e8  # setpoints further off, in typical sizes, only give a direction and would swamp the arithmetic
_FAINT = 1e-6  # of the weight on moves: it settles where spare inputs without a weight of their own come to rest
_NO_EFFECT = 1e-6  # a steady gain below this, in scaled units, cannot serve a setpoint


@dataclass(frozen=True, eq=False)
class Setpoints:
    """rows · (x, u) = values in scaled units, each row of unit length.

    The first ``manual`` of them are inputs that the operator holds, and outrank the others. With ``regulates``, what Q
    weighs is held at the operating point wherever setpoints leave that free, so that a load leaves no offset.
    """

    rows: Array
    values: Array
    manual: int = 0
    regulates: bool = False


def scale_setpoints(
    given: Mapping[str, float], manual: Mapping[str, float], plant: Plant, scaled: ScaledPlant
) -> Setpoints:
    """Setpoints on named states, outputs or inputs, and manual inputs, given in absolute units."""
    named = {**manual, **{name: value for name, value in given.items() if name not in manual}}
    signals = np.reshape([plant.signal(name, "setpoint") for name in named], (-1, len(plant.operating_point)))
    rows = np.insert(signals, [len(plant.states)] * (len(scaled.states) - len(plant.states)), 0.0, axis=1) * scaled.size
    lengths = np.maximum(np.linalg.norm(rows, axis=1), np.finfo(float).tiny)
    values = (np.array(list(named.values())) - signals @ plant.operating_point) / lengths
    values[len(manual) :] /= max(1.0, np.abs(values).max(initial=0.0) / _REMOTE)
    return Setpoints(rows / lengths[:, None], values, len(manual), bool(plant.loads))


def steady_states(frame: Frame, prediction: Prediction) -> Array:
    """The estimated plant's steady (x, u), as an affine function of the steady correction."""
    n, m = prediction.B.shape
    states = np.linalg.solve(np.eye(n) - prediction.closed_loop, np.column_stack([prediction.B, prediction.offset]))
    return np.vstack([states, frame.K @ states + np.eye(m, m + 1)])


def steady_target(frame: Frame, prediction: Prediction, setpoints: Setpoints) -> Target:
    """Of the estimated plant's steady states within the limits, the nearest to the setpoints and then the cheapest.

    Soft limits count here too: a target beyond one would reward a plan for putting off its arrival.
    """
    plant, (n, m), steady = frame.plant, prediction.B.shape, steady_states(frame, prediction)
    states, inputs = steady[:n], steady[n:]
    # Where the weights do not see a steady state, such as an integrator's, the operating point is preferred.
    R = plant.R if frame.S is None else plant.R + _FAINT * frame.S
    stage = states.T @ (plant.Q + 1e-9 * frame.cost_size * np.eye(n)) @ states + inputs.T @ R @ inputs
    correction, free, weight = -np.linalg.solve(stage[:m, :m], stage[:m, m]), np.eye(m), np.zeros((m, m))
    reach, held = setpoints.rows @ steady, setpoints.manual
    movable = free
    if held:
        correction, movable, weight = _meet(reach[:held], setpoints.values[:held], correction, free)
        free = movable
    if aiming := len(reach) > held:
        correction, free, served = _meet(reach[held:], setpoints.values[held:], correction, free)
        weight = weight + served
    distance = free @ (free.T @ (steady.T @ steady)[:m, :m] @ free) @ free.T
    weight = SETPOINT_PRICE * weight + (CHOICE_PRICE if aiming else REGULATION_PRICE) * distance
    if setpoints.regulates and plant.Q.any() and free.size:
        weighed = square_root(plant.Q / plant.Q.max()) @ states
        correction, free, _ = _meet(weighed, np.zeros(n), correction, free)
    if len(reach) or setpoints.regulates:
        slope = free.T @ stage[:m] @ np.append(correction, 1.0)
        correction = correction - free @ np.linalg.solve(free.T @ stage[:m, :m] @ free, slope)
    rows = plant.limits.F @ states + plant.limits.G @ inputs
    allowed = Polytope(rows[:, :m] @ movable, plant.limits.bound - rows @ np.append(correction, 1.0))
    return Target(correction + movable @ _nearest(allowed, movable.T @ weight @ movable), frame.cost_size * weight)


def backed_off(frame: Frame, prediction: Prediction, target: Target, correction: Array, back_offs: Array) -> Array:
    """The steady (x, u) nearest to that of ``correction``, within limits that are tightened by ``back_offs``."""
    limits, steady = frame.plant.limits, steady_states(frame, prediction)
    rows = (np.hstack([limits.F, limits.G]) @ steady)[back_offs > 0]
    room = (limits.bound - back_offs)[back_offs > 0] - rows @ np.append(correction, 1.0)
    return steady @ np.append(correction + _nearest(Polytope(rows[:, :-1], room), target.weight), 1.0)


def _meet(reach: Array, values: Array, correction: Array, free: Array) -> tuple[Array, Array, Array]:
    """Bring reach · (correction, 1) nearest to ``values`` along the ``free`` directions.

    Returns that correction, the directions that stay free, and the squared miss as a weight on the others.
    """
    left, gains, right = np.linalg.svd(reach[:, :-1] @ free)
    rank = int((gains > _NO_EFFECT).sum())
    serving, gains = free @ right[:rank].T, gains[:rank]
    correction = correction + serving @ (left[:, :rank].T @ (values - reach @ np.append(correction, 1.0)) / gains)
    return correction, free @ right[rank:].T, (serving * gains**2) @ serving.T


def _nearest(allowed: Polytope, weight: Array) -> Array:
    """The allowed change that is least in ``weight``; no change if none is allowed."""
    none = np.zeros(len(weight))
    if not len(weight) or allowed.contains(none):
        return none
    values, vectors = np.linalg.eigh(weight)
    stretch = vectors / np.sqrt(np.maximum(values, 1e-14 * values[-1]))
    nearest = stretch @ Polytope(allowed.normals @ stretch, allowed.offsets).project(none)
    return nearest if allowed.contains(nearest, 1e-6) else none
