"""The whole of problem P as matrices, set up once in PIQP; a solve only updates the state."""

import numpy as np
import piqp

from ampc_pyomo.blocks.algebra import standalone
from ampc_pyomo.blocks.problem.block import ProblemData, problem_block
from ampc_pyomo.solvers.compiler.model import CompiledModel


class PiqpProblem:
    def __init__(self, data: ProblemData) -> None:
        block = problem_block(data)
        compiled = CompiledModel(standalone("mpc", block))
        program = compiled.program()
        free, equal = program.lower < program.upper, program.row_lower == program.row_upper
        matrix = program.matrix[:, free]
        matrix.eliminate_zeros()
        equations = [row for row, is_equal in zip(compiled.constraints, equal, strict=True) if is_equal]
        self._state_rows = [k for k, row in enumerate(equations) if row.parent_component() is block.state_is]
        self._first_move = np.cumsum(free)[compiled.columns(block.builder.corrections[0])] - 1
        self._K, self._sides, self._solver = data.frame.K, program.row_upper[equal], piqp.SparseSolver()
        cost = program.hessian[free][:, free].tocsc(), program.cost[free]
        inequalities = matrix[~equal].tocsc(), program.row_lower[~equal], program.row_upper[~equal]
        self._solver.setup(*cost, matrix[equal].tocsc(), self._sides, *inequalities)

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """The scaled input at a scaled state."""
        self._sides[self._state_rows] = state
        self._solver.update(b=self._sides)
        self._solver.solve()
        return self._K @ state + self._solver.result.x[self._first_move]
