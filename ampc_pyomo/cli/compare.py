"""``ampc compare``."""

from typing import TYPE_CHECKING, Annotated

import typer

from ampc_pyomo.cli import options
from ampc_pyomo.cli.console import progress, say, show_report
from ampc_pyomo.cli.guard import keeping_partial

if TYPE_CHECKING:
    from ampc_pyomo.simulation.comparison import Comparison


def compare(
    case: options.CaseArgument,
    methods: Annotated[str | None, typer.Option(metavar="M,M", help="The methods.", show_default="all")] = None,
    solver: options.Solver = None,
    solvers: options.SolversFile = None,
    steps: options.Steps = None,
    out: options.Folder = None,
) -> None:
    """Run several methods on the same plant and disturbances, and set them against the best possible cost."""
    from ampc_pyomo.cases.case import load_case
    from ampc_pyomo.control.settings import METHODS
    from ampc_pyomo.reports.summaries import judge_comparison
    from ampc_pyomo.reports.tables import check_folder
    from ampc_pyomo.simulation.closed_loop import draw_scenario
    from ampc_pyomo.simulation.comparison import compare as compare_methods

    loaded = load_case(case)
    total = len(draw_scenario(loaded, steps).setpoints)
    folder = options.output_folder(out, case, "compare")
    check_folder(folder)

    def finish(comparison: "Comparison") -> bool:
        from ampc_pyomo.reports.folders import write_comparison

        report = judge_comparison(comparison)
        show_report(report)
        say(f"Wrote {write_comparison(comparison, folder)}, with the data and plots beside it.")
        return report.passed

    with keeping_partial(finish), progress() as bar:
        task = bar.add_task("", total=total)
        comparison = compare_methods(
            loaded,
            METHODS if methods is None else methods.replace(",", " ").split(),
            solver=solver,
            solvers=solvers,
            steps=steps,
            regions=True,
            on_progress=lambda method, done: bar.update(task, description=method, completed=done),
        )
    if not finish(comparison):
        raise typer.Exit(1)
