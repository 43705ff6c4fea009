"""A step of Zhang & Shi's Algorithm 1 with CVXPY and SciPy's linprog.

It runs the package's own NumPy loops for the estimator and for Z, M and γ, so both sides do the same work. Every
LP goes to linprog, a whole batch in one call; the cost bound and problem P go to CVXPY with Clarabel.
"""

from dataclasses import replace

import cvxpy as cp
import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ampc_pyomo import Case
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.solvers.supports import Supports
from ampc_pyomo.tubes.state_space.design import Design
from ampc_pyomo.tubes.state_space.state_feedback import Knowledge
from benchmarks.peers.in_cvxpy import CvxpyProblem


class _LinprogSupports(Supports):
    def points(self, polytope: Polytope, directions: np.ndarray) -> np.ndarray:
        count, lengths = len(directions), np.abs(directions).max(axis=1, keepdims=True) + 1e-300
        rows = sparse.kron(sparse.eye(count), polytope.normals)
        found = linprog(-(directions / lengths).ravel(), rows, np.tile(polytope.offsets, count), bounds=(None, None))
        return found.x.reshape(directions.shape)


class _LinprogMultipliers:
    def __init__(self, shape: np.ndarray) -> None:
        self._shape = shape

    def of_rows(self, targets: np.ndarray) -> np.ndarray:
        rows = sparse.kron(sparse.eye(len(targets)), self._shape.T)
        return linprog(np.ones(rows.shape[1]), A_eq=rows, b_eq=targets.ravel()).x.reshape(len(targets), -1)


class HandWrittenAlgorithm1:
    def __init__(self, case: Case) -> None:
        controller = case.controller("zhang_shi")
        self._start, solvers = controller._start, controller.solvers
        self._tube, self._plant = self._start.tube, controller.scaled
        designer = self._tube.designer(controller.design)
        designer._supports = self._tube.estimator._supports = _LinprogSupports(solvers.lp)
        designer._multipliers = _LinprogMultipliers(controller.design.tube.shape)
        self._formulation = self._tube.formulation(controller.design)
        self.reset()

    def reset(self) -> None:
        self._design, self._learned, self._last = self._start.design, self._tube.estimator.start(), None

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """The scaled input at a scaled state."""
        if self._last is not None:
            before, u, moves = self._last
            self._learned = self._tube.estimator.update(self._learned, self._plant.transition(before, u, state))
            design = self._tube.follow(self._design, self._learned)
            plan = np.concatenate([state, moves[1:].ravel(), 0 * u])
            self._design = replace(design, W=self._least_bound(design, plan / np.abs(plan).max()))
        memory = replace(self._start, design=self._design, knowledge=Knowledge(self._learned))
        problem = CvxpyProblem(self._tube.problem(memory))
        u = problem(state)
        self._last = state, u, problem.moves
        return u

    def applied(self, u: np.ndarray) -> None:
        """Learn from this scaled input, in place of the one returned."""
        self._last = self._last[0], u, self._last[2]

    def _least_bound(self, design: Design, plan: np.ndarray) -> np.ndarray:
        """Ψ multiplies W on both sides, so it cannot be a Parameter."""
        plant, family, K = self._plant, self._formulation.covered(design), design.K
        size, (m, n) = len(plan), K.shape
        state, effort = np.eye(n, size), np.hstack([K, np.eye(m, size - n)])
        stage = state.T @ plant.Q @ state + effort.T @ plant.R @ effort
        W = cp.Variable((size, size), symmetric=True)
        rows = [plan @ W @ plan <= plan @ design.W @ plan]
        for A, B, _ in zip(*family.at(family.vertices), strict=True):
            Ψ = np.vstack([A @ state + B @ effort, np.eye(size, k=m)[n:]])
            rows.append(W - Ψ.T @ W @ Ψ - stage >> 0)
        cp.Problem(cp.Minimize(self._formulation.trace_weights() @ cp.diag(W)), rows).solve(cp.CLARABEL)
        return W.value
