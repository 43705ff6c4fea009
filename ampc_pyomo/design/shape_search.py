"""Choosing a tube shape of bounded complexity that contracts.

The search starts from the closed loop's modal rows, the axes and the limits' rows. Each round solves the
multipliers, finds the least invariant offsets under a typical disturbance, and adds the pre-images of the rows
whose slack costs most at the limits. Shapes are symmetric, V = [W; −W], which halves the LPs.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.design.contraction import fixed_point, growth_rate, worst_rows
from ampc_pyomo.design.lyapunov import lyapunov, spectral_radius
from ampc_pyomo.design.multipliers import Multipliers
from ampc_pyomo.plant.family import Family, affine
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.solvers.profile import Profile

_MAX_POLYGON = 16  # pairs of faces for one oscillating mode
_RESCALINGS = 5  # multipliers of least row sum are the best ones once every offset is 1
_SAME_DIRECTION = 1e-3  # as the sine of an angle


@dataclass(frozen=True, eq=False)
class Attempt:
    """One round's shape, scaled so that it contracts if any scaling does.

    ``successors`` are its Hʲ, ``rate`` their long-run growth, and ``usage`` the share of the tightest limit
    that a typical disturbance takes up.
    """

    shape: Array
    successors: Array
    rate: float
    usage: float


class _Measure(NamedTuple):
    """An attempt before it is scaled: its multipliers, as they act on offsets too, and each limit's share of those."""

    attempt: Attempt
    H: Array
    growth: Array
    pace: float
    offsets: Array
    on_limits: Array
    usage: Array


def magnitude_rows(plant: ScaledPlant, K: Array) -> tuple[Array, Array, Array]:
    """For the states and inputs that model error grows with: their rows in x, their rows in v, and their gains."""
    n, m = K.shape[1], K.shape[0]
    used = plant.model_error.any(axis=0)
    return np.vstack([np.eye(n), K])[used], np.eye(n + m)[used, n:], plant.model_error[:, used]


