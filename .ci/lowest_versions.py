"""Print pip constraints that hold the dependencies, and those of the named extras, at pyproject.toml's lower bounds."""

import re
import sys
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8"))["project"]
for group in [project["dependencies"], *(project["optional-dependencies"][name] for name in sys.argv[1:])]:
    for requirement in group:
        stated = re.fullmatch(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)[^;]*(;.*)?", requirement)
        if stated is None:
            raise SystemExit(f"pyproject.toml: {requirement} has no lower bound; write it as name>=version")
        print(f"{stated[1]}=={stated[2]}{stated[3] or ''}")
