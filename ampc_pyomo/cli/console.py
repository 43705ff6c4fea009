"""Printing. Everything goes through ``Text``, so that users' names are never read as markup."""

import logging
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeElapsedColumn
from rich.table import Table
from rich.text import Text

if TYPE_CHECKING:
    from ampc_pyomo.reports.page import Report

# A pipe or a file has no width of its own, and lines that are not broken can be searched.
_UNBROKEN = 200
_PATIENCE = 5.0  # seconds of work before a line of progress


def say(message: str, style: str = "") -> None:
    Console().print(_text(message, style), soft_wrap=True)


def complain(kind: str, message: str) -> None:
    """Print an ``error`` or a ``warning`` to standard error."""
    start = _text(f"{kind}: ", "bold red" if kind == "error" else "bold yellow")
    Console(stderr=True).print(Text.assemble(start, _text(message)), soft_wrap=True)


def progress() -> Progress:
    """Progress bars on standard error, which vanish when done and stay out of pipes."""
    console = Console(stderr=True)
    columns = TextColumn("{task.description}", markup=False), BarColumn(), MofNCompleteColumn()
    return Progress(*columns, TimeElapsedColumn(), console=console, transient=True, disable=not console.is_terminal)


class _News(logging.Handler):
    def __init__(self) -> None:
        super().__init__()
        self._last = time.process_time()

    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno > logging.INFO:
            complain("warning", record.getMessage())
        elif time.process_time() - self._last >= _PATIENCE:
            Console(stderr=True).print(_text(record.getMessage(), "dim"), soft_wrap=True)
            self._last = time.process_time()


@contextmanager
def news_of_long_work() -> Iterator[None]:
    """Print what the package logs of its progress, now and then, to standard error."""
    logger, handler = logging.getLogger("ampc_pyomo"), _News()
    level = logger.level
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)


def show_table(columns: Sequence[str], rows: Iterable[Sequence[str]], numeric: bool = False) -> None:
    """Print rows under ``columns``, or as labelled facts if there are none."""
    table = Table(box=box.SIMPLE_HEAD if columns else None, show_header=bool(columns), show_edge=False)
    for i, column in enumerate(columns or ("", "")):
        table.add_column(_text(column), justify="right" if numeric and i else "left", overflow="fold", no_wrap=not i)
    for first, *rest in rows:
        table.add_row(_text(first, "cyan"), *map(_text, rest))
    console = Console()
    with console.capture() as captured:
        if not console.is_terminal:
            console.width = max(console.width, _UNBROKEN)
        console.print(table)
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def show_report(report: "Report") -> None:
    """Print a report's figures, tables and verdict."""
    from ampc_pyomo.reports import page as parts

    say(report.title, "bold")
    say(report.subtitle, "dim")
    if report.figures:
        show_table([], report.figures.items())
    for table in (section for section in report.sections if isinstance(section, parts.Table)):
        remarks = [row for row in table.rows if len(row) < len(table.columns)]
        show_table(table.columns, [row for row in table.rows if row not in remarks], numeric=bool(table.columns))
        if remarks:
            show_table([], [(row[0], " ".join(row[1:])) for row in remarks])
    for caution in report.cautions:
        say(caution, "yellow")
    say(report.verdict, "bold green" if report.passed else "bold red")


def _text(message: str, style: str = "") -> Text:
    """Text in which control characters are spelt out, so that a name cannot steer the terminal."""
    return Text("".join(c if c.isprintable() or c == "\n" else ascii(c)[1:-1] for c in message), style)
