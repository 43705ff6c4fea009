"""Solving problem P on step responses: by cuts, or as the Pyomo model once a user's changes call for that."""

from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import numbers_in, standalone
from ampc_pyomo.errors import AmpcError, InfeasibleError
from ampc_pyomo.fast_path.additions import added_constraints
from ampc_pyomo.fast_path.problem_solver import ProblemSolver
from ampc_pyomo.solvers.backends.choice import backend_for
from ampc_pyomo.solvers.export import export_model
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome, Solution
from ampc_pyomo.tolerances import FEASIBILITY
from ampc_pyomo.tubes.planner import Planner
from ampc_pyomo.tubes.step_response.block import problem_block
from ampc_pyomo.tubes.step_response.cuts import Cuts, WorstPlants, linear_rows, solve_by_cuts
from ampc_pyomo.tubes.step_response.frame import RELAXED_PRICE
from ampc_pyomo.tubes.step_response.problem import ProblemData
from ampc_pyomo.tubes.step_response.small_qp import SmallQp
from ampc_pyomo.tubes.step_response.user_rows import user_rows

_LOWERED_AT_ONCE = 1e6  # terms; a larger block is lowered only when it is solved whole or exported
_PRESSED = 1e-5  # of a typical size


class ResponseSolver:
    """Solves P for ``stated``, and keeps the ``moves``, flat, with their ``objective`` and the ``route`` taken.

    The block can have millions of terms, so it is declared only when the model is first asked for. From then on it
    follows every sample, and whatever a user does to it holds.
    """

    def __init__(self, data: ProblemData, profile: Profile, model: Any = None) -> None:
        self.stated, self.profile, self.declared = data, profile, model
        self.moves, self.objective, self.route = np.zeros(data.pinned.size), 0.0, ""
        backend = backend_for(profile)
        self._master = None if backend is None or profile.whole_model else SmallQp(backend, profile.solver)
        self._whole: ProblemSolver | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        return (
            type(self),
            (self.stated, self.profile, self.declared),
            {"moves": self.moves, "objective": self.objective},
        )

    @property
    def model(self) -> Any:
        if self.declared is None:
            self.declared = standalone("mpc", problem_block(self.stated))
            self.pose(self.stated)
            self.declared.mpc.load(self.moves)
        return self.declared

    def pose(self, data: ProblemData) -> None:
        if self.declared is not None:
            self.declared.mpc.refresh(data)
            tube = data.uncertainty
            if tube is not None and len(data.frame.term_row) * tube.normals[0].size < _LOWERED_AT_ONCE:
                self.declared.mpc.lower_by_duality()
        self.stated = data

    def solve(self, relaxed: bool = False) -> Solution:
        added = None if self.declared is None else user_rows(self.declared, self.declared.mpc)
        if self._master is None or (self.declared is not None and added is None):
            return self._solve_whole(relaxed)
        self._master.asked = ""
        try:
            solution = solve_by_cuts(self.stated, added, relaxed, self._master, self.profile.time_limit)
        except AmpcError:
            raise
        except Exception as error:  # a solver may raise anything, and the plant still needs an input
            solution = Solution(Outcome.FAILED, message=f"{type(error).__name__}: {error}")
        self.route = f"small QP by {self._master.asked}" if self._master.asked else "no solver"
        if solution.x is not None:
            self._take(solution.x, relaxed)
        return solution

    def adopt(self, moves: Array) -> list[str]:
        """Take these moves in place of a solution. Returns the names of what they break of the user's."""
        self._take(moves, relaxed=False)
        added: Cuts | None = None if self.declared is None else user_rows(self.declared, self.declared.mpc)
        if self.declared is None or (added is not None and (added.rows @ moves <= added.sides + FEASIBILITY).all()):
            return []
        return self._whole_solver().adopt(dict(zip(map(id, self.declared.mpc.moves.flat), moves.tolist(), strict=True)))

    def robust_excesses(self, allowed: float = 0.0) -> Array:
        """By how much the moves break each robust row, where that is more than ``allowed``."""
        data = self.stated
        return (
            np.zeros(0)
            if data.uncertainty is None
            else WorstPlants(data, data.uncertainty).excesses(self.moves, allowed)
        )

    def forget(self) -> None:
        """Every solve starts cold, so there is nothing to drop."""

    def additions(self) -> list[Any]:
        return [] if self.declared is None else added_constraints(self.declared, self.declared.mpc)

    def restrictions(self) -> list[str]:
        if self.declared is None:
            return []
        block = self.declared.mpc
        bounded = [
            v
            for v in (*block.moves.flat, *block.inputs.flat, *block.outputs.flat)
            if v.fixed or v.has_lb() or v.has_ub()
        ]
        return sorted({part.parent_component().name for part in (*self.additions(), *bounded)})

    def _take(self, moves: Array, relaxed: bool) -> None:
        data, frame, self.moves = self.stated, self.stated.frame, moves
        hessian, gradient, constant = data.cost
        prices = frame.prices[frame.predicted.limit]
        self.objective = float(moves @ (hessian @ moves + 2 * gradient) + constant + prices @ data.excesses(moves) ** 2)
        if relaxed:
            worst = np.zeros(len(frame.bound))
            np.maximum.at(worst, frame.robust.limit, self.robust_excesses())
            self.objective += float(RELAXED_PRICE * frame.cost_size * worst @ worst)
        if self.declared is not None:
            self.declared.mpc.load(moves)

    def _whole_solver(self) -> ProblemSolver:
        self.model.mpc.lower_by_duality()
        self._whole = self._whole or ProblemSolver(self.model, self.model.mpc, self.profile)
        return self._whole

    def _solve_whole(self, relaxed: bool) -> Solution:
        whole, block, frame = self._whole_solver(), self.model.mpc, self.stated.frame
        block.relax(relaxed)
        try:
            solution = whole.solve(whole=True)
        finally:
            block.relax(False)
        self.route = whole.route
        if solution.outcome != Outcome.OPTIMAL:
            return solution
        self.moves, self.objective = np.nan_to_num(numbers_in(block.moves).ravel()), whole.objective
        # Many small errors in the multipliers could add up, so the rows are judged by their own LPs.
        if not relaxed and (self.robust_excesses() > frame.robust_back_off + FEASIBILITY)[block.enforced()].any():
            return Solution(Outcome.FAILED, message="the answer breaks a robust limit")
        return solution


