"""Problem P in CVXPY, vectorised, with the state as a Parameter, solved by Clarabel."""

import cvxpy as cp
import numpy as np

from ampc_pyomo.blocks.problem.block import ProblemData
from ampc_pyomo.blocks.problem.costs import WorstCaseCost
from ampc_pyomo.tolerances import BACK_OFF


def _root(matrix: np.ndarray) -> np.ndarray:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(np.maximum(values, 0))).T


class CvxpyProblem:
    """For a vector tube on listed vertices with hard limits. The matrices are constants, which is CVXPY's best case."""

    def __init__(self, data: ProblemData) -> None:
        frame, tube, prediction, plant = data.frame, data.tube, data.prediction, data.frame.plant
        (n, m), N, last, limits = prediction.B.shape, frame.horizon, tube.last, plant.limits
        self._K, self._x, self._free = frame.K, cp.Parameter(n), cp.Variable((m, N))
        steady = cp.Variable((m, 1)) if frame.tracking else np.zeros((m, 1))
        v = cp.hstack([self._free, steady @ np.ones((1, last + 1 - N))])
        β, e = cp.Variable((len(tube.shape), last + 1)), cp.Variable((n, prediction.steps + 1))
        z_s = cp.Variable((n, 1)) if frame.tracking else np.zeros((n, 1))
        δ = v[:, : prediction.steps] - steady
        bounds = limits.bound[:, None] - BACK_OFF * np.arange(last + 1)
        rows = [
            e[:, 0] == self._x - z_s[:, 0],
            e[:, 1:] == prediction.closed_loop @ e[:, :-1] + prediction.B @ δ,
            β[:, 0] >= tube.shape @ self._x,
            frame.closed_limits @ self._x + limits.G @ v[:, 0] <= limits.bound,
            tube.limit_multipliers @ β[:, 1:] + limits.G @ v[:, 1:] <= bounds[:, 1:],
        ]
        following = cp.hstack([β[:, 1:], β[:, -1:]]) if tube.invariant else β[:, 1:]
        steps = following.shape[1]
        models = np.concatenate([tube.multipliers[0, 0], tube.input_gains[0, 0], tube.shifts[0, 0, ..., None]], axis=2)
        for model in np.unique(models, axis=0):
            H, VB, shift = np.hsplit(model, [len(model), -1])
            rows.append(following >= H @ β[:, :steps] + VB @ v[:, :steps] + shift + tube.disturbance[:, None])
        if data.terminal is not None:
            α = β[:, -1] - tube.shape @ e[:, -1]
            rows += [data.terminal.multipliers @ β[:, N] <= 1, α >= 0, α <= data.terminal.gamma]
        if isinstance(data.cost, WorstCaseCost):
            cost = cp.sum_squares(_root(data.cost.W) @ cp.hstack([e[:, 0], cp.vec(δ[:, :N], order="F")]))
        else:
            cost = cp.sum_squares(_root(plant.Q) @ e[:, :N]) + cp.sum_squares(
                _root(data.cost.terminal_weight) @ e[:, N]
            )
            cost += cp.sum_squares(_root(plant.R) @ (frame.K @ e[:, :N] + δ[:, :N]))
        if frame.tracking:
            rows.append(z_s == prediction.closed_loop @ z_s + prediction.B @ steady + prediction.offset[:, None])
            cost += cp.sum_squares(_root(data.target.weight) @ (steady[:, 0] - data.target.correction))
        self._problem = cp.Problem(cp.Minimize(cost), rows)

    def compile(self) -> None:
        """Do the work that CVXPY does only once."""
        self._x.value = np.zeros(self._x.size)
        self._problem.get_problem_data(cp.CLARABEL)

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """The scaled input at a scaled state."""
        self._x.value = state
        self._problem.solve(cp.CLARABEL)
        return self._K @ state + self.moves[0]

    @property
    def moves(self) -> np.ndarray:
        return self._free.value.T
