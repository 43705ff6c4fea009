"""Solving one small model many times as its Params change."""

from typing import Any

import numpy as np
from scipy import sparse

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

    def solve_each(self, changed: Any, values: Array) -> Array | None:
        """The checked values for each row of ``values``, which a Param of the cost alone gets in turn.

        A call costs a solver more than a small LP does. So the LPs go to it side by side, as one.
        """
        if self._backend is None or len(values) == 1:
            store(changed, values[0])
            found = [self.solve(), *(self.solve(changed, row) for row in values[1:])]
            return None if any(x is None for x in found) else np.array(found)
        first, costs = self._compiled.program(), []
        for row in values:
            store(changed, row)
            costs.append(self._compiled.program(like=first).cost)
        self._program = first
        x = self._checked(_side_by_side(first, np.array(costs)))
        return None if x is None else x.reshape(len(values), -1)[:, self._columns]

    def _solve(self, program: Program) -> Array | None:
        x = self._checked(program)
        return None if x is None else x[self._columns]

    def _checked(self, program: Program) -> Array | None:
        solution = self._backend(program) if self._backend else solve_model(self._model, self._profile)
        if solution.outcome == Outcome.INFEASIBLE:
            return None
        problem = f"{solution.outcome} {solution.message}".strip()
        if solution.outcome == Outcome.OPTIMAL:
            x = solution.x if self._backend else self._compiled.values()
            if x is not None and program.violation(x) <= FEASIBILITY * (1 + np.abs(x).max()):
                return x
            problem = "its answer breaks the constraints"
        raise SolverError(f"{self._profile.name} failed on an LP ({problem}); choose another for the role lp")


def _side_by_side(program: Program, costs: Array) -> Program:
    """One LP of independent copies of a program's constraints, each with its own cost."""
    copies, size = costs.shape
    rows = np.flatnonzero(abs(program.matrix) @ np.ones(size) + (program.row_excess(np.zeros(size)) > 0))
    dense = program.matrix.toarray()[rows]
    columns = np.tile(np.arange(copies * size, dtype=np.int32).reshape(copies, 1, size), (1, len(rows), 1))
    starts = np.arange(copies * len(rows) + 1, dtype=np.int32) * size
    matrix = sparse.csr_array((np.tile(dense.ravel(), copies), columns.ravel(), starts), (len(starts) - 1, costs.size))
    sides = program.row_lower[rows], program.row_upper[rows], program.lower, program.upper
    flat = sparse.csr_array((costs.size, costs.size))
    return Program(flat, costs.ravel(), 0.0, matrix, *(np.tile(side, copies) for side in sides))