class ShapeSearch:
    """Iterating gives ever better shapes with ever more rows, for as long as rows help.

    A ``plain`` search does without the eigenvectors of the whole closed loop. A long delay adds a pole at zero
    of high multiplicity, whose computed eigenvectors are rounding noise that the LPs cannot cope with.
    """

    def __init__(self, plant: ScaledPlant, family: Family, K: Array, profile: Profile, plain: bool = False) -> None:
        self._plain = plain
        self._plant, self._family, self._K, self._profile = plant, family, K, profile
        self._Φ = family.A + family.B @ K
        self._central = affine(self._Φ, family.center)
        self._central_rate = spectral_radius(self._central)
        self.push = self._typical_push()
        self._magnitudes, _, self._error_gain = magnitude_rows(plant, K)
        limits = plant.limits
        self._limit_rows = (limits.F + limits.G @ K)[limits.hard]
        self._room = limits.room[limits.hard]
        # Rows are compared, and first scaled, on the ellipsoid that the typical disturbance reaches.
        pushes = np.diag(self.push) if plant.channels is None else plant.channels * self.push
        spread = lyapunov(self._central.T / np.sqrt((1 + self._central_rate) / 2), pushes @ pushes.T)
        self._metric = np.linalg.cholesky(spread + 1e-14 * spread.trace() * np.eye(len(spread)))

    def rounds(self, most_rows: int, most_rounds: int) -> Iterator[Attempt]:
        limits, n = self._plant.limits, len(self._central)
        kept = self._distinct(np.vstack([np.eye(n), limits.F + limits.G @ self._K, self._magnitudes]), 1e-9)
        modes = self._predicted_modes() if self._plain else _modal_rows(self._central)
        rows = self._distinct(np.vstack([kept, modes]), 1e-9)
        rows = rows / np.linalg.norm(rows @ self._metric, axis=1, keepdims=True)
        for number in range(most_rounds):
            if (measured := self._measured(rows)) is None:
                return
            attempt, H, growth, pace, offsets, on_limits, usage = measured
            yield attempt

            # How much each offset adds to the tightest limits, through all later steps.
            tightest = (usage / usage.max()) ** 4 @ on_limits if len(on_limits) else np.zeros(len(rows))
            seed = tightest + 0.05 * usage.max() / (len(rows) * offsets)
            influence = np.linalg.solve(np.eye(len(rows)) - worst_rows(growth, offsets).T / pace, seed)
            needed = (np.arange(len(rows)) < len(kept)) | _reached(growth, len(kept)) | (number == 0)
            rows, sizes = rows / offsets[:, None], (_folded(H) @ offsets / offsets)
            rows, sizes, influence = rows[needed], sizes[:, :, needed], (influence * offsets)[needed]
            count = min(most_rows // 2 - len(rows), max(2, len(rows) // 3)) if number else 0
            if count > 0:
                rows = np.vstack([rows, self._best_pre_images(rows, sizes, influence, pace, count)])

    def settled(self, rows: Array) -> tuple[Attempt, Array] | None:
        """The attempt with just these rows, and the rows over their least offsets under the typical disturbance."""
        rows = self._distinct(rows, 1e-9)
        measured = None
        for _ in range(_RESCALINGS):
            if (measured := self._measured(rows)) is None:
                return None
            rows = rows / measured.offsets[:, None]
            if np.allclose(measured.offsets, 1.0, atol=0.01):
                break
        return None if measured is None else (measured.attempt, rows)

    def _measured(self, rows: Array) -> _Measure | None:
        multipliers, n = Multipliers(np.vstack([rows, -rows]), self._profile), len(self._central)
        H = multipliers.of_successors(rows, self._family, self._K)
        magnitudes = _folded(multipliers.of_rows(self._magnitudes))
        growth = _folded(H)
        exposure = self._plant.exposure(rows)
        growth[0] += exposure @ self._error_gain @ magnitudes
        rate, push = growth_rate(growth), exposure @ self.push
        pace = max(1.0, rate + 0.05 * (1 - self._central_rate))
        offsets = fixed_point(growth, push, pace)
        scales = fixed_point(growth, push, rate + 0.25 * (1 - rate)) if rate < 1 else offsets
        if offsets is None or scales is None:
            return None
        on_limits = _folded(multipliers.of_rows(self._limit_rows)) / self._room[:, None]
        usage = on_limits @ offsets if len(on_limits) else offsets[:n] / np.abs(rows[:n]).sum(axis=1)
        return _Measure(_attempt(rows, H, scales, rate, float(usage.max())), H, growth, pace, offsets, on_limits, usage)

    def _predicted_modes(self) -> Array:
        """The modal rows of the plant without its past inputs, and of the loop closed around its predicted state."""
        plant, A = self._plant, affine(self._family.A, self._family.center)
        if not len(plant.sources):
            return A[:0]
        own = np.delete(np.eye(len(A)), plant.measured + np.arange(len(plant.sources)), axis=0)
        predictor = own @ np.linalg.matrix_power(A, np.bincount(plant.actuator).max())
        predicted = predictor @ self._central @ np.linalg.pinv(predictor, rcond=_SAME_DIRECTION**2)
        return np.vstack([_modal_rows(own @ A @ own.T) @ own, _modal_rows(predicted) @ predictor, self._K])

    def _best_pre_images(self, rows: Array, sizes: Array, influence: Array, pace: float, count: int) -> Array:
        """Rows times Φ(θ) that a face of their own would bound most tightly, scaled to that bound."""
        vertices, ranked = self._family.vertices, np.argsort(-influence, kind="stable")[: 2 * count]
        if vertices is None:
            worst = (1.0 - 2 * sizes.argmax(axis=1)).T[:, None]
        else:
            worst = vertices[np.argsort(-sizes[0], axis=0, kind="stable")[:2].T]
        candidates = np.concatenate([rows[i] @ affine(self._Φ, worst[i]) for i in ranked])
        weights = np.repeat(influence[ranked], worst.shape[1])
        multipliers = Multipliers(np.vstack([rows, -rows]), self._profile)
        now = multipliers.of_rows(candidates).sum(axis=1)
        successors = multipliers.of_successors(candidates, self._family, self._K)
        error = self._error_gain @ multipliers.of_rows(self._magnitudes).sum(axis=1)
        exposure = self._plant.exposure(candidates)
        own = (successors.sum(axis=-1).max(axis=1).sum(axis=0) + exposure @ error) / pace
        own += exposure @ self.push
        order = np.argsort(-weights * (now - own), kind="stable")
        order = order[own[order] < (1 - 1e-4) * now[order]]
        return self._distinct(candidates[order] / own[order, None], _SAME_DIRECTION)[:count]

    def _distinct(self, rows: Array, sine: float) -> Array:
        """The rows without those that vanish or lie along an earlier one."""
        rows = rows[np.abs(rows).max(axis=1) > 1e-9]
        directions = rows @ self._metric
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        parallel = np.abs(directions @ directions.T) > 1 - max(sine**2 / 2, 1e-14)
        return rows[~np.tril(parallel, -1).any(axis=1)]

    def _typical_push(self) -> Array:
        """The disturbance, with a smaller part for what uncertain parameters do away from the operating point."""
        plant, family = self._plant, self._family
        additive = plant.disturbance + plant.as_disturbance(np.abs(family.offset[1:]).sum(axis=0))
        multiplied = np.abs(self._Φ[1:]).sum(axis=(0, 2)) + np.abs(family.B[1:]).sum(axis=(0, 2))
        multiplied = plant.as_disturbance(multiplied)
        multiplied = multiplied / (multiplied.max() or 1.0) + 0.1
        return additive + multiplied * (0.05 * additive.max() or 0.01)


def _modal_rows(Φ: Array) -> Array:
    """Left eigenvectors; for a complex pair, the polygon with fewest faces that still contracts well."""
    values, vectors = np.linalg.eig(Φ.T)
    rows = [np.zeros((0, len(Φ)))]
    for value, vector in zip(values, vectors.T, strict=True):
        if value.imag == 0:
            rows.append(vector.real[None])
        elif value.imag > 0:
            half_sector = np.pi / (2 * np.arange(2, _MAX_POLYGON + 1))
            growth = np.cos(half_sector - np.angle(value) % (2 * half_sector)) / np.cos(half_sector)
            fitting = np.flatnonzero(abs(value) * growth <= (1 + 2 * abs(value)) / 3)
            count = 2 + fitting[0] if len(fitting) else _MAX_POLYGON
            rows.append((np.exp(1j * np.pi * np.arange(count) / count)[:, None] * vector).real)
    return np.vstack(rows)


def _folded(H: Array) -> Array:
    """Multipliers on [W; −W] as they act on offsets that are the same for both halves."""
    return np.add(*np.split(H, 2, axis=-1))


def _reached(growth: Array, roots: int) -> np.ndarray:
    """The rows on which the first ``roots`` depend, however indirectly."""
    links, reached = growth.max(axis=(0, 1)) > 0, np.arange(growth.shape[-1]) < roots
    for _ in range(len(links)):
        following = reached | links[reached].any(axis=0)
        if (following == reached).all():
            break
        reached = following
    return reached


def _attempt(rows: Array, H: Array, scales: Array, rate: float, usage: float) -> Attempt:
    """Scale the rows, the shortest to about unit length, and mirror them and their multipliers."""
    scales = scales * np.abs(rows / scales[:, None]).max(axis=1).min()
    rows, H = rows / scales[:, None], H * np.tile(scales, 2) / scales[:, None]
    mirrored = np.concatenate(np.split(H, 2, axis=-1)[::-1], axis=-1)
    return Attempt(np.vstack([rows, -rows]), np.concatenate([H, mirrored], axis=2), rate, usage)
