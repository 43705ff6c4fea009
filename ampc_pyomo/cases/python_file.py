"""Cases that a Python file defines."""

import runpy
import sys
import traceback
from pathlib import Path
from typing import Any

from ampc_pyomo.errors import AmpcError, InputError


def run_case_file(path: Path) -> Any:
    """Run a file as a script would be run, but not as ``__main__``, and return its ``case``."""
    sys.path.insert(0, folder := str(path.resolve().parent))
    try:
        names = runpy.run_path(str(path), run_name=f"ampc_case_{path.stem}")
    except (Exception, SystemExit) as error:
        frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
        line = frames[-1].lineno if frames else getattr(error, "lineno", None)
        where = f"{path}, line {line}" if line else str(path)
        if isinstance(error, InputError):
            raise type(error)(f"{where}: {error.field}", error.problem) from error
        if isinstance(error, AmpcError):
            raise
        raise InputError(where, f"cannot be run ({type(error).__name__}: {error}); correct it") from error
    finally:
        sys.path.remove(folder)
    if "case" not in names:
        raise InputError(str(path), "defines no `case`; end it with case = Case(plant, limits, settings, simulation)")
    return names["case"]
