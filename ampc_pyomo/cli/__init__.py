"""The ``ampc`` command. Each command imports what it needs when it runs, so ``--help`` answers at once."""

import io
import sys

import typer

from ampc_pyomo.cli.check import check
from ampc_pyomo.cli.compare import compare
from ampc_pyomo.cli.export import export
from ampc_pyomo.cli.guard import guarded, remember_debug
from ampc_pyomo.cli.identify import identify
from ampc_pyomo.cli.new import new
from ampc_pyomo.cli.run import run
from ampc_pyomo.cli.solvers import solvers
from ampc_pyomo.cli.verify import verify

__all__ = ["app", "main"]

app = typer.Typer(
    help="Robust adaptive tube MPC, written as Pyomo blocks. Try: ampc run zhang_shi",
    epilog="Exit status: 0 done; 1 no safe controller or move exists, or a check failed; 2 bad input.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
app.callback()(remember_debug)
for _command in (new, check, run, compare, verify, identify, export, solvers):
    app.command()(guarded(_command))


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="replace")  # a legacy console has no θ
    app(prog_name="ampc")
