"""The finished runs on disk, a line each, so that an interrupted campaign can go on."""

import json
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path

from ampc_pyomo.errors import InputError
from ampc_pyomo.files.atomic import write_text
from ampc_pyomo.verification.findings import Run


class Journal:
    """Each campaign has a file named by its fingerprint, so it neither reads nor destroys another's runs."""

    def __init__(self, folder: Path, fingerprint: str) -> None:
        self._path = folder / "journal" / f"{fingerprint}.jsonl"

    def recover(self) -> dict[int, Run]:
        """The runs so far, by number. A torn line is dropped, from the file too, so that its run is made again."""
        runs = {}
        with suppress(OSError):
            for line in self._path.read_bytes().splitlines():
                with suppress(ValueError, TypeError):
                    run = Run(**json.loads(line))
                    runs[run.number] = run
        write_text(self._path, "".join(map(_line, runs.values())))
        return runs

    def add(self, run: Run) -> None:
        try:
            with self._path.open("a", encoding="utf-8") as stream:
                stream.write(_line(run))
        except OSError as error:
            raise InputError(str(self._path), f"cannot be written ({error.strerror}); choose another place") from error


def _line(run: Run) -> str:
    return json.dumps(asdict(run)) + "\n"
