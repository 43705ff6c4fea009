"""The nonlinear model's motion over one sample, from many points at once."""

import warnings
from typing import Any

import numpy as np
from scipy.integrate import LSODA, RK45

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.errors import SolverError
from ampc_pyomo.plant.dae.dynamics import Dynamics
from ampc_pyomo.plant.dae.program import Program

# The error allowed per step, as a fraction of each state's range.
_TOLERANCE = 1e-8
# The error over a whole sample stays below this fraction, even where a switch fools the step control.
ACCURACY = 1e-5
# A mode that is this many times faster than the sample makes explicit steps dearer than implicit ones.
_STIFF = 200
_EXPLICIT_STEPS = 400
# A run that needs more implicit steps than this has met a singularity or endless switching.
_IMPLICIT_STEPS = 10_000


class Flow:
    """Maps points to the states one sample later, with the rest of each point held.

    Each point takes explicit Runge-Kutta steps of its own length, so that a switch in one does not slow the
    others. Those that prove stiff form one banded system for LSODA.

    Args:
        scale: Each state's range.
        origin: A typical point, at which stiffness is judged.
    """

    def __init__(self, dynamics: Dynamics, duration: float, scale: Array, origin: Array) -> None:
        self.dynamics, self.duration, self.scale, self._origin = dynamics, duration, scale, origin
        poles = np.linalg.eigvals(dynamics.jacobian(origin)[:, : len(scale)])
        self._stiff = np.abs(poles).max() * duration > _STIFF
        self.program = None if dynamics.guess else Program(dynamics)
        self._is_smooth = not any(formula.switches for formula in dynamics.equations.residuals)

    def __reduce__(self) -> tuple[Any, ...]:
        return Flow, (self.dynamics, self.duration, self.scale, self._origin)

    def __call__(self, points: Array, tolerance: float = 0.0) -> Array:
        """A smooth model may be allowed a larger error per step, as a fraction of each state's range."""
        motion = _Motion(self, points)
        moved, left = np.zeros((len(self.scale), len(points))), np.arange(len(points))
        with np.errstate(all="ignore"):
            if not self._stiff:
                left = _explicit(motion, moved, max(_TOLERANCE, tolerance * self._is_smooth))
            if len(left):
                moved[:, left] = _implicit(motion, left).T
        return points[:, : len(self.scale)] + self.scale * moved.T


class _Motion:
    """The rates of some runs, in ranges per sample, with a column for each. A solve starts from that run's last one."""

    def __init__(self, flow: Flow, points: Array) -> None:
        self.flow, self.points, self._columns = flow, points, points.T.copy()
        dynamics, self._scale = flow.dynamics, flow.scale[:, None]
        self._guess = {name: np.full(len(points), value) for name, value in dynamics.guess.items()}
        self._bounds = np.transpose([dynamics.equations.bounds[name] for name in dynamics.given])
        self._rows, self._chosen = np.arange(len(points)), self._columns

    def __call__(self, rows: Indices, moved: Array) -> Array:
        if rows is not self._rows:
            self._rows, self._chosen = rows, self._columns.take(rows, axis=1)
        states = self._scale * moved
        states += self._chosen[: len(states)]
        given = [*states, *self._chosen[len(states) :]]
        rates = self._solved(rows, given) if self.flow.program is None else self.flow.program(given)
        if not (solved := np.isfinite(rates.sum(axis=0))).all():
            # A tank that runs empty takes a trial step below zero, where its outflow is undefined.
            points = np.transpose(given)[~solved]
            points[:, : len(states)] = np.clip(points, *self._bounds)[:, : len(states)]
            rates[:, ~solved] = self.flow.dynamics.rates(points).T
        rates *= self.flow.duration / self._scale
        return rates

    def failure(self, problem: str, row: int) -> SolverError:
        return SolverError(f"{problem} within a sample from {self.flow.dynamics.describe(self.points[row])}")

    def _solved(self, rows: Indices, given: list[Array]) -> Array:
        values = self.flow.dynamics.solve(np.array(given).T, {name: last[rows] for name, last in self._guess.items()})
        solved = np.isfinite(rates := self.flow.dynamics.rates_in(values)).all(axis=1)
        for name, last in self._guess.items():
            last[rows] = np.where(solved & np.isfinite(values[name]), values[name], last[rows])
        return rates.T


def _explicit(motion: _Motion, moved: Array, tolerance: float) -> Indices:
    """Dormand and Prince's method. Fills in how far each run moved, and returns the runs that did not finish."""
    rows, start = np.arange(moved.shape[1]), moved.copy()
    slope, remaining, length = _defined(motion, rows, start), np.ones(len(rows)), np.full(len(rows), 0.25)
    for _ in range(_EXPLICIT_STEPS):
        stages = np.empty((len(RK45.E), *slope.shape))
        stages[0], flat = slope, stages.reshape(len(stages), -1)
        for count, weights in enumerate([*RK45.A[1:], RK45.B], 1):
            end = (weights[:count] @ flat[:count]).reshape(slope.shape)
            end *= length
            end += start
            stages[count] = motion(rows, end)
        error = length * (np.abs(RK45.E @ flat).reshape(slope.shape) / (1 + np.abs(end))).max(axis=0)
        accepted = error <= tolerance
        start, slope = np.where(accepted, end, start), np.where(accepted, stages[-1], slope)
        remaining = remaining - accepted * length
        length = np.minimum(remaining, length * np.fmax(0.2, np.minimum(5, 0.9 * (tolerance / error) ** 0.2)))
        if not (going := remaining > 0).all():
            moved[:, rows[~going]] = start[:, ~going]
            rows, start, slope, length, remaining = (
                part.compress(going, -1) for part in (rows, start, slope, length, remaining)
            )
        if not len(rows):
            break
    return rows


def _implicit(motion: _Motion, rows: Indices) -> Array:
    n = len(motion.flow.scale)
    integrator = LSODA(
        lambda _, moved: _defined(motion, rows, moved.reshape(-1, n).T).T.ravel(),
        0.0,
        np.zeros(len(rows) * n),
        1.0,
        rtol=_TOLERANCE,
        atol=_TOLERANCE,
        lband=n - 1,
        uband=n - 1,
    )
    with warnings.catch_warnings(action="ignore"):  # LSODA warns when it fails; its status says so too
        for _ in range(_IMPLICIT_STEPS):
            integrator.step()
            if integrator.status != "running":
                break
    moved = integrator.y.reshape(-1, n)
    if integrator.status != "finished":
        furthest = rows[np.abs(moved).max(axis=1).argmax()]
        raise motion.failure("the model runs away or switches without end", furthest)
    return moved


def _defined(motion: _Motion, rows: Indices, moved: Array) -> Array:
    rates = motion(rows, moved)
    if (lost := ~np.isfinite(rates).all(axis=0)).any():
        raise motion.failure("the model's equations have no solution", rows[lost.argmax()])
    return rates
