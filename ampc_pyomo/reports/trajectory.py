"""Writing ``trajectory.csv`` while the run goes on, so that little is left to do when it is stopped."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ampc_pyomo.errors import InputError
from ampc_pyomo.reports.tables import csv_lines


class Trajectory:
    """The rows gather in ``trajectory.partial.csv``, which outlives even a killed process."""

    def __init__(self, folder: Path) -> None:
        self._path, self._begun = folder / "trajectory.partial.csv", False

    def add(self, columns: dict[str, object]) -> None:
        """Append some steps."""
        with self._writing():
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with self._path.open("a" if self._begun else "w", encoding="utf-8", newline="") as stream:
                stream.write(csv_lines(columns, heading=not self._begun))
        self._begun = True

    def finish(self) -> None:
        with self._writing():
            self._path.replace(self._path.with_name("trajectory.csv"))

    @contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(str(self._path), f"cannot be written ({error.strerror}); choose another place") from error
