"""From a continuous-time plant to a discrete-time one that covers it.

The one-sample matrix is exp(M(θ)), with M = sample_time · [A B offset; 0]. Scaling and squaring is carried
out on enclosures "value + slopes · δ ± remainder", so the result is a proven bound, up to rounding. Each
operation acts entry by entry or is a matrix product, and each decision rests on a spectral radius or on a
ratio of like entries. A change of units therefore changes nothing but the units, with no need to balance.
"""

from dataclasses import dataclass, replace
from math import ceil, log2

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import InputError
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.plant import Parameter, Plant
from ampc_pyomo.tolerances import ZERO

# A cell of the parameter box is split while its bound exceeds the largest remainder seen by this factor.
_SLACK = 1.05
# A remainder below this fraction of its matrix entry is rounding, and not worth a split.
_ROUNDING = 1e-12
# Splitting stops after this many matrix entries have been enclosed, which takes about a second.
_WORK = 1_000_000
# Each round halves the cells along one parameter. This many resolve a few parameters to rounding.
_ROUNDS = 120
# With a spectral radius of 1/2, the series reaches rounding this many terms after an entry's first.
_TERMS = 20


def sampled(plant: Plant) -> Plant:
    """A discrete-time plant that covers ``plant.transition(θ)`` for every θ in the parameter set.

    Its matrices are the tangent at the centre c of the set, and R joins ``model_error`` and ``disturbance``:

        | exp(M(θ)) − exp(M(c)) − Σ (θᵢ − cᵢ) ∂ᵢexp(M(c)) | ≤ R

    R is zero unless A depends on θ. A discrete-time plant is returned as it is.

    >>> sampled(Plant(["x"], ["u"], A=[[0]], B=[[2]], time="continuous", sample_time=0.5)).B
    array([[1.]])
    """
    if plant.time == "discrete":
        return plant
    n = len(plant.states)
    low, high = plant.parameter_set.bounds.T
    center, radius = (low + high) / 2, (high - low) / 2
    generator = np.zeros((len(plant.terms), plant.terms.shape[2], plant.terms.shape[2]))
    generator[:, :n] = plant.terms * np.asarray(plant.sample_time)
    generator[0] += np.tensordot(center, generator[1:], 1)
    with np.errstate(over="ignore", invalid="ignore"):
        exponential = _Exponential(generator, radius)
        tangent = exponential.over(np.zeros((1, len(radius))), radius)
        remainder = _remainder(exponential, tangent, plant.parameter_set)[:n]
    value, slopes = tangent.value[0, :n], tangent.slopes[0, :, :n]
    if not all(np.isfinite(part).all() for part in (value, slopes, remainder)):
        raise InputError(
            "plant.sample_time",
            "is too long to bound the motion over one sample; shorten it, or narrow the parameter set",
        )
    constant, *terms = (
        Parameter(matrix[:, :n], matrix[:, n:-1], matrix[:, -1])
        for matrix in (value - np.tensordot(center, slopes, 1), *slopes)
    )
    return replace(
        plant,
        time="discrete",
        A=constant.A,
        B=constant.B,
        offset=constant.offset,
        parameters=dict(zip(plant.parameters, terms, strict=True)),
        model_error=plant.model_error + remainder[:, :-1],
        disturbance=plant.disturbance + remainder[:, -1],
    )


@dataclass(frozen=True, eq=False)
class _Enclosure:
    """For each of several cells, a matrix within value + Σ δᵢ slopes[i] ± remainder for all |δ| ≤ radius."""

    value: Array
    slopes: Array
    remainder: Array
    radius: Array

    @property
    def swing(self) -> Array:
        return np.einsum("i,cijk->cjk", self.radius, np.abs(self.slopes))

    def __matmul__(self, other: "_Enclosure") -> "_Enclosure":
        left, right = self.swing, other.swing
        return _Enclosure(
            self.value @ other.value,
            self.value[:, None] @ other.slopes + self.slopes @ other.value[:, None],
            left @ right
            + (np.abs(self.value) + left) @ other.remainder
            + self.remainder @ (np.abs(other.value) + right + other.remainder),
            self.radius,
        )


