"""``ampc verify``."""

from typing import Annotated

import typer

from ampc_pyomo.cli import options
from ampc_pyomo.cli.console import progress, say, show_report


def verify(
    case: options.CaseArgument,
    method: options.Method = None,
    solver: options.Solver = None,
    solvers: options.SolversFile = None,
    runs: Annotated[int, typer.Option(metavar="N", help="How many closed loops to run.")] = 200,
    jobs: Annotated[
        int | None, typer.Option(metavar="N", help="How many processes.", show_default="one per core")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A Dask scheduler, whose workers make the runs.")
    ] = None,
    seed: Annotated[int, typer.Option(metavar="N", help="Decides every draw of the campaign.")] = 0,
    steps: options.Steps = None,
    out: options.Folder = None,
    whole_model: options.WholeModel = False,
    events: Annotated[
        bool | None,
        typer.Option(
            "--events/--no-events",
            help="Draw missing readings, manual inputs, updates and previews.",
            show_default="unless every state of a linear plant is measured",
        ),
    ] = None,
) -> None:
    """Check the design's certificates and run a campaign of closed loops. An interrupted campaign resumes."""
    from ampc_pyomo import verification
    from ampc_pyomo.cases.case import load_case
    from ampc_pyomo.verification.summary import judge_verification

    loaded, folder = load_case(case), options.output_folder(out, case, "verify")
    with progress() as bar:
        task = bar.add_task("Designing and checking", total=None)
        found = verification.verify(
            loaded,
            method=method,
            solvers=loaded.solvers(solver, solvers, whole_model),
            runs=runs,
            seed=seed,
            steps=steps,
            jobs=jobs,
            scheduler=scheduler,
            out=folder,
            events=events,
            on_progress=lambda done: bar.update(task, description="Running", completed=done, total=runs),
        )
    show_report(judge_verification(found))
    if found.resumed:
        say(f"Resumed: {found.resumed} of the runs were already in {folder}.")
    say(f"Wrote {folder / 'report.html'}, with the data and plots beside it.")
    if found.failures:
        say(f"Each failing run is a case there, such as {folder / found.failures[0].file}.")
    if not found.passed:
        raise typer.Exit(1)
