"""Several methods on the same plant and the same disturbances."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ampc_pyomo.cases.case import Case
from ampc_pyomo.control.settings import METHODS
from ampc_pyomo.errors import AmpcError, InputError, one_of
from ampc_pyomo.simulation.closed_loop import draw_scenario, simulate
from ampc_pyomo.simulation.floor import floor_cost
from ampc_pyomo.simulation.region import Region, has_region, trace_region
from ampc_pyomo.simulation.result import Result
from ampc_pyomo.solvers.profile import Solvers

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Comparison:
    """The runs by method, and the floor under their costs.

    Attributes:
        case, methods: What was compared.
        results: Each method's run, if it has one.
        reasons: Why a method has no run or stopped early, and under ``"floor"`` why there is no floor.
        regions: Each method's feasible region and first tube, where they were traced.
        floor: The least cost of any inputs that keep the hard limits.
    """

    case: Case
    methods: tuple[str, ...]
    results: dict[str, Result]
    reasons: dict[str, str]
    regions: dict[str, Region]
    floor: float | None

    def rows(self) -> list[dict[str, Any]]:
        """One row per method. A run that stopped early has no costs, as they would not compare."""
        return [self._row(method) for method in self.methods]

    def to_frame(self) -> "pd.DataFrame":
        """The rows as a table, indexed by method."""
        import pandas as pd

        return pd.DataFrame(self.rows()).set_index("method")

    def __repr__(self) -> str:
        costs = (
            f"{row['method']}: " + ("no cost" if row["total_cost"] is None else f"{row['total_cost']:.6g}")
            for row in self.rows()
        )
        return f"Comparison({', '.join(costs)})"

    def _row(self, method: str) -> dict[str, Any]:
        summary = self.results[method].summary() if method in self.results else {}
        costs = {} if method in self.reasons else summary
        known = costs and self.floor is not None
        return {
            "method": method,
            "steps": summary.get("steps", 0),
            "total_cost": costs.get("total_cost"),
            "performance_index": costs.get("performance_index"),
            "excess_over_floor": costs["total_cost"] - self.floor if known else None,
            **{key: summary.get(key) for key in ("max_violation", "parameter_set_size", "median_step_time")},
            "reason": self.reasons.get(method, ""),
        }


def compare(
    case: Case,
    methods: Sequence[str] = METHODS,
    *,
    solver: str | None = None,
    solvers: str | Path | Solvers | None = None,
    steps: int | None = None,
    regions: bool = False,
    on_progress: Callable[[str, int], Any] | None = None,
) -> Comparison:
    """Run the case with each method.

    Any exception but an :class:`AmpcError`, Ctrl-C included, is raised with the comparison so far as its
    ``result``.

    Args:
        case: It must have a simulation.
        methods: Their names.
        solver, solvers: As for :meth:`Case.controller`.
        steps: Replaces the simulation's own.
        regions: For a two-state plant, also trace each method's first feasible region and predicted tube.
        on_progress: Called with a method and the number of steps that it has finished.

    Returns:
        The runs, and the least cost that any controller could reach.

    Raises:
        InputError: A method is unknown, or the case has no simulation.

    >>> from ampc_pyomo import load_case
    >>> list(compare(load_case("zhang_shi"), ["adaptive", "nominal"], steps=3).results)
    ['adaptive', 'nominal']
    """
    methods = _known(methods)
    scenario, chosen = draw_scenario(case, steps), case.solvers(solver, solvers)
    report = on_progress or (lambda *_: None)
    found = Comparison(case, methods, {}, {}, {}, None)

    def run(method: str) -> None:
        report(method, 0)
        controller = case.controller(method, solvers=chosen)
        result = simulate(case, controller, steps=steps, on_step=lambda k, _: report(method, k + 1))
        found.results[method] = result
        if result.error is not None:
            found.reasons[method] = f"stopped at step {result.steps}: {_cause(result.error)}"
        if regions and has_region(case):
            controller.reset()
            with suppress(AmpcError):  # the run stands without its picture
                found.regions[method] = trace_region(case, controller, scenario.x0)

    try:
        for method in methods:
            try:
                run(method)
            except AmpcError as error:
                found.reasons[method] = _cause(error)
        try:
            found = replace(found, floor=floor_cost(case, scenario, chosen.problem))
        except AmpcError as error:
            found.reasons["floor"] = str(error)
        return found
    except BaseException as error:
        for unfinished in set(methods) - found.results.keys():
            found.reasons.setdefault(unfinished, "interrupted")
        if found.floor is None:
            found.reasons.setdefault("floor", "interrupted")
        if (partial := getattr(error, "result", None)) is not None:
            found.results[partial.method] = partial
        error.result = found  # type: ignore[attr-defined]
        raise


def _known(methods: Sequence[str]) -> tuple[str, ...]:
    if isinstance(methods, str) or not methods:
        raise InputError("methods", f"give a list of one or more of {', '.join(METHODS)}")
    return tuple(dict.fromkeys(one_of(method, METHODS, "methods") for method in methods))


def _cause(error: BaseException) -> str:
    """The error without its file and line, which would crowd the table."""
    return f"{error.field.rpartition(': ')[2]}: {error.problem}" if isinstance(error, InputError) else str(error)