class _Exponential:
    """Encloses exp(generator[0] + Σ δᵢ generator[i]) on cells within the box |δ| ≤ radius."""

    def __init__(self, generator: Array, radius: Array) -> None:
        majorant = np.abs(generator[0]) + np.tensordot(radius, np.abs(generator[1:]), 1)
        # The factor is not a power of two, so that round numbers do not sit on the step of the ceiling.
        self.squarings = ceil(log2(max(2.13 * np.abs(np.linalg.eigvals(majorant)).max(), 1.0)))
        self.generator = generator / 2.0**self.squarings
        term = total = np.eye(len(majorant))
        for order in range(1, len(majorant) + _TERMS):
            term = term @ majorant / (order * 2.0**self.squarings)
            total = total + term
            if (term <= np.finfo(float).eps * total).all():
                break
        self.order = order

    def over(self, centers: Array, radius: Array) -> _Enclosure:
        value = self.generator[0] + np.tensordot(centers, self.generator[1:], 1)
        slopes = np.broadcast_to(self.generator[1:], (len(centers), *self.generator[1:].shape))
        identity, zero = np.eye(value.shape[1]), np.zeros_like(value)
        result = _Enclosure(identity + zero, np.zeros_like(slopes), zero, radius)
        for order in range(self.order, 0, -1):
            product = _Enclosure(value / order, slopes / order, zero, radius) @ result
            result = replace(product, value=identity + product.value)
        for _ in range(self.squarings):
            result = result @ result
        return result


def _remainder(exponential: _Exponential, tangent: _Enclosure, parameters: ParameterSet) -> Array:
    """A bound on the distance from the tangent, tightened by halving the cells that decide it."""
    radius, polytope = tangent.radius, parameters.polytope
    axes = np.flatnonzero((radius > 0) & exponential.generator[1:].any(axis=(1, 2)))
    centers, upper = np.zeros((1, len(radius))), _unbounded_if_nan(tangent.remainder)
    seen = _ROUNDING * (np.abs(tangent.value) + tangent.swing)[0]
    settled, work = np.zeros_like(seen), 0
    for depth in range(_ROUNDS):
        loose = (upper > _SLACK * seen).any(axis=(1, 2))
        work += 2 * int(loose.sum()) * exponential.generator.size
        if not loose.any() or not len(axes) or work > _WORK:
            break
        settled = np.maximum(settled, upper[~loose].max(axis=0, initial=0.0))
        step = radius / 2 * (np.arange(len(radius)) == axes[depth % len(axes)])
        radius = radius - step
        centers = np.vstack([centers[loose] - step, centers[loose] + step])
        middles = parameters.to_unit(parameters.bounds.mean(axis=1) + centers)
        reach = np.abs(polytope.normals) @ (radius / np.where(parameters.scale > 0, parameters.scale, 1.0))
        room = polytope.offsets + ZERO - middles @ polytope.normals.T
        meets, within = (room >= -reach).all(axis=1), (room >= reach).all(axis=1)
        centers, inherited = centers[meets], np.tile(upper[loose], (2, 1, 1))[meets]
        cells = exponential.over(centers, radius)
        gap = np.abs(cells.value - tangent.value - np.tensordot(centers, tangent.slopes[0], 1))
        gap += replace(cells, slopes=cells.slopes - tangent.slopes).swing
        upper = np.minimum(inherited, _unbounded_if_nan(gap + cells.remainder))
        seen = np.fmax(seen, np.fmax.reduce((gap - cells.remainder)[within[meets]], axis=0, initial=0.0))
    return np.maximum(settled, upper.max(axis=0, initial=0.0))


def _unbounded_if_nan(bound: Array) -> Array:
    return np.where(np.isnan(bound), np.inf, bound)
