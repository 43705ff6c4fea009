"""``ampc check``."""

from ampc_pyomo.cli import options
from ampc_pyomo.cli.console import complain, progress, say, show_table


def check(
    case: options.CaseArgument,
    method: options.Method = None,
    solver: options.Solver = None,
    solvers: options.SolversFile = None,
) -> None:
    """Design a case's controller, print the design and its margins, and try the start."""
    from ampc_pyomo.cases.case import load_case
    from ampc_pyomo.cases.schedules import unreached

    loaded = load_case(case)
    for remark in [] if loaded.simulation is None else unreached(loaded.simulation):
        complain("warning", remark)
    with progress() as bar:
        bar.add_task("Designing", total=None)
        controller = loaded.controller(method, solver, solvers)
    say(loaded.name, "bold")
    show_table([], controller.describe().items())
    if loaded.simulation is None:
        say("A controller exists. The case has no simulation, so there is no start to try.", "bold green")
        return
    with loaded.locating():
        reading, loads = loaded.simulation.first_reading(loaded.plant)
        move = controller.solve(reading, loaded.simulation.setpoints.get(0), loads)
    inputs = ", ".join(f"{name} = {value:.6g}" for name, value in zip(loaded.plant.inputs, move.u, strict=True))
    say(f"The start is feasible. The first move is {inputs}.", "bold green")
