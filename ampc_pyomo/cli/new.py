"""``ampc new``."""

import shlex
from typing import Annotated

import typer

from ampc_pyomo.cli.console import say


def new(
    name: Annotated[str, typer.Argument(metavar="NAME", help="The file to write; .yaml is added.")],
    transfer: Annotated[
        bool, typer.Option("--transfer-functions", help="Gains, time constants and dead times, not state space.")
    ] = False,
) -> None:
    """Write a commented starter case that runs. It never overwrites a file."""
    from ampc_pyomo.cases.starter import write_starter

    path = write_starter(name, "starter_transfer.yaml" if transfer else "starter.yaml")
    say(f"Wrote {path}. Try it with: ampc run {shlex.quote(path.as_posix())}")
