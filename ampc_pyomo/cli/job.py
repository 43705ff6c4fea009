"""What ``run`` and ``compare`` share: checking the case and the folder first, and writing even an interrupted
result.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from rich.progress import Progress

from ampc_pyomo.cli import options
from ampc_pyomo.cli.console import progress, say, show_report


class Job:
    """A command's case, the number of steps that it will simulate, and its output folder."""

    def __init__(self, command: str, case: str, steps: int | None, out: Path | None) -> None:
        from ampc_pyomo.cases.case import load_case
        from ampc_pyomo.reports.tables import check_folder
        from ampc_pyomo.simulation.closed_loop import draw_scenario

        self.case = load_case(case)
        self.steps = len(draw_scenario(self.case, steps).setpoints)
        self.folder = options.output_folder(out, case, command)
        check_folder(self.folder)

    def carry_out(
        self, work: Callable[[Progress], Any], judge: Callable[[Any], Any], write: Callable[[Any, Path], Path]
    ) -> tuple[Any, bool]:
        """Do the work, print its report and write its files. Returns what it found, and whether that passed."""

        def finish(found: Any) -> bool:
            show_report(report := judge(found))
            say(f"Wrote {write(found, self.folder)}, with its data beside it.")
            return bool(report.passed)

        with _keeping_partial(finish), progress() as bar:
            found = work(bar)
        return found, finish(found)


@contextmanager
def _keeping_partial(write: Callable[[Any], Any]) -> Iterator[None]:
    """Hand ``write`` the finished part of a run that an exception cut short."""
    try:
        yield
    except BaseException as error:
        if (partial := getattr(error, "result", None)) is not None:
            write(partial)
        raise
