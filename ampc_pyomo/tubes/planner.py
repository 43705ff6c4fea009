"""The live Pyomo model, and what it takes to solve it or to say why it cannot be solved."""

from pathlib import Path
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import standalone
from ampc_pyomo.blocks.problem.block import ProblemData, problem_block
from ampc_pyomo.blocks.problem.builder import TERMINAL
from ampc_pyomo.errors import InfeasibleError
from ampc_pyomo.fast_path.problem_solver import ProblemSolver
from ampc_pyomo.solvers.export import export_model
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Solution
from ampc_pyomo.tolerances import FEASIBILITY


class Planner:
    """Holds the model whose block ``mpc`` is problem P. A copy or a pickle takes the user's edits along."""

    def __init__(self, data: ProblemData, profile: Profile) -> None:
        self.block = problem_block(data)
        self.model = standalone("mpc", self.block)
        self.solver = ProblemSolver(self.model, self.block, profile)

    def __getstate__(self) -> tuple[Any, Profile]:
        return self.model, self.solver.profile

    def __setstate__(self, state: tuple[Any, Profile]) -> None:
        self.model, self.block = state[0], state[0].mpc
        self.solver = ProblemSolver(self.model, self.block, state[1])

    @property
    def stated(self) -> ProblemData:
        """The data with which P was last posed."""
        return self.block.stated

    def solve(self, data: ProblemData) -> Solution:
        self.block.refresh(data)
        return self.solver.solve()

    def solve_relaxed(self) -> dict[tuple[int, str], float] | None:
        """Solve again with hard limits that yield. Returns the excesses by (step, limit), or None on failure."""
        excesses = self.block.builder.excesses
        self.block.relax(True)
        try:
            # Its high prices can defeat a QP solver; the simplex method then finds the least excess alone.
            solved = self.solver.solve().outcome == Outcome.OPTIMAL or self.solver.least_of(list(excesses.values()))
            return {key: excess.value or 0.0 for key, excess in excesses.items()} if solved else None
        finally:
            self.block.relax(False)

    def adopt(self, corrections: Array) -> list[str]:
        """Put these corrections in the model in place of a solution.

        Returns the names of the user's constraints, bounds and fixings that they break.
        """
        builder = self.block.builder
        pairs = zip(
            [*builder.corrections, builder.steady_correction],
            [*corrections.tolist(), corrections[-1].tolist()],
            strict=True,
        )
        return self.solver.adopt({id(v): value for row, values in pairs for v, value in zip(row, values, strict=False)})

    def export(self, path: Path) -> float:
        """Write the model as it was last posed, and return its optimal value."""
        export_model(self.model, path)
        if (outcome := self.solver.solve().outcome) != Outcome.OPTIMAL:
            raise InfeasibleError(f"{path} is written, but problem P has no optimal value there ({outcome})")
        return self.solver.objective

    def added_names(self) -> list[str]:
        return sorted({constraint.parent_component().name for constraint in self.solver.additions()})

    def explain_infeasibility(self) -> str:
        """Which limit cannot be kept from the state at which P was last posed."""
        state = self.block.stated.state
        limits, added = self.block.stated.frame.plant.limits, ", ".join(self.solver.restrictions())
        beyond = np.where(limits.hard & ~limits.G.any(axis=1), limits.F @ state - limits.bound, 0.0)
        if beyond.max(initial=0.0) > FEASIBILITY:
            row = int(beyond.argmax())
            distance = beyond[row] * limits.unit[row]
            return f"the state is already {distance:.4g} beyond the limit {limits.names[row]}, counting any noise"
        excesses = self.solve_relaxed()
        if excesses is None:
            return f"your constraints ({added}) and the input limits conflict" if added else "no plan keeps the limits"
        rows = {name: row for row, name in enumerate(limits.names) if limits.hard[row]}
        hard = [(value, name) for (_, name), value in excesses.items() if name in rows or name == TERMINAL]
        excess, name = max(hard, default=(0.0, TERMINAL))
        alongside = f", together with your constraints ({added})" if added else ""
        if name == TERMINAL:
            return f"the plant cannot be brought to its terminal set in time{alongside}; lengthen the horizon"
        return (
            f"the limit {name} cannot be kept for every admissible parameter and disturbance{alongside} "
            f"(it is short by about {excess * limits.unit[rows[name]]:.3g}); "
            "start nearer the operating point, lengthen the horizon, or widen the limit or make it soft"
        )
