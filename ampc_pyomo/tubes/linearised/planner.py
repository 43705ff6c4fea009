"""Sequential quadratic programming on the live block, ended by a check on the nonlinear model itself."""

from dataclasses import replace
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import numbers_in, standalone
from ampc_pyomo.errors import SolverError
from ampc_pyomo.fast_path.problem_solver import ProblemSolver
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Solution
from ampc_pyomo.tolerances import FEASIBILITY
from ampc_pyomo.tubes.linearised.block import Data, linearised_block
from ampc_pyomo.tubes.linearised.look_ahead import Outlook
from ampc_pyomo.tubes.linearised.problem import Problem, resting
from ampc_pyomo.tubes.planner import Planner

# In typical sizes. A plan is good enough once the model follows it this closely; the next sample improves it further.
_DEFECT = 1e-3
_TRUSTED = 0.05  # a step of the search is halved until the model misses it by no more than this
_HALVINGS = 8
_ROUNDS = {True: 8, False: 30}  # from a plan, and without one
_CHECKS = 5
LEAST_DAMPING, _MOST_DAMPING = 1e-5, 1e2  # in costs of a typical state
_NO_MOTION = Solution(Outcome.FAILED, message="the model could not be integrated")


class NonlinearPlanner(Planner):
    """``outlook`` is that of the last solution, if it passed the check."""

    outlook: Outlook | None = None
    _problem: Problem
    _cause = ""

    def __init__(self, problem: Problem, profile: Profile) -> None:
        if (data := problem.posed(problem.guess, LEAST_DAMPING)) is None:
            raise SolverError(
                "the model cannot be integrated over a sample from its start; initialise its Vars elsewhere"
            )
        self.block = linearised_block(data)
        self.model = standalone("mpc", self.block)
        self.solver = ProblemSolver(self.model, self.block, profile)

    def solve(self, data: Any) -> Solution:
        if isinstance(data, Data):  # one that was posed before
            return self._solve(data)
        problem = self._problem = data
        self.outlook, self._cause = None, problem.obstacle
        self.solver.forget()
        trajectory, extra, rounds = problem.guess, np.zeros((problem.hard + 1, 1)), _ROUNDS[problem.warm]
        for _ in range(_CHECKS):
            solution, trajectory = self._search(trajectory, extra, rounds, _DEFECT)
            if solution.outcome != Outcome.OPTIMAL or problem.look_ahead is None:
                return solution
            if self._cause:
                break
            outlook, excess = problem.check(trajectory)
            if outlook is None:
                self._cause = "the model cannot be integrated for every plant in the set"
                break
            if not excess.max(initial=0.0) > 0:
                self.outlook = outlook
                return solution
            extra, rounds = extra + np.where(excess > 0, 1.5 * (excess + self._slacks()) + 10 * FEASIBILITY, 0.0), 2
        return Solution(Outcome.INFEASIBLE)

    def converge(self, problem: Problem, tolerance: float, rounds: int) -> Solution:
        """Solve again and again, with no check, until the plan changes by no more than the tolerance."""
        self._problem, trajectory = problem, problem.guess
        for _ in range(rounds):
            solution, found = self._search(trajectory, 0.0, _ROUNDS[False], _DEFECT)
            if solution.outcome != Outcome.OPTIMAL or np.abs(found - trajectory).max() <= tolerance:
                break
            trajectory = found
        return solution

    def trajectory(self) -> Array:
        """The one that the block's variables hold."""
        builder, n = self.block.builder, self.block.stated.tube.model.n
        return numbers_in(np.hstack([builder.effort[:-2], builder.deviation[1:-1, :n]]))

    def adopt(self, corrections: Array) -> list[str]:
        problem, stated = self._problem, self.block.stated
        data = problem.posed(corrections, LEAST_DAMPING) or stated
        control = np.zeros_like(data.tube.control)
        control[:, :, -1] = corrections[:, : problem.model.m]
        self.block.refresh(replace(data, tube=replace(data.tube, control=control, free=0 * data.tube.free)))
        return self.solver.adopt(dict.fromkeys(map(id, self.block.move.values()), 0.0))

    def explain_infeasibility(self) -> str:
        if self._cause:
            return self._cause
        limits, added = self._problem.model.limits, ", ".join(self.solver.restrictions())
        if (excesses := self.solve_relaxed()) is None:
            return f"your constraints ({added}) and the input limits conflict" if added else "the input limits conflict"
        rows = {name: row for row, name in enumerate(limits.names) if limits.hard[row]}
        excess, name = max(((value, name) for (_, name), value in excesses.items() if name in rows), default=(0.0, ""))
        if not excess > 0:
            return "no plan was found that keeps the limits for every plant in the set"
        alongside = f", together with your constraints ({added})" if added else ""
        short = f"it is short by about {excess * limits.unit[rows[name]]:.3g}"
        return f"the limit {name} cannot be kept over the next samples{alongside} ({short}); widen it or make it soft"

    def _search(self, trajectory: Array, extra: Array | float, rounds: int, tolerance: float) -> tuple[Solution, Array]:
        """The last QP's outcome and trajectory. Where it is infeasible, the search follows its relaxed solution."""
        problem, damping, last = self._problem, LEAST_DAMPING, np.inf
        solution, found = _NO_MOTION, trajectory
        for _ in range(rounds):
            data = problem.posed(trajectory, damping, extra)
            if data is None and solution is _NO_MOTION and problem.warm:
                trajectory = np.hstack(
                    [trajectory[:, : problem.model.m], resting(problem.model, problem.points)[:, problem.model.m :]]
                )
                data = problem.posed(trajectory, damping, extra)
            if data is None:
                break
            solution = self._solve(data)
            if solution.outcome != Outcome.OPTIMAL and (
                solution.outcome != Outcome.INFEASIBLE or self.solve_relaxed() is None
            ):
                break
            trial = found = self.trajectory()
            if (defect := problem.defect(found)) <= tolerance:
                break
            if defect > max(0.7 * last, tolerance):
                damping = min(max(10 * damping, 1e-2), _MOST_DAMPING)
            allowed, last = _TRUSTED if defect <= _TRUSTED else _TRUSTED + problem.defect(trajectory), defect
            for _ in range(_HALVINGS):
                if defect <= allowed:
                    break
                defect = problem.defect(trial := (trial + trajectory) / 2)
            trajectory = trial
        return solution, found

    def _solve(self, data: Data) -> Solution:
        self.block.refresh(data)
        solution = self.solver.solve()
        # Row generation loses digits where prices and curvatures lie far apart. The whole model does not.
        return (
            self.solver.solve(whole=True)
            if solution.outcome == Outcome.FAILED and "whole" not in self.solver.route
            else solution
        )

    def _slacks(self) -> Array:
        """What the last solution leaves of each limit over the look-ahead."""
        names, limit = self._problem.model.limits.names, self.block.limit
        rows = [
            [limit[l, name].slack() if (l, name) in limit else 0.0 for name in names]
            for l in range(self._problem.hard + 1)
        ]
        return np.clip(rows, 0.0, None)
