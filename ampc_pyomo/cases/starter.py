"""A commented case file to start from."""

from importlib import resources
from pathlib import Path

from ampc_pyomo.errors import InputError
from ampc_pyomo.files.atomic import write_text


def write_starter(name: str, starter: str = "starter.yaml") -> Path:
    """Write a starter case as ``name``.yaml, and return its path. No file is ever overwritten."""
    if not Path(name).name.strip(". "):
        raise InputError("name", f"{name!r} is not a file name; give one such as reactor")
    path = Path(name if name.lower().endswith((".yaml", ".yml")) else f"{name}.yaml")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(exist_ok=False)  # claims the name, where a test for it could be overtaken
    except FileExistsError as error:
        raise InputError(error.filename, "exists already; choose another name") from None
    except OSError as error:
        raise InputError(str(path), f"cannot be written ({error.strerror}); choose another name") from None
    try:
        write_text(path, resources.files(__package__).joinpath(starter).read_text(encoding="utf-8"))
    except BaseException:
        path.unlink()
        raise
    return path
