"""The plant as controllers see it: sampled, in scaled deviations, with past inputs among its states."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.plant.family import Family
from ampc_pyomo.plant.limits import LimitRows, Limits
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.plant.sampling import sampled
from ampc_pyomo.plant.scaling import typical_sizes
from ampc_pyomo.tolerances import DATA

SizeRule = Callable[[Array, LimitRows, Array, Array], Array]
_ONE = np.ones(1)


@dataclass(frozen=True, eq=False)
class ScaledLimits:
    """F x + G u ≤ bound. ``unit`` turns a row's excess into the user's units; see LimitRows for the rest."""

    F: Array
    G: Array
    bound: Array
    unit: Array
    penalty: Array
    names: tuple[str, ...]

    @property
    def hard(self) -> np.ndarray:
        return self.penalty == 0

    @property
    def room(self) -> Array:
        """The bounds as the design weighs them: a limit at the operating point still counts as a near one."""
        return np.maximum(self.bound, 0.05)


@dataclass(frozen=True, eq=False)
class Transition:
    """One step's evidence: |observed − regressor · θ| ≤ bound. Each row speaks of a named signal, in its ``unit``."""

    regressor: Array
    observed: Array
    bound: Array
    names: tuple[str, ...] = ()
    unit: Array = field(default_factory=lambda: np.zeros(0))


@dataclass(frozen=True, eq=False)
class ScaledPlant:
    """x⁺ = A(θ) x + B(θ) u + offset(θ) + w with |w| ≤ disturbance + model_error · |(x, u)|, all of size about 1.

    θ is in the parameter set's unit coordinates. The state is the measured one, so sensor noise is part of
    ``disturbance`` and has been taken off the limits. Its first ``measured`` entries are the plant's own;
    then come past inputs, each a copy of the entry ``sources`` names in (x, u) one step earlier.

    Under an observer the last ``errors`` states are its errors. One disturbance then moves several states: it acts
    through ``channels``, which has a column for each state and then one for each sensor's noise, and
    ``disturbance`` and ``model_error`` have a row for each of those.
    """

    states: tuple[str, ...]
    inputs: tuple[str, ...]
    terms: Array
    disturbance: Array
    model_error: Array
    drift: Array
    prior: ParameterSet
    limits: ScaledLimits
    Q: Array
    R: Array
    origin: Array
    size: Array
    sources: Indices
    actuator: Indices  # which input each past input belongs to
    errors: int = 0
    channels: Array | None = None

    @cached_property
    def measured(self) -> int:
        return len(self.states) - len(self.sources) - self.errors

    @cached_property
    def state_size(self) -> Array:
        return self.size[: len(self.states)]

    @cached_property
    def input_size(self) -> Array:
        return self.size[len(self.states) :]

    @cached_property
    def drifts(self) -> bool:
        return bool(self.drift.any())

    @cached_property
    def is_perturbed(self) -> bool:
        """Whether the plant can leave the operating point by itself."""
        return bool(self.disturbance.any() or self.terms[:, :, -1].any())

    @cached_property
    def on_inputs(self) -> np.ndarray:
        """Which limit rows involve the input and none of the plant's own states."""
        return np.logical_and(self.limits.G.any(axis=1), ~self.limits.F[:, : self.measured].any(axis=1))

    def exposure(self, rows: Array) -> Array:
        """How far one unit of each entry of the disturbance can move each row · x."""
        return np.abs(rows if self.channels is None else rows @ self.channels)

    def push(self, rows: Array) -> Array:
        """The largest disturbance along each row."""
        return self.exposure(rows) @ self.disturbance

    def as_disturbance(self, by_state: Array) -> Array:
        """Something that moves the plant's states, as entries of the disturbance."""
        kept = by_state[: len(self.states) - self.errors]
        return np.pad(kept, [(0, len(self.disturbance) - len(kept))] + [(0, 0)] * (kept.ndim - 1))

    def family(self, vertices: Array | None) -> Family:
        n = len(self.states)
        return Family(self.terms[:, :, :n], self.terms[:, :, n:-1], self.terms[:, :, -1], vertices)

    def scale_state(self, x: Array) -> Array:
        return (x - self.origin[: self.measured]) / self.size[: self.measured]

    def scale_input(self, u: Array) -> Array:
        return (u - self.origin[len(self.states) :]) / self.input_size

    def unscale_input(self, u: Array) -> Array:
        return self.origin[len(self.states) :] + self.input_size * u

    def scale_gain(self, K: Array) -> Array:
        """A gain on the measured states, in the user's units, as one on the whole scaled state."""
        return _tidy(
            np.pad(K, ((0, 0), (0, len(self.states) - K.shape[1]))) * self.state_size / self.input_size[:, None]
        )

    def scale_weight(self, weight: Array) -> Array:
        """A weight on the inputs, in the user's units, as one on the scaled inputs."""
        return _rounded(weight * np.outer(self.input_size, self.input_size))

    def transition(self, x: Array, u: Array, following: Array) -> Transition:
        """What the step from (x, u) to the measured state ``following`` says about θ."""
        terms, error, least = self._of_readings
        point = np.concatenate([x, u, _ONE])
        parts, magnitude = terms.dot(point).reshape(len(self.terms), -1), np.abs(point)
        bound = least + error.dot(magnitude) + DATA * magnitude[magnitude.argmax()]
        return Transition(parts[1:].T, following - parts[0], bound, self.states, self.size)

    @cached_property
    def _of_readings(self) -> tuple[Array, Array, Array]:
        """For the measured states: the terms and the model error as matrices on (x, u, 1), and the least bound."""
        own, error = self.measured, np.pad(self.model_error, ((0, 0), (0, 1)))
        return (
            self.terms[:, :own].reshape(-1, error.shape[1]),
            error[:own],
            self.disturbance[:own] + self.rounding[:own],
        )

    @cached_property
    def rounding(self) -> Array:
        """The error from holding small deviations in large absolute values."""
        spacing = 4 * np.spacing(np.abs(self.origin)) / self.size
        return spacing[: len(self.states)] + np.abs(self.terms[:, :, :-1]).sum(axis=0) @ spacing


