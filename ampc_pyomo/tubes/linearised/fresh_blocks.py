"""Blocks for a model of the user's own: the QP, and the nonlinear problem that it stands for."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression
from scipy.special import roots_jacobi

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import Components, indices, standalone
from ampc_pyomo.blocks.problem.builder import Builder
from ampc_pyomo.errors import InputError, SolverError, one_of
from ampc_pyomo.plant.dae.formula import FUNCTIONS, Operations
from ampc_pyomo.solvers.profile import Profile, Solvers
from ampc_pyomo.solvers.program import Outcome
from ampc_pyomo.solvers.solve import solve_model
from ampc_pyomo.tubes.linearised.block import Linearisation, linearised_block
from ampc_pyomo.tubes.linearised.planner import NonlinearPlanner
from ampc_pyomo.tubes.linearised.problem import Problem

_SETTLED, _ROUNDS = 1e-7, 100  # the QP is solved until its plan moves by less than this, or so many times
_NODES = np.append((roots_jacobi(2, 1, 0)[0] + 1) / 2, 1.0)  # Radau IIA, of order 5
_ELEMENTS = 2  # per sample
_OPERATIONS: Operations = {
    **{name: getattr(pyo, name) for name in FUNCTIONS},
    "abs": abs,
    "max": lambda *terms: MaxExpression(terms),
    "min": lambda *terms: MinExpression(terms),
    "Expr_if": pyo.Expr_if,
    "==": lambda a, b: a == b,
    "<": lambda a, b: a < b,
    "<=": lambda a, b: a <= b,
    "and": lambda a, b: pyo.Expr_if(a, pyo.Expr_if(b, 1, 0), 0) >= 0.5,
}


def fresh_block(problem: Problem, name: str, solvers: Solvers) -> Any:
    """``"problem"`` is the QP about the plan that it converges to, and ``"nonlinear"`` the full problem there."""
    one_of(name, ("problem", "nonlinear"), "block")
    planner = NonlinearPlanner(problem, solvers.problem)
    solved = planner.converge(problem, _SETTLED, _ROUNDS).outcome == Outcome.OPTIMAL
    data = planner.block.stated
    if name.lower() == "problem":
        return linearised_block(data)
    trajectory = planner.trajectory() if solved else problem.guess
    stated = {field.name: getattr(data.tube, field.name) for field in fields(Linearisation)}
    part = Collocated(
        **stated, points=problem.along(trajectory), ends=trajectory[:, problem.model.m :], push=problem.push
    )
    return linearised_block(replace(data, tube=part))


def solved_model(block: Any, name: str, route: str) -> tuple[Any, float]:
    if route != "nlp":
        raise InputError("block", f"{name} is neither linear nor quadratic; write .nl")
    model = standalone("mpc", block)
    if (solution := solve_model(model, Profile("ipopt", "ipopt"))).outcome != Outcome.OPTIMAL:
        raise SolverError(f"Ipopt ended the nonlinear problem with: {solution.outcome} {solution.message}".strip())
    return model, pyo.value(block.cost)


@dataclass(frozen=True, eq=False)
class Collocated(Linearisation):
    """The model's own equations, by Radau collocation. The back-offs and the tail stay those of the linearisation.

    ``points`` start each step of a plan, and ``ends`` end them. They give the parameters, the loads and a first guess.
    """

    points: Array
    ends: Array
    push: Array

    def declare_motion(self, builder: Builder, x: Components, u: Components) -> Components:
        model, dynamics, N, count = self.model, self.model.motion.dynamics, len(self.points), _ELEMENTS * len(_NODES)
        equations, n, duration = dynamics.equations, self.model.n, self.model.motion.duration / _ELEMENTS
        # The last node of each sample is its end, after the disturbance; it has no rate.
        shares = np.append((np.arange(_ELEMENTS)[:, None] + _NODES) / _ELEMENTS, 1.0)
        guesses = np.repeat(self.points[:, None], count + 1, axis=1)
        guesses[:, :, :n] += shares[:, None] * (self.ends - self.points[:, :n])[:, None]
        solved = dynamics.solve(model.unscaled(guesses.reshape(N * (count + 1), -1)))
        levels = np.nan_to_num([solved[name] for name in equations.unknowns]).T.reshape(N, count + 1, -1)
        sizes = np.array([self._size(name, levels[:, :, k]) for k, name in enumerate(equations.unknowns)])

        nodes = builder.variables("node", N, count, model.states[:n])
        unknowns = builder.variables("unknown", N, count + 1, tuple(equations.unknowns))
        firsts = (
            (nodes, guesses[:, :count, :n]),
            (unknowns, levels / sizes),
            (x[1 : N + 1], self.ends),
            (u[:N], self.points[:, model.u]),
        )
        for members, values in firsts:
            for member, value in zip(members.flat, values.flat, strict=True):
                member.value = float(value)

        def symbols(l: int, j: int) -> dict[str, Any]:
            point = [*(nodes[l, j] if j < count else x[l + 1]), *u[l], *self.points[l, n + model.m :].tolist()]
            given = (
                a + b * c for a, b, c in zip(model.motion.start.tolist(), model.point_size.tolist(), point, strict=True)
            )
            own = (size * member for size, member in zip(sizes.tolist(), unknowns[l, j], strict=True))
            return dict(zip([*dynamics.given, *equations.unknowns], [*given, *own], strict=True))

        values = [[symbols(l, j) for j in range(count + 1)] for l in range(N)]
        weights = dynamics.residual_sizes(model.motion.start, model.point_size, sizes)
        powers = np.arange(len(_NODES))
        runge_kutta = (_NODES[:, None] ** (powers + 1) / (powers + 1)) @ np.linalg.inv(_NODES[:, None] ** powers)

        @builder.constraint(indices(N, count + 1, len(equations.residuals)))
        def equation(l: int, j: int, k: int) -> Any:
            return equations.residuals[k].rebuilt(values[l][j], _OPERATIONS) / float(weights[k]) == 0

        @builder.constraint(indices(N, count, n))
        def collocates(l: int, j: int, i: int) -> Any:
            first, rate = j - j % len(_NODES), equations.rates[i]
            moved = sum(a * values[l][first + k][rate] for k, a in enumerate(runge_kutta[j - first].tolist()))
            return (
                nodes[l, j, i]
                == (nodes[l, first - 1, i] if first else x[l, i]) + duration / float(model.size[i]) * moved
            )

        @builder.constraint(indices(N, n))
        def predicts(l: int, i: int) -> Any:
            return x[l + 1, i] == nodes[l, -1, i] + float(self.push[i])

        algebraic = np.empty((N, model.count - n), dtype=object)
        for l, k in np.ndindex(algebraic.shape):
            level = equations.formula(model.states[n + k]).rebuilt(values[l][-1], _OPERATIONS)
            algebraic[l, k] = (level - float(model.origin[n + k])) / float(model.size[n + k])
        return algebraic

    def _size(self, name: str, levels: Array) -> float:
        rates, model = self.model.motion.dynamics.equations.rates, self.model
        if name in rates:
            return model.size[rates.index(name)] / model.motion.duration
        return max(np.abs(levels).max(), model.size[model.states.index(name)] if name in model.states else 0.0) or 1.0
