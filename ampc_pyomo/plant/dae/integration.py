"""The nonlinear model's motion over one sample, from many points at once."""

import warnings

import numpy as np
from scipy.integrate import LSODA, RK45

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.errors import SolverError
from ampc_pyomo.plant.dae.dynamics import Dynamics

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
        self.dynamics, self.duration, self.scale = dynamics, duration, scale
        poles = np.linalg.eigvals(dynamics.jacobian(origin)[:, : len(scale)])
        self._stiff = np.abs(poles).max() * duration > _STIFF

    def __call__(self, points: Array) -> Array:
        motion = _Motion(self, points)
        moved, left = np.zeros((len(points), len(self.scale))), np.arange(len(points))
        with np.errstate(all="ignore"):
            if not self._stiff:
                moved, left = _explicit(motion, moved)
            if len(left):
                moved[left] = _implicit(motion, left)
        return points[:, : len(self.scale)] + self.scale * moved


class _Motion:
    """The rates of some runs, in ranges per sample. Each solve starts from that run's last one."""

    def __init__(self, flow: Flow, points: Array) -> None:
        self.flow, self.points = flow, points
        dynamics = flow.dynamics
        self._guess = {name: np.full(len(points), value) for name, value in dynamics.guess.items()}
        self._bounds = np.transpose([dynamics.equations.bounds[name] for name in dynamics.given])

    def __call__(self, rows: Indices, moved: Array) -> Array:
        dynamics, scale, points = self.flow.dynamics, self.flow.scale, self.points[rows]
        points[:, : len(scale)] += scale * moved
        values = dynamics.solve(points, {name: last[rows] for name, last in self._guess.items()})
        rates = dynamics.rates_in(values)
        solved = np.isfinite(rates).all(axis=1)
        for name, last in self._guess.items():
            last[rows] = np.where(solved & np.isfinite(values[name]), values[name], last[rows])
        if not solved.all():
            # A tank that runs empty takes a trial step below zero, where its outflow is undefined.
            points[:, : len(scale)] = np.clip(points, *self._bounds)[:, : len(scale)]
            rates[~solved] = dynamics.rates(points[~solved])
        return rates * self.flow.duration / scale

    def failure(self, problem: str, row: int) -> SolverError:
        return SolverError(f"{problem} within a sample from {self.flow.dynamics.describe(self.points[row])}")


def _explicit(motion: _Motion, moved: Array) -> tuple[Array, Indices]:
    """Dormand and Prince's method. Returns how far each run moved, and the runs that did not finish."""
    rows = np.arange(len(moved))
    slope, remaining, length = _defined(motion, rows, moved), np.ones(len(rows)), np.full(len(rows), 0.25)
    for _ in range(_EXPLICIT_STEPS):
        stages = np.empty((len(RK45.E), *slope.shape))
        stages[0], start = slope, moved[rows]
        for count, weights in enumerate([*RK45.A[1:], RK45.B], 1):
            end = start + length[:, None] * np.einsum("s,srn->rn", weights[:count], stages[:count])
            stages[count] = motion(rows, end)
        error = length * np.abs(np.einsum("s,srn->rn", RK45.E, stages) / (1 + np.abs(end))).max(axis=1)
        accepted = error <= _TOLERANCE
        moved[rows[accepted]], slope[accepted] = end[accepted], stages[-1, accepted]
        remaining = remaining - accepted * length
        length = np.minimum(remaining, length * np.fmax(0.2, np.minimum(5, 0.9 * (_TOLERANCE / error) ** 0.2)))
        rows, slope, length, remaining = (part[remaining > 0] for part in (rows, slope, length, remaining))
        if not len(rows):
            break
    return moved, rows


def _implicit(motion: _Motion, rows: Indices) -> Array:
    n = len(motion.flow.scale)
    integrator = LSODA(
        lambda _, moved: _defined(motion, rows, moved.reshape(-1, n)).ravel(),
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
    if (lost := ~np.isfinite(rates).all(axis=1)).any():
        raise motion.failure("the model's equations have no solution", rows[lost.argmax()])
    return rates