class ResponsePlanner(Planner):
    """Holds problem P on step responses, and on demand the model whose block ``mpc`` it is."""

    solver: Any

    def __init__(self, data: ProblemData, profile: Profile) -> None:
        self.solver = ResponseSolver(data, profile)

    def __getstate__(self) -> Any:
        return (self.solver,)

    def __setstate__(self, state: Any) -> None:
        (self.solver,) = state

    @property
    def model(self) -> Any:  # type: ignore[override]
        return self.solver.model

    @property
    def block(self) -> Any:  # type: ignore[override]
        return self.model.mpc

    @property
    def stated(self) -> Any:
        return self.solver.stated

    def solve(self, data: Any) -> Solution:
        self.solver.pose(data)
        return self.solver.solve()

    def solve_relaxed(self) -> dict[tuple[int, str], float] | None:
        if self.solver.solve(relaxed=True).outcome != Outcome.OPTIMAL:
            return None
        frame, excesses = self.stated.frame, self.solver.robust_excesses()
        return {
            (int(frame.robust.step[r]), frame.names[frame.robust.limit[r]]): excesses[r]
            for r in np.flatnonzero(excesses > 0)
        }

    def adopt(self, corrections: Array) -> list[str]:
        data = self.stated
        inputs = corrections[np.minimum(np.arange(data.frame.moves), len(corrections) - 1)]
        moves = np.where(np.isnan(data.pinned), np.diff(inputs, axis=0, prepend=data.last[None]), data.pinned)
        return self.solver.adopt(moves.ravel())

    def export(self, path: Path) -> float:
        self.block.lower_by_duality()
        export_model(self.model, path)
        if (outcome := self.solver.solve().outcome) != Outcome.OPTIMAL:
            raise InfeasibleError(f"{path} is written, but problem P has no optimal value there ({outcome})")
        return self.solver.objective

    def binding(self) -> list[str]:
        """The limits that the plan presses against, those of the most steps first, and then the user's constraints."""
        frame, linear = self.stated.frame, linear_rows(self.stated)
        over = np.concatenate([linear.rows @ self.solver.moves - linear.sides, self.solver.robust_excesses(-_PRESSED)])
        limits = np.concatenate([frame.exact.limit, frame.predicted.limit, frame.robust.limit])
        pressed = Counter(frame.names[k] for k in limits[over > -_PRESSED])
        own = [row.name for row in self.solver.additions() if row.slack() < _PRESSED * (1 + abs(row()))]
        return [f"the limit {name}" for name, _ in pressed.most_common()] + [f"your constraint {name}" for name in own]

    def explain_infeasibility(self) -> str:
        frame, added, excesses = self.stated.frame, ", ".join(self.solver.restrictions()), self.solve_relaxed()
        if not excesses:
            return f"your constraints ({added}) and the input limits conflict" if added else "no plan keeps the limits"
        (step, name), excess = max(excesses.items(), key=lambda item: item[1])
        k = frame.names.index(name)
        short = f"by about {excess * frame.unit[k]:.3g}"
        if step == 0 and frame.lags[k]:
            return f"the plant may already be beyond the limit {name} {short}, counting any noise"
        when = "in the long run" if step > frame.last else f"{step} samples from now"
        when += ", before any move can act" * bool(step < frame.lags[k])
        alongside = f", together with your constraints ({added})" if added else ""
        offer = ", or set controller.guarantee to look_ahead" * (frame.guarantee == "always")
        return (
            f"the limit {name} cannot be kept for every plant and load within the ranges{alongside}: it can be broken "
            f"{short} {when}; widen the limit or make it soft, narrow the ranges or give the loads a lower rate{offer}"
        )
