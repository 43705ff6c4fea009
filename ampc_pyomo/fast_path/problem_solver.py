"""Solving a model that holds problem P, and checking the answer."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import AmpcError
from ampc_pyomo.fast_path.envelope import StructureError
from ampc_pyomo.fast_path.nearest_point import NearestPoint
from ampc_pyomo.fast_path.reduction import Reduction, Roles
from ampc_pyomo.fast_path.row_generation import RowGeneration
from ampc_pyomo.solvers.backends.choice import backend_for
from ampc_pyomo.solvers.backends.highs import Highs
from ampc_pyomo.solvers.compiler.model import CompiledModel
from ampc_pyomo.solvers.compiler.terms import NotQuadraticError
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Program, Solution
from ampc_pyomo.solvers.solve import solve_model
from ampc_pyomo.tolerances import FEASIBILITY

# A solver's own tube must hold this well for its answer to count as one. Its moves are then checked strictly.
_PLAUSIBLE = 1e-4


class ProblemSolver:
    """Solves ``model``, whose block ``problem`` is P, by row generation where it can and else as a whole.

    An optimal outcome has been checked against every constraint, and stands in the model's variables.
    ``route`` says which way the last solve went, whatever its outcome: ``no solver``, ``small QP by NAME`` or
    ``whole model by NAME``, where NAME is the solver that was really asked.
    """

    def __init__(self, model: Any, problem: Any, profile: Profile) -> None:
        self._model, self._problem, self._profile = model, problem, profile
        self._backend = backend_for(profile)
        self._master = None if self._backend is None else NearestPoint(self._backend, profile.solver)
        self._compiled: CompiledModel | None = None
        self._reduction: Reduction | None = None
        self._fast: RowGeneration | None = None
        self._added: list[Any] = []
        self.route = ""
        self.objective = 0.0

    def solve(self, whole: bool = False) -> Solution:
        """Solve the model as it stands. ``whole`` rules out row generation."""
        compiled, program, reduction = self._prepare()
        try:
            solution = None if whole or self._profile.whole_model else self._generate_rows(program)
            solution = solution or self._solve_whole(compiled, program, reduction)
        except AmpcError:
            raise
        except Exception as error:  # a solver may raise anything, and the plant still needs a move
            return Solution(Outcome.FAILED, message=f"{type(error).__name__}: {error}")
        if solution.outcome == Outcome.OPTIMAL and solution.x is not None:
            self._load(compiled, program, solution.x)
            if compiled.model is not self._model and (broken := self.broken_additions()):
                return Solution(Outcome.FAILED, message=f"the answer breaks {broken[0]}")
        return solution

    def adopt(self, values: dict[Any, float]) -> None:
        """Fill the model from decisions found elsewhere, given as id(Var) → value, in place of a solve."""
        compiled, program, reduction = self._prepare()
        x = np.array([values.get(id(variable), 0.0) for variable in compiled.variables])
        self._load(compiled, program, x if reduction is None else reduction.complete(program, x))

    def least_of(self, members: list[Any]) -> bool:
        """Make the sum of some non-negative variables least, in place of the cost. Returns whether that worked."""
        compiled, program, _ = self._prepare()
        cost, lower, columns = np.zeros(len(program.cost)), program.lower.copy(), compiled.columns(members)
        cost[columns[columns >= 0]], lower[columns[columns >= 0]] = 1.0, 0.0
        linear = replace(program, hessian=sparse.csr_array(program.hessian.shape), cost=cost, lower=lower)
        self.route = "whole model by highs"
        x = Highs(Profile(time_limit=self._profile.time_limit))(linear).x
        if x is not None:
            self._load(compiled, program, x)
        return x is not None

    def forget(self) -> None:
        """Drop warm starts, so that what follows does not depend on what went before, to the last digit."""
        if self._fast is not None:
            self._fast.forget()

    def additions(self) -> list[Any]:
        """The active constraints that the user added."""
        own = {id(self._problem.component(name)) for name in self._problem.builder.owned}
        components = self._model.component_objects(pyo.Constraint, active=True)
        return [c for component in components if id(component) not in own for c in component.values() if c.active]

    def broken_additions(self) -> list[str]:
        """The names of the user's constraints that the model's present values break."""
        broken = []
        for constraint in self.additions():
            value = pyo.value(constraint.body, exception=False)
            if value is None or not constraint.slack() >= -10 * FEASIBILITY * (1 + abs(value)):
                broken.append(constraint.name)
        return broken

    def _prepare(self) -> tuple[CompiledModel, Program, Reduction | None]:
        compiled = self._compiled
        if compiled is None or not compiled.is_current() or (compiled.model is not self._model and self._has_changed()):
            compiled = self._compile()
        try:
            program = compiled.program()
        except NotQuadraticError:
            compiled = self._compile()
            program = compiled.program()
        try:
            if self._reduction is None:
                self._reduction = Reduction(program, self._roles)
                if self._master is not None and compiled.model is self._model:
                    self._fast = RowGeneration(self._reduction, self._weights, self._master, self._profile.time_limit)
            else:
                self._reduction.refresh(program)
        except StructureError:
            self._reduction = self._fast = None
        return compiled, program, self._reduction

    def _has_changed(self) -> bool:
        """Whether the user's constraints are others than when the model was found to be more than a QP."""
        return list(map(id, self.additions())) != list(map(id, self._added))

    def _compile(self) -> CompiledModel:
        """Compile the model or, if the user made it more than a QP, P's block alone, to check answers with."""
        try:
            compiled = CompiledModel(self._model)
            program = compiled.program()
        except NotQuadraticError:
            compiled = CompiledModel(self._problem)
            program = compiled.program()
        builder, row = self._problem.builder, {id(c): i for i, c in enumerate(compiled.constraints)}
        definitions = np.array([row.get(id(c), -1) for c in builder.definitions], dtype=np.intp)
        least = compiled.columns(builder.least)
        self._roles = Roles(least[least >= 0], compiled.columns(builder.derived), definitions)
        # The user's rows are in the user's units, so they are measured against their largest coefficient.
        self._weights, self._added = np.ones(len(row)), self.additions()
        for added in (row[id(c)] for c in self._added if id(c) in row):
            self._weights[added] = 1 / (np.abs(program.matrix[[added]].data).max(initial=0.0) or 1.0)
        self._compiled, self._reduction, self._fast = compiled, None, None
        return compiled

    def _generate_rows(self, program: Program) -> Solution | None:
        if self._fast is None or self._master is None:
            return None
        self._master.asked = ""
        try:
            return self._fast.solve(program)
        except StructureError:
            return None
        finally:
            self.route = f"small QP by {self._master.asked}" if self._master.asked else "no solver"

    def _solve_whole(self, compiled: CompiledModel, program: Program, reduction: Reduction | None) -> Solution:
        self.route = f"whole model by {self._profile.solver}"
        if self._backend is not None and compiled.model is self._model:
            solution = self._backend(program)
            x = solution.x
        else:
            solution = solve_model(self._model, self._profile)
            x = compiled.values()
        if solution.outcome != Outcome.OPTIMAL:
            return solution
        if x is not None and self._holds(program, x, _PLAUSIBLE):
            for candidate in (x if reduction is None else reduction.complete(program, x), x):
                if self._holds(program, candidate, FEASIBILITY):
                    return Solution(Outcome.OPTIMAL, candidate)
        return Solution(Outcome.FAILED, message="the answer breaks the constraints")

    def _holds(self, program: Program, x: Array, tolerance: float) -> bool:
        if x.shape != program.cost.shape or not np.isfinite(x).all():
            return False
        excesses = program.row_excess(x) * self._weights, x - program.upper, program.lower - x
        return all(excess.max() <= tolerance for excess in excesses)

    def _load(self, compiled: CompiledModel, program: Program, x: Array) -> None:
        compiled.load(x)
        if compiled.model is self._model:
            self.objective = compiled.sign * program.objective(x)
        else:
            objective = next(self._model.component_data_objects(pyo.Objective, active=True), self._problem.cost)
            self.objective = pyo.value(objective, exception=False) or pyo.value(self._problem.cost)