def choose_sizes(plant: Plant, limits: Limits, Q: Array, R: Array, rule: SizeRule = typical_sizes) -> Array:
    """A typical size for each state and input of a sampled plant."""
    rows = limits.rows(plant)
    room = -rows.excess(plant.x_operating, plant.u_operating, plant.u_operating)
    coupling = np.abs(_unit_terms(plant)).sum(axis=0)[:, :-1]
    return rule(coupling, rows, np.maximum(room, 0.0), np.concatenate([np.diag(Q), np.diag(R)]))


def scale_plant(plant: Plant, limits: Limits, Q: Array, R: Array, sizes: Array | None = None) -> ScaledPlant:
    """Sample, extend and scale a plant whose every state is measured, with its limits and weights."""
    limits.check_operating_point(plant)
    rows = limits.rows(plant)
    room = -rows.excess(plant.x_operating, plant.u_operating, plant.u_operating)
    plant = sampled(plant)
    prior, n, m, terms = plant.parameter_set, len(plant.states), len(plant.inputs), _unit_terms(plant)
    coupling = np.abs(terms).sum(axis=0)[:, :-1]
    sizes = choose_sizes(plant, limits, Q, R) if sizes is None else sizes

    # The extended point (x, past inputs, u) holds each input at every lag that a delay or a move limit needs.
    past = list(_past_inputs(plant, rows))
    lagged = past + [(i, 0) for i in range(m)]
    states, whole = n + len(past), np.eye(n + len(lagged))
    acting = whole[[*range(n), *(n + lagged.index(pair) for pair in enumerate(plant.delay))]]
    sources = np.array([n + lagged.index((i, lag - 1)) for i, lag in past], dtype=np.intp)
    previous = np.array([whole[n + past.index((i, 1))] if (i, 1) in past else 0 * whole[0] for i in range(m)])
    owner = [*range(n), *(n + i for i, _ in lagged)]
    size = sizes[owner]

    extended = np.zeros((len(terms), states, len(whole) + 1))
    extended[:, :n, :-1], extended[:, :n, -1] = terms[:, :, :-1] @ acting, terms[:, :, -1]
    extended[0, n:, :-1] = whole[sources]
    # The measurement y = x + n follows the plant with disturbance w + n⁺ − A(θ) n.
    disturbance = plant.disturbance + plant.noise + (coupling + plant.model_error)[:, :n] @ plant.noise
    limit_rows = (rows.state @ whole[:n] + rows.input @ whole[states:] + rows.previous @ previous) * size
    unit = np.abs(limit_rows).max(axis=1, initial=0.0)
    unit[unit == 0] = 1.0
    F, G = np.split(_tidy(limit_rows / unit[:, None]), [states], axis=1)
    bound = _tidy((room - np.abs(rows.state) @ plant.noise) / unit)
    return ScaledPlant(
        states=(*plant.states, *(f"{plant.inputs[i]} (k-{lag})" for i, lag in past)),
        inputs=tuple(plant.inputs),
        terms=_tidy(extended * np.append(size, 1.0) / size[:states, None]),
        disturbance=_tidy(np.pad(disturbance / size[:n], (0, len(past)))),
        model_error=_tidy(np.pad(plant.model_error @ acting * size / size[:n, None], ((0, len(past)), (0, 0)))),
        drift=_tidy(plant.drift / np.where(prior.scale > 0, prior.scale, np.inf)),
        prior=prior,
        limits=ScaledLimits(F, G, bound, unit, rows.penalty * unit**2, rows.names),
        Q=np.pad(_rounded(Q * np.outer(size[:n], size[:n])), (0, len(past))),
        R=_rounded(R * np.outer(size[states:], size[states:])),
        origin=plant.operating_point[owner],
        size=size,
        sources=sources,
        actuator=np.array([i for i, _ in past], dtype=np.intp),
    )


def _unit_terms(plant: Plant) -> Array:
    """The terms of [A B offset] in the parameter set's unit coordinates."""
    prior = plant.parameter_set
    return np.concatenate([[plant.transition(prior.center)], prior.scale[:, None, None] * plant.terms[1:]])


def _past_inputs(plant: Plant, rows: LimitRows) -> Iterator[tuple[int, int]]:
    for i, delay in enumerate(plant.delay):
        for lag in range(1, max(delay, int(rows.previous[:, i].any())) + 1):
            yield i, lag


def _rounded(values: Array) -> Array:
    """Round to 12 digits, so that a case gives the very same numbers, and so the same design, in any units."""
    mantissa, exponent = np.frexp(values)
    return np.ldexp(np.round(mantissa * 2.0**40) / 2.0**40, exponent)


def _tidy(values: Array) -> Array:
    """Round numbers of size about 1, and drop those that are rounding errors themselves."""
    return np.where(np.abs(values) < 1e-13, 0.0, _rounded(values))
