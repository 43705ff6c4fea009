"""Guaranteed bounds on a state that is not read exactly, and what each reading then says about the parameters.

The set is a zonotope that is affine in θ, x = c + Ψθ + Gξ with |ξ| ≤ 1, so the effect of a constant parameter is not
counted anew at each step. The gain is Combastel's zonotopic Kalman gain (Automatica 55, 2015); any gain would be safe.
"""

from dataclasses import dataclass, replace

import numpy as np

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.errors import ContradictionError
from ampc_pyomo.geometry.zonotope import partly_boxed
from ampc_pyomo.plant.family import affine
from ampc_pyomo.plant.scaled import Transition
from ampc_pyomo.plant.sensed import SensedPlant
from ampc_pyomo.tolerances import DATA

_GENERATORS_PER_STATE, _MOST_GENERATORS = 40, 600  # beyond these, the smaller half is boxed
_LOOSE = 3.0  # a load's range cuts the zonotope only once that is so many times wider, since a cut costs correlation
_LOST = 1e3  # a zonotope so many times wider than the box that is also known starts again from the box

Box = tuple[Array, Array]  # a centre and a radius


@dataclass(frozen=True, eq=False)
class StateSet:
    """The states that lie both in the zonotope center + slopes · θ + generators · ξ and between ``low`` and ``high``.

    A load that may jump unseen stands at its value over the last sample.
    """

    center: Array
    slopes: Array
    generators: Array
    low: Array
    high: Array

    @classmethod
    def box(cls, low: Array, high: Array, parameters: int) -> "StateSet":
        radius = (high - low) / 2
        return cls(low + radius, np.zeros((len(low), parameters)), np.diag(radius)[:, radius > 0], low, high)

    @property
    def middle(self) -> Array:
        return (self.low + self.high) / 2

    @property
    def radius(self) -> Array:
        return (self.high - self.low) / 2

    def reach(self, rows: Array, theta: Box) -> Array:
        """An upper bound on each row · x, for θ in a box."""
        slopes = rows @ self.slopes
        by_zonotope = rows @ self.center + slopes @ theta[0] + np.abs(slopes) @ theta[1]
        by_zonotope += np.abs(rows @ self.generators).sum(axis=1)
        return np.minimum(by_zonotope, rows @ self.middle + np.abs(rows) @ self.radius)

    def rearranged(self, selection: Array) -> "StateSet":
        """The set of selection · x, for a matrix that has at most a single 1 in each row."""
        return StateSet(
            *(selection @ part for part in (self.center, self.slopes, self.generators, self.low, self.high))
        )


def parameter_box(offsets: Array, dimension: int) -> Box:
    """The box around a learned set."""
    upper, lower = offsets[:dimension], -offsets[dimension : 2 * dimension]
    return (upper + lower) / 2, (upper - lower) / 2


