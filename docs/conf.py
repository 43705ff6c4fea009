"""Builds the manual and the API reference as a site: ``sphinx-build -W docs site``."""

import inspect
import re
from collections import defaultdict
from enum import Enum
from typing import Any

import ampc_pyomo

project, release = "ampc-pyomo", ampc_pyomo.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.autosummary", "sphinx.ext.napoleon"]
html_theme, html_title = "furo", f"{project} {release}"
html_show_copyright = False
myst_heading_anchors = 4
autodoc_typehints = "none"  # most hints are Any or an array; the text gives the shapes
autodoc_default_options = {"members": True, "member-order": "bysource"}
napoleon_use_ivar, napoleon_use_rtype = True, False
python_use_unqualified_type_names, python_maximum_signature_line_length = True, 90
add_module_names, toc_object_entries_show_parents = False, "hide"

# The reference's sections, by the folder that defines a name. A name from any other folder comes under the last.
SECTIONS = {
    "Plants and limits": ("plant",),
    "Controllers": ("control", "estimation", "tubes"),
    "Cases and simulation": ("cases", "simulation"),
    "Identification and verification": ("identification", "verification"),
    "Solvers and export": ("solvers", "blocks"),
    "Errors": ("errors",),
    "Other names": (),
}
# Stands in for a colon in a property's first line, which Napoleon would take for the end of a type.
_COLON = "\ue000"


def list_names(_: Any, page: str, source: list[str]) -> None:
    """Put every name of ``ampc_pyomo.__all__`` into the reference."""
    if page != "reference":
        return
    titles, names = {folder: title for title, folders in SECTIONS.items() for folder in folders}, defaultdict(list)
    for name in ampc_pyomo.__all__:
        home = getattr(getattr(ampc_pyomo, name), "__module__", "")
        names[titles.get(home.removeprefix("ampc_pyomo.").partition(".")[0], "Other names")].append(name)
    sections = [_section(title, names[title]) for title in SECTIONS if names[title]]
    source[0] = source[0].replace("<!-- ampc_pyomo.__all__ -->", "\n\n".join(sections))


def _section(title: str, names: list[str]) -> str:
    table = "".join(f"   {name}\n" for name in names)
    entries = "".join(_entry(name, getattr(ampc_pyomo, name)) for name in names)
    text = f".. currentmodule:: ampc_pyomo\n\n.. autosummary::\n   :nosignatures:\n\n{table}\n{entries}"
    return f"## {title}\n\n```{{eval-rst}}\n{text}```"


def _entry(name: str, value: Any) -> str:
    if not isinstance(value, type):
        return f".. auto{'function' if callable(value) else 'data'}:: {name}\n"
    if issubclass(value, Exception):
        return f".. autoexception:: {name}\n   :show-inheritance:\n"
    return f".. autoclass:: {name}\n" + "   :undoc-members:\n" * issubclass(value, Enum)


def tidy_signature(_: Any, what: str, name: str, value: Any, options: Any, signature: str | None, __: Any) -> Any:
    """Leave out private fields and dataclasses' ``<factory>``, and link a result to its class."""
    if signature is None:
        return None
    signature = re.sub(r"(, \*)?, _\w+(=[^,)]*)?", "", re.sub(r"<[^<>]*>", "...", signature))
    result = inspect.signature(value).return_annotation if what in ("function", "method") else None
    result = getattr(result, "__name__", result)
    return "()" if isinstance(value, type(Enum)) else signature, result if result in ampc_pyomo.__all__ else None


def keep_formulas(_: Any, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    """Docstrings write formulas as plain text: |w| and θ* are no markup, and an indented formula keeps its layout."""
    kept: list[str] = []
    verbatim = in_section = False
    for previous, line in zip(["", *lines], lines, strict=False):
        if not previous.strip() and line.strip():
            in_section = in_section if line.startswith(" ") else bool(re.fullmatch(r"[A-Z]\w+( \w+)?:", line))
            formula = line.startswith(" ") and not in_section
            if formula and not verbatim and not "".join(kept[-2:]).endswith("::"):
                kept += ["::", ""]
            verbatim = formula
        example = line.lstrip().startswith(">>>")
        verbatim = verbatim or example
        kept.append(line if verbatim else re.sub(r"(``.*?``|`.*?`)|[|*]", lambda m: m[1] or f"\\{m[0]}", line))
    if what in ("property", "attribute") and kept:
        kept[0] = kept[0].replace(": ", _COLON)
    lines[:] = kept


def restore_colons(_: Any, what: str, name: str, value: Any, options: Any, lines: list[str]) -> None:
    lines[:] = [line.replace(_COLON, ": ") for line in lines]


def setup(app: Any) -> None:
    app.connect("source-read", list_names)
    app.connect("autodoc-process-signature", tidy_signature)
    app.connect("autodoc-process-docstring", keep_formulas, priority=400)  # before Napoleon reads the sections
    app.connect("autodoc-process-docstring", restore_colons, priority=600)
