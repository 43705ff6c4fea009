"""Arguments and options that several commands take."""

from pathlib import Path
from typing import Annotated

import typer

CaseArgument = Annotated[
    str,
    typer.Argument(
        metavar="CASE", help="A YAML case, a Python file that defines `case`, or a bundled model.", show_default=False
    ),
]
Method = Annotated[str | None, typer.Option(metavar="M", help="The method, in place of the case's own.")]
Solver = Annotated[str | None, typer.Option(metavar="S", help="The profile that solves problem P.")]
SolversFile = Annotated[Path | None, typer.Option("--solvers", metavar="FILE", help="The solvers.yaml to use.")]
WholeModel = Annotated[bool, typer.Option("--whole-model", help="Hand all of P to the solver at every step.")]
Steps = Annotated[int | None, typer.Option(metavar="N", help="Steps to run, in place of the case's own.")]
Folder = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", help="Where to write.", show_default="under results/")
]


def output_folder(given: Path | None, case: str, command: str) -> Path:
    """``--out``, or else ``results/CASE/COMMAND``."""
    return given or Path("results", Path(case).stem, command)
