"""Where a step of the paper's example goes."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import Any
from unittest.mock import patch

import numpy as np

from ampc_pyomo import Case, Controller, load_case
from ampc_pyomo.control.stepper import Stepper
from ampc_pyomo.fast_path.problem_solver import ProblemSolver
from ampc_pyomo.fast_path.reduction import Reduction
from ampc_pyomo.fast_path.row_generation import RowGeneration
from benchmarks.against_peers import feasible_starts, limits_bind, starting_at
from benchmarks.timing import Clock, timed_run

HEADER = "Part of the step, ms | `fleming`, quiet | `adaptive`, quiet | `fleming`, a limit active"
# The last calls the two before it, and is charged with what they leave.
PARTS = {
    "Checking the reading against the parameter set, and learning": (Stepper, "_learn"),
    "Noticing edits to the Pyomo model, and reading its Params": (ProblemSolver, "_prepare"),
    "Writing the solution into the model's Vars": (ProblemSolver, "_accept"),
    "The minimiser without limits": (Reduction, "unconstrained"),
    "The least tube, and the check of every row": (RowGeneration, "_excesses"),
    "The broken limits' slopes, and the small QP": (RowGeneration, "solve"),
}
REST = "Checking the arguments, posing P, and storing the plan"


def profile() -> Iterator[str]:
    case = load_case("zhang_shi")
    fleming = case.controller("fleming")
    hard = [
        starting_at(case, x) for x in feasible_starts(fleming, 60, -17, 17) if fleming.solve(x) and limits_bind(fleming)
    ]
    columns = [_shares([case] * 20, fleming, None), _shares([case] * 20, case.controller("adaptive"), None)]
    columns.append(_shares(hard * 5, fleming, 1))
    for name, row in zip([*PARTS, REST], np.transpose(columns), strict=True):
        yield f"| {name} | {' | '.join(f'{1e3 * seconds:.3f}' for seconds in row)} |"


def _shares(cases: list[Case], controller: Controller, steps: int | None) -> np.ndarray:
    """The median time of each part in a step, and of the rest."""
    clocks, whole, table = [Clock() for _ in PARTS], Clock(), []

    def note(*_: object) -> None:
        *others, minimiser, tube, solve = (sum(clock.seconds) for clock in clocks)
        table.append([*others, minimiser, tube, solve - minimiser - tube, whole.seconds[-1] - sum(others) - solve])
        for clock in clocks:
            clock.seconds.clear()

    with ExitStack() as patches:
        for clock, (kind, method) in zip(clocks, PARTS.values(), strict=True):
            patches.enter_context(patch.object(kind, method, _on(clock, getattr(kind, method))))
        for case in cases:
            timed_run(whole, case, controller, steps=steps, on_step=note)
    return np.median(table, axis=0)


def _on(clock: Clock, method: Callable[..., Any]) -> Callable[..., Any]:
    return lambda *arguments: clock(method, *arguments)
