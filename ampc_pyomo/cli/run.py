"""``ampc run``."""

from typing import TYPE_CHECKING

import typer

from ampc_pyomo.cli import options
from ampc_pyomo.cli.console import progress, say, show_report
from ampc_pyomo.cli.guard import keeping_partial

if TYPE_CHECKING:
    from ampc_pyomo.simulation.result import Result


def run(
    case: options.CaseArgument,
    method: options.Method = None,
    solver: options.Solver = None,
    solvers: options.SolversFile = None,
    steps: options.Steps = None,
    out: options.Folder = None,
) -> None:
    """Simulate a case in closed loop, and write its trajectory, summary, plots and report."""
    from ampc_pyomo.cases.case import load_case
    from ampc_pyomo.reports.summaries import judge_run
    from ampc_pyomo.reports.tables import check_folder
    from ampc_pyomo.simulation.closed_loop import draw_scenario, simulate

    loaded = load_case(case)
    total = len(draw_scenario(loaded, steps).setpoints)
    folder = options.output_folder(out, case, "run")
    check_folder(folder)
    with progress() as bar:
        bar.add_task("Designing", total=None)
        controller = loaded.controller(method, solver, solvers)
    design = controller.describe()

    def finish(result: "Result") -> bool:
        from ampc_pyomo.reports.folders import write_run

        report = judge_run(result, with_error=False)  # the error itself follows on standard error
        show_report(report)
        say(f"Wrote {write_run(result, folder, design)}, with the data and plots beside it.")
        return report.passed

    with keeping_partial(finish), progress() as bar:
        task = bar.add_task("Simulating", total=total)
        result = simulate(loaded, controller, steps=steps, on_step=lambda *_: bar.advance(task))
    passed = finish(result)
    if result.error is not None:
        with loaded.locating():
            raise result.error
    if not passed:
        raise typer.Exit(1)
