"""``ampc identify``."""

from pathlib import Path
from typing import Annotated

import typer

from ampc_pyomo.cli import options
from ampc_pyomo.cli.console import progress, say, show_report
from ampc_pyomo.errors import InputError


def identify(
    case: options.CaseArgument,
    log: Annotated[
        Path, typer.Argument(metavar="LOG.csv", help="A column for each state and input.", show_default=False)
    ],
    pairs: Annotated[
        list[str] | None,
        typer.Option("--map", metavar="NAME=COLUMN", help="The column of a state, an input or `time`. Repeat it."),
    ] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="The log's encoding, such as cp1251.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="The log's decimal mark, if in doubt.")] = None,
    solvers: options.SolversFile = None,
    out: options.Folder = None,
) -> None:
    """Narrow a case's parameter ranges with a plant log, and check its disturbance bounds against it."""
    from ampc_pyomo import identification
    from ampc_pyomo.cases.case import load_case
    from ampc_pyomo.identification.folder import TIGHTENED, check_outputs, judge, write_identification

    columns = _columns(pairs or [])
    loaded = load_case(case)
    folder = options.output_folder(out, case, "identify")
    check_outputs(folder, loaded, log)
    with progress() as bar:
        bar.add_task("Identifying", total=None)
        found = identification.identify(loaded, log, columns, encoding=encoding, decimal=decimal, solvers=solvers)
    report = judge(found)
    show_report(report)
    say(f"Wrote {write_identification(found, folder)}, with the figures and plots beside it.")
    if found.tightened is not None:
        say(f"The tightened case is {folder / TIGHTENED}.")
    if not report.passed:
        raise typer.Exit(1)


def _columns(pairs: list[str]) -> dict[str, str]:
    columns: dict[str, str] = {}
    for pair in pairs:
        name, _, column = (part.strip() for part in pair.partition("="))
        if not name or not column or name in columns:
            raise InputError("--map", f'cannot use {pair!r}; give each name once, as in --map "level=LT101.PV"')
        columns[name] = column
    return columns
