"""Problem P rebuilt as a Pyomo model at each step, and handed to Pyomo's own interface to HiGHS."""

from dataclasses import replace

import numpy as np
import pyomo.environ as pyo

from ampc_pyomo.blocks.algebra import numbers_in, standalone
from ampc_pyomo.blocks.problem.block import ProblemData, problem_block


class RebuiltProblem:
    def __init__(self, data: ProblemData) -> None:
        self._data = data

    def __call__(self, state: np.ndarray) -> np.ndarray:
        """The scaled input at a scaled state."""
        model = standalone("mpc", problem_block(replace(self._data, state=state)))
        pyo.SolverFactory("highs").solve(model, options={"solver": "hipo", "time_limit": 10})
        return self._data.frame.K @ state + numbers_in(model.mpc.builder.corrections[0])
