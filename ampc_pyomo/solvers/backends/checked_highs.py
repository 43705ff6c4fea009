"""HiGHS as a back end: its QP methods are checked like any other solver."""

from typing import Any, ClassVar

from ampc_pyomo.solvers.backends.common import QpBackend
from ampc_pyomo.solvers.backends.highs import Highs
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Program, Solution


class CheckedHighs(QpBackend):
    """An LP's optimum is only checked to be feasible: the simplex method is what the other checks rest on."""

    defaults: ClassVar[dict[str, Any]] = {}

    def __init__(self, profile: Profile) -> None:
        super().__init__(profile)
        self._highs = Highs(profile)

    def __call__(self, program: Program) -> Solution:
        if not program.hessian.nnz and (solution := self._highs(program)).outcome != Outcome.FAILED:
            return solution
        return super().__call__(program)

    def _solve(self, program: Program) -> Solution:
        return self._highs(program)
