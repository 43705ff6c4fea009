"""Where the state lies at the first reading."""

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import ContradictionError, InputError
from ampc_pyomo.estimation.state_set import Box, StateSet, cut_by_strips
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.family import affine
from ampc_pyomo.plant.sensed import SensedPlant
from ampc_pyomo.solvers.supports import Supports
from ampc_pyomo.tolerances import DATA, FEASIBILITY

_FARTHEST = 1e4  # typical sizes: the search starts from this box, and a state that still reaches it is not determined
_UNKNOWN = 30.0  # typical sizes: where a state is taken to lie once the stated bounds have failed
_ROUNDS, _WORTHWHILE = 60, 0.98  # each round's box bounds the products of states and parameters in the next


def start_set(sensed: SensedPlant, reading: Array, u: Array, theta: Box, supports: Supports) -> StateSet:
    """A box around the states that give the reading, lie in their stated ranges and, where stated, are at rest under
    u.
    """
    plant, read = sensed.plant, ~np.isnan(reading)
    low, high = np.clip(sensed.start, -_FARTHEST, _FARTHEST).T
    low[plant.measured :] = high[plant.measured :] = u[plant.actuator]
    strips = sensed.C[read], reading[read], sensed.noise[read] + DATA
    low, high = cut_by_strips(low, high, *strips)
    for i in np.flatnonzero(low > high):
        raise ContradictionError(f"the first reading puts {plant.states[i]} outside its stated range")
    direct = strips[0][np.count_nonzero(strips[0], axis=1) == 1].any(axis=0)
    resting = sensed.resting
    if not read.all() and not resting.any():  # a sensor that would have shown its states gave nothing
        resting = ~direct & np.isinf(sensed.start[:, 0]) & (np.arange(len(low)) < plant.measured)
    wanted = ~direct & (np.arange(len(low)) < plant.measured)
    wanted[sensed.loads] = False  # a load may have moved since the plant came to rest
    for _ in range(_ROUNDS if wanted.any() else 0):
        before = (high - low)[wanted]
        low, high = _narrowed(sensed, (low, high), strips, resting, wanted, u, theta, supports)
        if ((high - low)[wanted] >= _WORTHWHILE * before).all():
            break
    if (unbounded := np.maximum(-low, high) > _FARTHEST / 2).any():
        names = ", ".join(np.array(plant.states)[unbounded])
        raise InputError("plant.start_bounds", f"is needed for {names}, which the first reading and rest do not fix")
    return StateSet.box(low, high, len(theta[0]))


def lost_set(sensed: SensedPlant, reading: Array, guess: Array, parameters: int) -> StateSet:
    """A wide box around a guess, cut by the reading: all that can be said after a contradiction."""
    radius = np.where(np.arange(len(guess)) < sensed.plant.measured, _UNKNOWN, 0.0)
    read, center = ~np.isnan(reading), guess.copy()
    center[sensed.loads], radius[sensed.loads] = 0.0, 1.0
    C, y = sensed.C[read], reading[read]
    center += np.linalg.lstsq(C, y - C @ center)[0]
    return StateSet.box(*cut_by_strips(center - radius, center + radius, C, y, sensed.noise[read] + DATA), parameters)


def _narrowed(
    sensed: SensedPlant,
    box: tuple[Array, Array],
    strips: tuple[Array, Array, Array],
    resting: np.ndarray,
    wanted: np.ndarray,
    u: Array,
    theta: Box,
    supports: Supports,
) -> tuple[Array, Array]:
    """One round of LPs over (x, θ), in coordinates where their boxes are unit boxes."""
    plant, (low, high), (C, y, noise) = sensed.plant, box, strips
    n, middle, radius = len(low), (low + high) / 2, (high - low) / 2
    point = np.concatenate([middle, u, [1.0]])
    parts, A = plant.terms @ point, affine(plant.terms[:, :, :n], theta[0])
    slack = plant.disturbance + plant.model_error @ (np.abs(point[:-1]) + np.pad(radius, (0, len(u))))
    slack += theta[1] @ (np.abs(plant.terms[1:, :, :n]) @ radius) + DATA + plant.rounding
    slack += np.abs(A[:, sensed.loads[sensed.is_read]]) @ plant.disturbance[sensed.loads[sensed.is_read]]
    motion = np.hstack([(A - np.eye(n)) * radius, parts[1:].T * theta[1]])[resting]
    rows = np.vstack([motion, np.pad(C * radius, ((0, 0), (0, len(theta[0]))))])
    values = np.concatenate([(middle - affine(parts, theta[0]))[resting], y - C @ middle])
    widths, lengths = np.concatenate([slack[resting], noise]), np.maximum(np.abs(rows).sum(axis=1), DATA)
    cube, rows = Polytope.box(-np.ones(rows.shape[1]), np.ones(rows.shape[1])), rows / lengths[:, None]
    sides = np.minimum(np.concatenate([values + widths, widths - values]) / np.tile(lengths, 2) + FEASIBILITY, 2.0)
    allowed = Polytope(np.vstack([cube.normals, rows, -rows]), np.concatenate([cube.offsets, sides]))
    axes = np.eye(rows.shape[1])[:n][wanted]
    directions = np.vstack([axes, -axes])
    if (points := supports.points(allowed, directions)) is None:
        raise ContradictionError(
            "the first reading is not that of a plant at rest under the input applied until now; state "
            f"plant.start_bounds for {', '.join(np.array(plant.states)[wanted])}, or pass that input as `applied`"
        )
    above, below = np.minimum(allowed.ceilings(directions, points, radius=1.0), 1.0).reshape(2, -1)
    low, high = low.copy(), high.copy()
    low[wanted], high[wanted] = middle[wanted] - below * radius[wanted], middle[wanted] + above * radius[wanted]
    return np.minimum(low, high), np.maximum(low, high)