class SetFilter:
    """Carries a :class:`StateSet` from sample to sample. A reading has NaN where a sensor gave nothing."""

    def __init__(self, sensed: SensedPlant) -> None:
        self._sensed, self._plant = sensed, sensed.plant
        self._n = n = len(sensed.plant.states)
        self._varying = np.abs(sensed.plant.terms[1:, :, :n])
        self._own = np.arange(n) < sensed.plant.measured
        self._disturbance = sensed.plant.disturbance.copy()
        self._disturbance[sensed.hidden_jumps] = 0.0
        self._noise = sensed.noise + DATA + 4 * np.spacing(np.abs(sensed.origin)) / sensed.unit
        self._most = min(_GENERATORS_PER_STATE * sensed.plant.measured, max(_MOST_GENERATORS, 4 * n))

    def now(self, known: StateSet) -> StateSet:
        """The set with the loads that may jump unseen anywhere in their range."""
        return _freed(known, self._sensed.hidden_jumps)

    def predict(self, known: StateSet, u: Array, theta: Box, still: bool = False) -> tuple[StateSet, StateSet]:
        """The next state's set, and one that is predicted from the box alone. With ``still``, no load jumps."""
        plant, n, disturbance = self._plant, self._n, self._disturbance
        if still:
            disturbance = disturbance.copy()
            disturbance[self._sensed.loads[self._sensed.jumps]] = 0.0
        else:
            known = self.now(known)
        middle, radius = known.middle, known.radius
        point = np.concatenate([middle, u, [1.0]])
        parts, A = plant.terms @ point, affine(plant.terms[:, :, :n], theta[0])
        magnitude = np.abs(point[:-1])
        magnitude[:n] += radius
        # A(θ) x = A(θ) x̄ + A(θ̄)(x − x̄) + Σ (θᵢ − θ̄ᵢ) Aᵢ (x − x̄), of which the last is bounded here.
        push = disturbance + plant.model_error @ magnitude + theta[1] @ (self._varying @ radius)
        push += self._own * (DATA * (1 + magnitude.max()) + plant.rounding)
        slopes, spread = parts[1:].T, np.abs(A) @ radius + push
        center, width = parts[0] + slopes @ theta[0], spread + np.abs(slopes) @ theta[1]
        low, high, loads = center - width, center + width, self._sensed.loads
        low[loads], high[loads] = np.maximum(low[loads], -1 - DATA), np.minimum(high[loads], 1 + DATA)
        generators = np.concatenate([A @ known.generators, np.diag(push)[:, push > 0]], axis=1)
        following = StateSet(parts[0] + A @ (known.center - middle), slopes + A @ known.slopes, generators, low, high)
        return following, StateSet(parts[0], slopes, np.diag(spread), low, high)

    def evidence(self, predicted: tuple[StateSet, ...], reading: Array) -> Transition:
        """The parameters with which each of these sets holds a state that gives the reading."""
        sensed, read = self._sensed, np.flatnonzero(~np.isnan(reading))
        C, y, noise = sensed.C[read], reading[read], self._noise[read]
        return Transition(
            np.concatenate([C @ one.slopes for one in predicted]),
            np.concatenate([y - C @ one.center for one in predicted]),
            np.concatenate([np.abs(C @ one.generators).sum(axis=1) + noise for one in predicted]),
            tuple(sensed.names[i] for i in read) * len(predicted),
            np.concatenate([sensed.unit[read]] * len(predicted)),
        )

    def correct(self, predicted: StateSet, reading: Array, theta: Box, drifted: bool = True) -> StateSet:
        """The set once it is cut by a reading, for θ one step of drift later."""
        sensed, read = self._sensed, ~np.isnan(reading)
        C, y, noise = sensed.C[read], reading[read], self._noise[read]
        G, slopes, center = predicted.generators, predicted.slopes, predicted.center
        if len(loose := sensed.loads[np.abs(G[sensed.loads]).sum(axis=1) > _LOOSE]):
            C, y = np.vstack([C, np.eye(self._n)[loose]]), np.pad(y, (0, len(loose)))
            noise = np.concatenate([noise, np.full(len(loose), 1 + DATA)])
        if len(y):
            spans = np.concatenate([G, slopes * theta[1]], axis=1)
            seen = C @ spans
            innovation = seen @ seen.T
            innovation.flat[:: len(y) + 1] += noise**2 + 1e-12 * innovation.diagonal()
            gain = np.linalg.solve(innovation, seen @ spans.T).T
            center, slopes = center + gain @ (y - C @ center), slopes - gain @ (C @ slopes)
            G = np.concatenate([G - gain @ (C @ G), gain * noise], axis=1)
        if drifted and self._plant.drift.any():
            G = np.concatenate([G, slopes * self._plant.drift], axis=1)
        middle, width = center + slopes @ theta[0], np.abs(G).sum(axis=1) + np.abs(slopes) @ theta[1]
        low, high = np.maximum(predicted.low, middle - width), np.minimum(predicted.high, middle + width)
        low, high = self.checked(*cut_by_strips(low, high, C, y, noise))
        if (width > _LOST * (1 + high - low)).any():
            return StateSet.box(low, high, len(theta[0]))
        return StateSet(center, slopes, _reduced(G, self._most), low, high)

    def unread(self, predicted: StateSet, theta: Box) -> StateSet:
        """The same where no sensor gave anything."""
        return self.correct(predicted, np.full(len(self._noise), np.nan), theta)

    def cut(self, known: StateSet, states: Indices, low: Array, high: Array) -> StateSet:
        """The set with more bounds on some states."""
        lower, upper = known.low.copy(), known.high.copy()
        lower[states], upper[states] = np.maximum(lower[states], low - DATA), np.minimum(upper[states], high + DATA)
        return StateSet(known.center, known.slopes, known.generators, *self.checked(lower, upper))

    def checked(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The bounds in order. Raises ContradictionError if they leave nothing, beyond rounding."""
        if (gap := low - high).max() <= 0:
            return low, high
        if (empty := gap > 10 * DATA * (1 + np.abs(low))).any():
            i = next((i for i in self._sensed.loads if empty[i]), gap.argmax())
            name = self._plant.states[i]
            if i in self._sensed.loads:
                raise ContradictionError(f"the readings put the load {name} outside its range, or beyond its rate")
            raise ContradictionError(
                f"the readings put {name} {gap[i] * self._plant.size[i]:.4g} beyond where it can be within the stated "
                "disturbance and noise"
            )
        return np.minimum(low, high), np.maximum(low, high)


def cut_by_strips(low: Array, high: Array, C: Array, y: Array, noise: Array) -> tuple[Array, Array]:
    """The box around what is left of a box by |y − C x| ≤ noise, row by row."""
    if not len(y):
        return low, high
    middle, radius, used = (low + high) / 2, (high - low) / 2, C != 0
    divisor, spans = np.where(used, C, 1.0), np.abs(C) * radius
    others = np.where(used.sum(axis=1, keepdims=True) > 1, spans.sum(axis=1, keepdims=True) - spans, 0.0)
    rest = (C @ middle)[:, None] - C * middle
    center, width = (y[:, None] - rest) / divisor, np.where(used, (noise[:, None] + others) / np.abs(divisor), np.inf)
    return np.maximum(low, (center - width).max(axis=0)), np.minimum(high, (center + width).min(axis=0))


def _freed(known: StateSet, loads: Indices) -> StateSet:
    if not len(loads):
        return known
    free = np.isin(np.arange(len(known.center)), loads)
    kept = known.rearranged(np.diag(1.0 - free))
    generators = np.concatenate([kept.generators, np.eye(len(free))[:, free]], axis=1)
    return replace(kept, generators=generators, low=kept.low - free, high=kept.high + free)


def _reduced(G: Array, most: int) -> Array:
    """At most ``most`` generators whose zonotope holds that of G."""
    if G.shape[1] <= most:
        return G
    return partly_boxed(G, most // 2, np.maximum(np.abs(G).sum(axis=1), DATA**2))
