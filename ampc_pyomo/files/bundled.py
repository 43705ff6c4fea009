"""Files that ship with the package."""

from pathlib import Path


def bundled(name: str) -> Path:
    """The path of ``models`` or ``solvers.yaml``: inside the installed package, or at the top of a checkout."""
    package = Path(__file__).resolve().parent.parent
    installed = package / "bundled" / name
    return installed if installed.exists() else package.parent / name
