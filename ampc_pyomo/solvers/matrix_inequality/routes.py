"""Taking a model with matrix inequalities down one of the three routes."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import values_of
from ampc_pyomo.blocks.matrix_inequality import MatrixInequality, inequalities_in, symmetric
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.solvers.backends.choice import Backend, backend_for
from ampc_pyomo.solvers.compiler.terms import NotQuadraticError
from ampc_pyomo.solvers.matrix_inequality.cholesky import cholesky_block
from ampc_pyomo.solvers.matrix_inequality.conic import solve_conic
from ampc_pyomo.solvers.matrix_inequality.cuts import Cuts, cut_block, generate_cuts, with_cuts
from ampc_pyomo.solvers.matrix_inequality.semidefinite import CompiledInequalities, Semidefinite
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.solvers.program import Outcome, Program, Solution
from ampc_pyomo.solvers.solve import solve_model

ROUTES = ("conic", "lp", "nlp")
# Solvers stop at 1e-4 at worst, relative to the answer's size. What lies further out is no solution.
_PLAUSIBLE = 1e-3


class InequalitySolver:
    """Solves a model with matrix inequalities by ``solvers.route``, again and again as its Params change.

    The model is compiled once, and again only when its structure changes. It is left un-lowered.

    Args:
        model: A Pyomo model with :class:`MatrixInequality` blocks and at most one active objective.
        solvers: Its ``route`` and ``matrix_inequality`` say how and by whom the model is solved.

    Raises:
        InputError: The route is unknown.

    >>> model = pyo.ConcreteModel()
    >>> model.t = pyo.Var()
    >>> model.definite = MatrixInequality([[model.t, 2], [2, model.t]])
    >>> model.objective = pyo.Objective(expr=model.t)
    >>> InequalitySolver(model, Solvers()).solve().outcome.value, round(model.t.value, 5)
    ('optimal', 2.0)
    """

    def __init__(self, model: Any, solvers: Solvers) -> None:
        if solvers.route not in ROUTES:
            raise InputError("route", f"is {solvers.route!r}; {suggest(solvers.route, ROUTES)}")
        self.model, self._route, self._profile = model, solvers.route, solvers.matrix_inequality
        self._compiled: CompiledInequalities | None = None
        self.violations: dict[MatrixInequality, float] = {}

    def solve(self) -> Solution:
        """Solve. The Vars hold a solution only if the outcome is optimal.

        ``violations`` then holds, by inequality, how far its least eigenvalue lies below zero.

        Returns:
            The answer; its ``outcome`` is ``optimal``, ``infeasible``, ``unbounded``, ``time limit`` or ``failed``.

        Raises:
            InputError: The route cannot take this model, or its solver refuses an option.
        """
        return self.solve_with_cuts()[0]

    def solve_with_cuts(self) -> tuple[Solution, dict[MatrixInequality, Array]]:
        """As :meth:`solve`, with the cuts that the route ``lp`` ends with: a row for each, on the lower triangle."""
        problem = self._read()
        cuts: Cuts = []
        blocks = inequalities_in(self.model) if problem is None else list(problem.spans)
        if self._route == "nlp":
            solution = self._solve_lowered({block: cholesky_block(block) for block in blocks})
        elif self._route == "lp":
            solution, cuts = self._cut(problem, blocks)
        elif problem is None:
            raise InputError("model", "is more than a semidefinite program; take the route nlp or lp")
        else:
            solution = self._load(problem, solve_conic(problem, self._profile))
        if solution.outcome == Outcome.OPTIMAL:
            solution = self._checked(solution, blocks)
        return solution, dict(zip(blocks, cuts, strict=False))

    def _read(self) -> Semidefinite | None:
        """The model as matrices, or None if it is more than a semidefinite program."""
        try:
            if self._compiled is None or not self._compiled.is_current():
                self._compiled = CompiledInequalities(self.model)
            return self._compiled.read()
        except NotQuadraticError:
            return None

    def _load(self, problem: Semidefinite, solution: Solution) -> Solution:
        x = solution.x
        if solution.outcome != Outcome.OPTIMAL:
            return solution
        if x is None or not problem.program.violation(x) / (1 + np.abs(x).max(initial=0.0)) <= _PLAUSIBLE:
            return Solution(Outcome.FAILED, message=f"{self._profile.solver}'s answer breaks the constraints")
        problem.load(x)
        return solution

    def _cut(self, problem: Semidefinite | None, blocks: list[MatrixInequality]) -> tuple[Solution, Cuts]:
        backend = backend_for(self._profile)

        def relaxation(cuts: Cuts) -> tuple[Solution, list[Array]]:
            if problem is None or backend is None:
                solution = self._solve_lowered({b: cut_block(b, c) for b, c in zip(blocks, cuts, strict=True)})
            else:
                solution = self._load(problem, _attempt(backend, with_cuts(problem, cuts)))
            return solution, [symmetric(values_of(block.entry)) for block in blocks]

        return generate_cuts(relaxation, [block.order for block in blocks], self._profile.time_limit)

    def _solve_lowered(self, lowerings: Mapping[MatrixInequality, Any]) -> Solution:
        with _lowered(self.model, lowerings):
            solution = solve_model(self.model, self._profile)
        if solution.outcome == Outcome.OPTIMAL:
            # A solver meets the definitions only within its tolerance; the true matrix is what counts.
            for block in lowerings:
                for entry, definition in zip(block.entry.values(), block.definition.values(), strict=True):
                    left, right = definition.expr.args
                    entry.set_value(pyo.value(right if left is entry else left), skip_validation=True)
        return solution

    def _checked(self, solution: Solution, blocks: list[MatrixInequality]) -> Solution:
        matrices = [symmetric(values_of(block.entry)) for block in blocks]
        if all(np.isfinite(F).all() for F in matrices):
            violations = [max(-np.linalg.eigvalsh(F)[0], 0.0) for F in matrices]
            self.violations = dict(zip(blocks, violations, strict=True))
            size = max((np.abs(F).max() for F in matrices), default=0.0)
            if max(violations, default=0.0) <= _PLAUSIBLE * (1 + size):
                return solution
        return Solution(Outcome.FAILED, message=f"{self._profile.solver}'s answer breaks a matrix inequality")


def _attempt(backend: Backend, program: Program) -> Solution:
    try:
        return backend(program)
    except Exception as error:
        return Solution(Outcome.FAILED, message=f"the solver raised {type(error).__name__}: {error}")


@contextmanager
def _lowered(model: Any, lowerings: Mapping[MatrixInequality, Any]) -> Iterator[None]:
    """The model with these lowerings in place of its guards and of any earlier lowerings, for a while."""
    blocks = inequalities_in(model)
    parts = [part for b in blocks for part in (b.guard, b.component("lowered")) if part is not None]
    paused = [part for part in parts if part.active]
    for part in paused:
        part.deactivate()
    for block, lowering in lowerings.items():
        block.trial = lowering
    try:
        yield
    finally:
        for block in lowerings:
            block.del_component("trial")
        for part in paused:
            part.activate()
