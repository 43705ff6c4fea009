"""Solving a model that holds problem P, and checking the answer."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import AmpcError
from ampc_pyomo.fast_path.additions import Additions, added_constraints, evaluate
from ampc_pyomo.fast_path.envelope import StructureError
from ampc_pyomo.fast_path.nearest_point import NearestPoint
from ampc_pyomo.fast_path.reduction import Reduction, Roles
from ampc_pyomo.fast_path.row_generation import RowGeneration
from ampc_pyomo.solvers.backends.checks import NOT_CONVEX
from ampc_pyomo.solvers.backends.choice import backend_for
from ampc_pyomo.solvers.backends.highs import Highs
from ampc_pyomo.solvers.compiler.model import CompiledModel
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Program, Solution
from ampc_pyomo.solvers.solve import solve_model
from ampc_pyomo.tolerances import FEASIBILITY

# A solver's own tube must hold this well for its answer to count as one. Its corrections are then checked strictly.
_PLAUSIBLE = 1e-4


class ProblemSolver:
    """Solves ``model``, whose block ``problem`` is P, by row generation where it can and else as a whole.

    An optimal outcome has been checked against every constraint, and stands in the model's variables.
    What the user added is checked a second time, by Pyomo's own evaluation.
    ``route`` says which way the last solve went, whatever its outcome: ``no solver``, ``small QP by NAME`` or
    ``whole model by NAME``, where NAME is the solver that was really asked.
    """

    def __init__(self, model: Any, problem: Any, profile: Profile) -> None:
        self._model, self._problem, self.profile = model, problem, profile
        self._backend = backend_for(profile)
        self._master = None if self._backend is None else NearestPoint(self._backend, profile.solver)
        self._compiled: CompiledModel | None = None
        self._reduction: Reduction | None = None
        self._fast: RowGeneration | None = None
        self.route = ""
        self.objective = 0.0

    def solve(self, whole: bool = False) -> Solution:
        """Solve the model as it stands. ``whole`` rules out row generation."""
        compiled, program, reduction = self._prepare()
        try:
            solution = None if whole or self.profile.whole_model else self._generate_rows(compiled, program)
            return solution or self._solve_whole(compiled, program, reduction)
        except AmpcError:
            raise
        except Exception as error:  # a solver may raise anything, and the plant still needs an input
            return Solution(Outcome.FAILED, message=f"{type(error).__name__}: {error}")

    def adopt(self, values: dict[Any, float]) -> list[str]:
        """Fill the model from decisions found elsewhere, given as id(Var) → value, in place of a solve.

        Returns the names of the user's constraints, bounds and fixings that these decisions break.
        """
        compiled, program, reduction = self._prepare()
        given = np.array([id(variable) in values for variable in compiled.variables], dtype=bool)
        x = np.array([values.get(id(variable), 0.0) for variable in compiled.variables])
        decided = replace(program, lower=np.where(given, x, program.lower), upper=np.where(given, x, program.upper))
        broken = self._additions.names()
        if reduction is not None:
            x = reduction.complete(decided, x)
            if not (broken := self._load(compiled, program, x)):
                return []
        # The user's own Vars may have values that fit, and without a reduction nothing is known of the others.
        if (fitting := self._fit(compiled, decided)) is not None:
            return self._load(compiled, program, fitting)
        self._load(compiled, program, x)
        return broken

    def least_of(self, members: list[Any]) -> bool:
        """Make the sum of some non-negative variables least, in place of the cost. Returns whether that worked."""
        compiled, program, _ = self._prepare()
        cost, columns = np.zeros(len(program.cost)), compiled.columns(members)
        cost[columns[columns >= 0]] = 1.0
        self.route = "whole model by highs"
        x = self._minimise(replace(program, lower=np.where(cost, program.lower.clip(min=0.0), program.lower)), cost)
        return x is not None and not self._load(compiled, program, x)

    def forget(self) -> None:
        """Drop warm starts, so that what follows does not depend on what went before, to the last digit."""
        if self._fast is not None:
            self._fast.forget()

    def additions(self) -> list[Any]:
        """The active constraints that the user added or rewrote."""
        return added_constraints(self._model, self._problem)

    def restrictions(self) -> list[str]:
        """The names of the user's constraints, and of the Vars that the user bounded or fixed."""
        self._prepare()
        return self._additions.names()

    def _prepare(self) -> tuple[CompiledModel, Program, Reduction | None]:
        compiled = self._compiled
        if compiled is None or not compiled.is_current():
            compiled = self._compile()
        program = compiled.program()
        self._additions.refresh(program)
        try:
            if self._reduction is None:
                self._reduction = Reduction(program, self._roles)
                if self._master is not None:
                    weights, limit = self._additions.weights, self.profile.time_limit
                    self._fast = RowGeneration(self._reduction, weights, self._master, limit)
            else:
                self._reduction.refresh(program)
        except StructureError:
            self._reduction = self._fast = None
        return compiled, program, self._reduction

    def _compile(self) -> CompiledModel:
        """Compile the model. If the user made it more than a QP, the part that is one serves to check answers."""
        self._compiled = self._reduction = self._fast = None
        compiled = CompiledModel(self._model, partly=True)
        self._additions = Additions(compiled, self._problem)
        builder, row = self._problem.builder, {id(c): i for i, c in enumerate(compiled.constraints)}
        definitions = np.array([row.get(id(c), -1) for c in builder.definitions], dtype=np.intp)
        least = compiled.columns(builder.least)
        self._roles = Roles(least[least >= 0], compiled.columns(builder.derived), definitions)
        self._compiled = compiled
        return compiled

    def _generate_rows(self, compiled: CompiledModel, program: Program) -> Solution | None:
        if self._fast is None or self._master is None or not compiled.is_whole:
            return None
        self._master.asked = ""
        try:
            solution = self._fast.solve(program)
        except StructureError:
            return None
        finally:
            self.route = f"small QP by {self._master.asked}" if self._master.asked else "no solver"
        return solution if solution.x is None else self._accept(compiled, program, solution.x)

    def _solve_whole(self, compiled: CompiledModel, program: Program, reduction: Reduction | None) -> Solution:
        self.route = f"whole model by {self.profile.solver}"
        solution = self._backend(program) if self._backend is not None and compiled.is_whole else None
        if solution is None or solution is NOT_CONVEX:  # a general solver takes the Pyomo model itself
            solution = replace(solve_model(self._model, self.profile), x=compiled.values())
        if solution.outcome != Outcome.OPTIMAL:
            return replace(solution, x=None)
        x, solution = solution.x, Solution(Outcome.FAILED, message="the answer breaks the constraints")
        if x is not None and self._holds(program, x, _PLAUSIBLE):
            for candidate in (x if reduction is None else reduction.complete(program, x), x):
                if solution.x is None and self._holds(program, candidate, FEASIBILITY):
                    solution = self._accept(compiled, program, candidate)
        return solution

    def _holds(self, program: Program, x: Array, tolerance: float) -> bool:
        if x.shape != program.cost.shape or not np.isfinite(x).all():
            return False
        excesses = program.row_excess(x) * self._additions.weights, x - program.upper, program.lower - x
        return all(excess.max(initial=0.0) <= tolerance for excess in excesses)

    def _accept(self, compiled: CompiledModel, program: Program, x: Array) -> Solution:
        """Load an answer that keeps the compiled rows, and hold it against the user's own components."""
        if broken := self._load(compiled, program, x):
            return Solution(Outcome.FAILED, message=f"the answer breaks your {broken[0]}")
        if (objective := self._additions.objective) is not None and compiled.is_whole:
            size = 1 + abs(program.constant) + np.abs(x) @ (np.abs(program.cost) + abs(program.hessian) @ np.abs(x))
            if not abs(self.objective - compiled.sign * program.objective(x)) <= FEASIBILITY * size:
                return Solution(Outcome.FAILED, message=f"{objective.name} was not read as Pyomo evaluates it")
        return Solution(Outcome.OPTIMAL, x)

    def _load(self, compiled: CompiledModel, program: Program, x: Array) -> list[str]:
        """Put x into the model. Returns what it breaks of the user's."""
        compiled.load(x)
        objective = self._additions.objective
        value = math.nan if objective is None else evaluate(objective)
        self.objective = value if math.isfinite(value) else compiled.sign * program.objective(x)
        return self._additions.broken(x)

    def _fit(self, compiled: CompiledModel, decided: Program) -> Array | None:
        """Values for the Vars that are still free, under all rows but P's own limits."""
        excesses, limit = compiled.columns(self._problem.builder.excesses.values()), self._problem.component("limit")
        lower, upper = decided.lower.copy(), decided.upper.copy()
        lower[excesses[excesses >= 0]], upper[excesses[excesses >= 0]] = 0.0, np.inf
        waived = [constraint.parent_component() is limit for constraint in compiled.constraints]
        loosened = replace(decided, row_upper=np.where(waived, np.inf, decided.row_upper), lower=lower, upper=upper)
        cost = np.zeros(len(lower))
        cost[excesses[excesses >= 0]] = 1.0
        return self._minimise(loosened, cost)

    def _minimise(self, program: Program, cost: Array) -> Array | None:
        linear = replace(program, hessian=sparse.csr_array(program.hessian.shape), cost=cost)
        return Highs(Profile(time_limit=self.profile.time_limit))(linear).x
