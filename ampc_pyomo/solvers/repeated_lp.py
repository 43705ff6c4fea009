"""Solving one small model many times as its Params change."""

from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import grid, standalone, store
from ampc_pyomo.errors import SolverError
from ampc_pyomo.solvers.backends.choice import backend_for
from ampc_pyomo.solvers.compiler.model import CompiledModel
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Program
from ampc_pyomo.solvers.solve import solve_model
from ampc_pyomo.tolerances import FEASIBILITY


class RepeatedLp:
    """Minimises a block's ``cost`` and returns the values of one of its Vars. The block's structure must stay."""

    def __init__(self, block: Any, wanted: Any, profile: Profile) -> None:
        self.block, self._profile = block, profile
        self._model = standalone("lp", block)
        self._compiled, self._backend = CompiledModel(self._model), backend_for(profile)
        self._columns = self._compiled.columns(grid(wanted))
        self._program: Program | None = None

    def solve(self, changed: Any = None, values: Array | None = None) -> Array | None:
        """The checked values, flat, or None if the block is infeasible.

        With ``changed``, a Param of the cost or the sides gets ``values``, and all else is as in the last solve.
        """
        if values is not None:
            store(changed, values)
        self._program = self._compiled.program(like=None if values is None else self._program)
        return self._solve(self._program)

    def _solve(self, program: Program) -> Array | None:
        solution = self._backend(program) if self._backend else solve_model(self._model, self._profile)
        if solution.outcome == Outcome.INFEASIBLE:
            return None
        problem = f"{solution.outcome} {solution.message}".strip()
        if solution.outcome == Outcome.OPTIMAL:
            x = solution.x if self._backend else self._compiled.values()
            if x is not None and program.violation(x) <= FEASIBILITY * (1 + np.abs(x).max()):
                return x[self._columns]
            problem = "its answer breaks the constraints"
        raise SolverError(f"{self._profile.name} failed on an LP ({problem}); choose another for the role lp")
