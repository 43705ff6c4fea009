"""What an engineer would remark on in a transfer matrix: its sample time, and gains that can be singular."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from ampc_pyomo.arrays import Array

if TYPE_CHECKING:
    from ampc_pyomo.plant.transfer.plant import TransferPlant

# In samples per response time, which is a channel's dead time plus its lags. Textbooks advise 10 to 20.
_ADVISED, _TOO_FEW, _TOO_MANY = 10, 1, 150
_STARTS, _SWEEPS = 8, 4  # of the search for a singular matrix
_SINGULAR = 1e-9  # a determinant, over the product of its rows' lengths


def sample_time_caution(plant: "TransferPlant") -> str:
    """A warning if the sample time is far too short or too long for the inputs' channels."""
    centre = plant.default_parameters
    dynamics = [channel.dynamics(centre) for channel in plant.channels if channel.source in plant.inputs]
    lagged = [one.dead_time + max(one.a1, np.sqrt(one.a2)) for one in dynamics if not one.integrating]
    times = [time for time in lagged if time > 0]
    if not times:
        return ""
    slowest, step = max(times), plant.sample_time
    if slowest > _TOO_MANY * step:
        fault, better = "short: the controller will be slow to compute", max(min(times) / _ADVISED, slowest / 100)
    elif slowest < _TOO_FEW * step and len(lagged) == len(dynamics):
        fault, better = "long: the plant all but settles unseen between samples", slowest / _ADVISED
    else:
        return ""
    advice = f"the slowest channel responds in {slowest:.3g}, so try {better:.2g}"
    return f"plant.sample_time {step:g} is far too {fault}; {advice}"


def singular_gains(plant: "TransferPlant", outputs: Sequence[int]) -> Array | None:
    """Parameters at which these outputs' gain matrix is singular or has crossed to the other sign, if any are found.

    A square matrix's determinant is searched from corner to corner. Of any other, only the centre's rank is checked.
    """
    stated, m = plant.parameter_set, len(plant.inputs)
    terms = np.zeros((1 + stated.dimension, len(plant.outputs), len(plant.sources)))
    terms[0], column = plant.gains(stated.center), {name: k for k, name in enumerate(plant.parameters)}
    for channel in plant.channels:
        for name, factor in channel.gain.terms.items():
            terms[1 + column[name], *plant.position(channel)] = factor * stated.scale[column[name]]
    terms = terms[:, list(outputs), :m]
    for axis in (1, 2):
        size = np.abs(terms).sum(axis=0, keepdims=True).max(axis=axis, keepdims=True, initial=0.0)
        terms = terms / np.where(size > 0, size, 1.0)
    if len(outputs) and np.linalg.matrix_rank(terms[0], tol=_SINGULAR) < min(len(outputs), m):
        return stated.center
    if len(outputs) != m:
        return None
    acting, sign = np.flatnonzero(terms[1:].any(axis=(1, 2))), np.sign(np.linalg.det(terms[0]))
    random = np.random.default_rng(0)
    for start in range(_STARTS):
        point = random.choice([-1.0, 1.0], stated.dimension) * (start > 0)
        gains = terms[0] + np.tensordot(point, terms[1:], 1)
        for k in np.tile(acting, _SWEEPS):
            ends = [gains + (end - point[k]) * terms[1 + k] for end in (-1, 1)]
            values = sign * np.linalg.det(ends)
            gains, point[k] = ends[values.argmin()], 2 * values.argmin() - 1
            if values.min() <= 0:
                return stated.from_unit(point)
    return None
