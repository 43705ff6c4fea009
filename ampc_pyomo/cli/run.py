"""``ampc run``."""

from functools import partial
from typing import Any

import typer

from ampc_pyomo.cli import options
from ampc_pyomo.cli.console import progress
from ampc_pyomo.cli.job import Job


def run(
    case: options.CaseArgument,
    method: options.Method = None,
    solver: options.Solver = None,
    solvers: options.SolversFile = None,
    steps: options.Steps = None,
    out: options.Folder = None,
    whole_model: options.WholeModel = False,
) -> None:
    """Simulate a case in closed loop, and write its trajectory, summary, plots and report."""
    job = Job("run", case, steps, out)
    with progress() as bar:
        bar.add_task("Designing", total=None)
        controller = job.case.controller(method, solver, solvers, whole_model)
    design = controller.describe()

    from ampc_pyomo.reports.folders import write_run
    from ampc_pyomo.reports.summaries import judge_run
    from ampc_pyomo.reports.trajectory import Trajectory
    from ampc_pyomo.simulation.closed_loop import simulate

    rows = Trajectory(job.folder)

    def work(bar: Any) -> Any:
        task = bar.add_task("Simulating", total=job.steps)
        return simulate(job.case, controller, steps=steps, on_step=lambda *_: bar.advance(task), on_rows=rows.add)

    # The error itself follows on standard error.
    result, passed = job.carry_out(
        work, partial(judge_run, with_error=False), partial(write_run, design=design, written=rows)
    )
    if result.error is not None:
        with job.case.locating():
            raise result.error
    if not passed:
        raise typer.Exit(1)
