"""Problem P on step responses in CVXPY, with each robust row dualised. It is compiled once, with Parameters."""

import cvxpy as cp
import numpy as np

from ampc_pyomo.tubes.step_response.cuts import linear_rows
from ampc_pyomo.tubes.step_response.problem import ProblemData


class Dualised:
    """For limits that are each on one output, with no input in manual."""

    def __init__(self, data: ProblemData) -> None:
        frame, rows = data.frame, data.frame.robust
        self._parameters = {name: cp.Parameter(np.shape(value)) for name, value in _numbers(data).items()}
        given, exact = self._parameters, len(frame.exact.limit)
        self.moves, excess = cp.Variable(data.pinned.size), cp.Variable(len(frame.predicted.limit))
        constraints = [
            frame.exact.inputs @ self.moves <= given["sides"][:exact],
            given["predicted"] @ self.moves - excess <= given["sides"][exact:],
        ]
        for i in np.unique(frame.term_output):
            own = frame.term_output == i
            r, factor = frame.term_row[own], frame.term_factor[own, None, None]
            slopes = frame.robust_basis[i][:, frame.robust_ages[rows.step[r]]].transpose(1, 3, 2, 0)
            slopes = (factor * slopes.reshape(*slopes.shape[:2], -1)).reshape(-1, self.moves.size)
            regressor = given[f"free {i}"] + cp.reshape(slopes @ self.moves, (len(r), -1), order="C")
            above, below = (cp.Variable(given[f"high {i}"].shape, nonneg=True) for _ in range(2))
            worst = cp.sum(cp.multiply(given[f"high {i}"], above) - cp.multiply(given[f"low {i}"], below), axis=1)
            certain = regressor[:, 0] + rows.inputs[r] @ self.moves + frame.margins[r] @ cp.abs(self.moves)
            constraints += [
                (above - below) @ given[f"normals {i}"] == regressor[:, 1:],
                worst + certain <= given["robust sides"][r],
            ]
        cost = cp.sum_squares(given["root"] @ self.moves) + 2 * given["gradient"] @ self.moves
        self.problem = cp.Problem(cp.Minimize(cost + frame.prices[frame.predicted.limit] @ excess**2), constraints)

    def pose(self, data: ProblemData) -> None:
        for name, value in _numbers(data).items():
            self._parameters[name].value = value

    def solve(self, solver: str) -> np.ndarray:
        self.problem.solve(solver)
        return self.moves.value


def _numbers(data: ProblemData) -> dict[str, np.ndarray]:
    frame, tube, linear, (hessian, gradient, _) = data.frame, data.uncertainty, linear_rows(data), data.cost
    numbers = {
        "root": np.linalg.cholesky(hessian).T,
        "gradient": gradient,
        "predicted": linear.rows[len(frame.exact.limit) :],
        "sides": linear.sides,
        "robust sides": tube.sides.clip(max=1e3),
    }
    for i in np.unique(frame.term_output):
        own = frame.term_output == i
        at = i, frame.term_step[own]
        numbers[f"free {i}"] = frame.term_factor[own, None] * tube.response[at]
        numbers[f"low {i}"], numbers[f"high {i}"] = tube.middle[at] - tube.radius[at], tube.middle[at] + tube.radius[at]
        numbers[f"normals {i}"] = tube.normals[i]
    return numbers
