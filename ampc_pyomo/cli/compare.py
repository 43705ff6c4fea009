"""``ampc compare``."""

from typing import Annotated, Any

import typer

from ampc_pyomo.cli import options
from ampc_pyomo.cli.job import Job


def compare(
    case: options.CaseArgument,
    methods: Annotated[str | None, typer.Option(metavar="M,M", help="The methods.", show_default="all")] = None,
    solver: options.Solver = None,
    solvers: options.SolversFile = None,
    steps: options.Steps = None,
    out: options.Folder = None,
    whole_model: options.WholeModel = False,
) -> None:
    """Run several methods on the same plant and disturbances, and set them against the best possible cost."""
    job = Job("compare", case, steps, out)

    from ampc_pyomo.control.settings import METHODS
    from ampc_pyomo.reports.folders import write_comparison
    from ampc_pyomo.reports.summaries import judge_comparison
    from ampc_pyomo.simulation.comparison import compare as compare_methods

    def work(bar: Any) -> Any:
        task = bar.add_task("", total=job.steps)
        return compare_methods(
            job.case,
            METHODS if methods is None else methods.replace(",", " ").split(),
            solvers=job.case.solvers(solver, solvers, whole_model),
            steps=steps,
            regions=True,
            on_progress=lambda method, done: bar.update(task, description=method, completed=done),
        )

    if not job.carry_out(work, judge_comparison, write_comparison)[1]:
        raise typer.Exit(1)
