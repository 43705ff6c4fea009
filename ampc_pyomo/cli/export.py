"""``ampc export``."""

from pathlib import Path
from typing import Annotated

import typer

from ampc_pyomo.cli import options
from ampc_pyomo.cli.console import say


def export(
    case: options.CaseArgument,
    out: Annotated[Path, typer.Option(metavar="FILE", help="An .lp, .mps or .nl file.", show_default=False)],
    block: Annotated[str, typer.Option(metavar="NAME", help="The block, such as cost_bound.")] = "problem",
    step: Annotated[int, typer.Option(metavar="K", min=0, help="Simulate up to and including this step first.")] = 0,
    method: options.Method = None,
    solver: options.Solver = None,
    solvers: options.SolversFile = None,
) -> None:
    """Write one of the controller's optimisation problems as a file for another solver."""
    from ampc_pyomo.cases.case import load_case
    from ampc_pyomo.errors import InfeasibleError
    from ampc_pyomo.simulation.closed_loop import simulate

    loaded = load_case(case)
    controller = loaded.controller(method, solver, solvers)
    if loaded.simulation is None and step == 0:
        controller.solve(loaded.plant.sensor_rows @ loaded.plant.x_operating)
        moment = "the operating point"
    else:
        result = simulate(loaded, controller, steps=step + 1)
        # An infeasible step is the one most worth exporting, so only what stops short of it is raised here.
        if result.error and not (result.steps == step and isinstance(result.error, InfeasibleError)):
            raise result.error
        moment = f"step {step}"
    value = controller.export(out, block)
    say(f"Wrote {out}: {block} at {moment}, with optimal value {value:.10g}")
