"""``ampc identify``."""

import shlex
from pathlib import Path
from typing import Annotated, Any

import typer

from ampc_pyomo.cli import options
from ampc_pyomo.cli.console import progress, say, show_report
from ampc_pyomo.errors import InputError


def identify(
    case: options.CaseArgument,
    log: Annotated[
        Path, typer.Argument(metavar="LOG.csv", help="CSV or .xlsx, with a column for each signal.", show_default=False)
    ],
    pairs: Annotated[
        list[str] | None,
        typer.Option("--map", metavar="NAME=COLUMN", help="The column of a signal, or of `time`. Repeat it."),
    ] = None,
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="The log's encoding, such as cp1251.")] = None,
    decimal: Annotated[str | None, typer.Option(metavar="MARK", help="The log's decimal mark, if in doubt.")] = None,
    solvers: options.SolversFile = None,
    out: options.Folder = None,
) -> None:
    """Fit transfer functions to a step test, or narrow a state-space case's ranges with a plant log."""
    from ampc_pyomo.cases.outline import Outline
    from ampc_pyomo.identification import entry
    from ampc_pyomo.identification.folder import TIGHTENED, check_outputs, judge, write_identification
    from ampc_pyomo.identification.step_test import folder as step_test

    columns, loaded = _columns(pairs or []), entry.read_subject(case)
    folder, fits = options.output_folder(out, case, "identify"), isinstance(loaded, Outline)
    check_outputs(folder, loaded, log, *([step_test.FILES] if fits else []))
    with progress() as bar:
        bar.add_task("Identifying", total=None)
        found: Any = entry.identify(loaded, log, columns, encoding=encoding, decimal=decimal, solvers=solvers)
    show_report(report := (step_test.judge if fits else judge)(found))
    page = (step_test.write_fit if fits else write_identification)(found, folder)
    say(f"Wrote {page}, with the figures and plots beside it.")
    if fits and found.case is not None:
        say(f"Try the fitted case with: ampc run {shlex.quote((folder / step_test.FITTED).as_posix())}")
    if not fits and found.tightened is not None:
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
