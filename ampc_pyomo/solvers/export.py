"""Writing a Pyomo model as .lp, .mps or .nl for other programs."""

import io
import re
import unicodedata
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.opt import WriterFactory
from pyomo.repn import generate_standard_repn
from pyomo.repn.plugins.nl_writer import NLWriter

from ampc_pyomo.errors import InputError
from ampc_pyomo.files.atomic import replacing

FORMATS = (".lp", ".mps", ".nl")
# Readers take 255 characters, and Pyomo adds a few to each row's name.
_LONGEST_NAME = 200
# What a reader would take for a keyword, a section or the start of a number.
_RESERVED = re.compile(
    r"[^a-z_]|inf|nan|e\d|(e|st|s\.t\.|st\.|subject|such|to|that|(min|max)(imi[sz]e|imum)?|bounds?|free|end"
    r"|bin(ary|aries)?|gen(erals?)?|int(egers?)?|semis?|sos[12]?|name|objsense|objname|rows|columns|rhs|ranges"
    r"|quadobj|q(c?matrix|section)|csection|sets|indicators|endata|one_var_constant)$",
    re.IGNORECASE,
)


def export_model(model: Any, path: str | Path) -> list[Path]:
    """Write a model in the format that the suffix names, and return the files: .nl comes with .row and .col.

    Params and fixed Vars go in as their present values, and the objective keeps its constant. Names are the
    model's own, in plain letters: ``mpc.input[0,'débit']`` becomes ``mpc.input(0,debit)``.

    Args:
        model: Any Pyomo model or block. Lower its matrix inequalities first.
        path: The file to write or replace, ending in .lp, .mps or .nl.

    Returns:
        The files that were written.

    Raises:
        InputError: The format is unknown or cannot hold the model, or the file cannot be written.

    >>> import tempfile
    >>> model = pyo.ConcreteModel()
    >>> model.x = pyo.Var(bounds=(1, 2))
    >>> model.objective = pyo.Objective(expr=model.x)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     [file.name for file in export_model(model, Path(folder, "least.nl"))]
    ['least.nl', 'least.row', 'least.col']
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in FORMATS:
        raise InputError(str(path), f"has no known format; end the name in {', '.join(FORMATS)}")
    paths = [path, path.with_suffix(".row"), path.with_suffix(".col")] if suffix == ".nl" else [path]
    with ExitStack() as stack:
        scratch = [stack.enter_context(replacing(target)) for target in paths]
        try:
            if suffix == ".nl":
                for target, text in zip(scratch, _named_nl(model), strict=True):
                    target.write_text(text, encoding="ascii", newline="")
            else:
                _write_algebraic(model, scratch[0], suffix[1:])
        except (PyomoException, ValueError, RuntimeError) as error:
            raise InputError(str(path), f"cannot hold this model: {_obstacle(model, suffix, error)}") from error
    return paths


def write_nl(model: Any) -> tuple[str, Any]:
    """A model's .nl text, in the plain form that every reader takes, and Pyomo's list of what is in it."""
    stream = io.StringIO()
    plain = dict.fromkeys(("linear_presolve", "scale_model", "export_defined_variables"), False)
    with _plain_title(model):
        contents = NLWriter().write(model, stream, skip_trivial_constraints=False, **plain)
    if not contents.variables:
        raise ValueError("it has no free variable")
    return stream.getvalue(), contents


def _named_nl(model: Any) -> list[str]:
    text, contents = write_nl(model)
    label = _Labeler()
    rows = [label(part) for part in (*contents.constraints, *contents.objectives)]
    columns = [label(variable) for variable in contents.variables]
    # AMPL's library opens .row and .col only if the header gives the longest name in each.
    longest = " ".join(str(max(map(len, names), default=0)) for names in (rows, columns))
    text = re.sub(r"(?m)^ 0 0(?=\s*# max name lengths)", f" {longest}", text, count=1)
    return [text, *("".join(f"{name}\n" for name in names) for names in (rows, columns))]


def _write_algebraic(model: Any, path: Path, kind: str) -> None:
    with _plain_title(model):
        WriterFactory(kind)(model, str(path), lambda capability: True, {"labeler": _Labeler()})


def _obstacle(model: Any, suffix: str, error: Exception) -> str:
    """What stopped a writer, and the format to use where there is one."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if suffix == ".mps" and not objectives:
        return "it has no objective; write .lp or .nl"
    if suffix != ".nl" and len(objectives) > 1:
        return "it has several objectives; deactivate all but one, or write .nl"
    if suffix != ".nl":
        for part in (*objectives, *model.component_data_objects(pyo.Constraint, active=True)):
            body = part.expr if part.ctype is pyo.Objective else part.body
            if generate_standard_repn(body, compute_values=False).nonlinear_expr is not None:
                return f"{part.name} is neither linear nor quadratic; write .nl"
    return " ".join(str(error).split())


@contextmanager
def _plain_title(model: Any) -> Iterator[None]:
    """Writers copy the model's name into their header, where a line break would spoil the file."""
    if model.parent_block() is not None:
        yield
        return
    title, model.name = model.local_name, _plain(model.local_name)
    try:
        yield
    finally:
        model.name = title


class _Labeler:
    """Gives each component a name of its own, even to a reader that ignores letter case."""

    def __init__(self) -> None:
        self._names: dict[int, str] = {}
        self._uses: dict[str, int] = {}

    def __call__(self, component: Any) -> str:
        if id(component) not in self._names:
            name = component.name
            # Pyomo's own stand-in for a constant belongs to no model, and keeps its name.
            name = name if component.parent_block() is None else _plain(name)
            uses = self._uses[name.lower()] = self._uses.get(name.lower(), 0) + 1
            self._names[id(component)] = name if uses == 1 else f"{name}~{uses}"
        return self._names[id(component)]


def _plain(name: str) -> str:
    if not name.isascii():
        name = "".join(map(_spell, unicodedata.normalize("NFKD", name)))
    name = re.sub(r"['\"]", "", name.replace("\\n", " ")).replace("[", "(").replace("]", ")")
    name = re.sub(r"[^\w.,()]+", "_", name)[:_LONGEST_NAME]
    return f"_{name}" if not name or _RESERVED.match(name) else name


def _spell(character: str) -> str:
    if character.isascii():
        return character
    if unicodedata.combining(character):
        return ""
    words = unicodedata.name(character, "").split()
    if words[:1] == ["GREEK"] and "LETTER" in words:
        return words[-1].capitalize() if "CAPITAL" in words else words[-1].lower()
    return f"u{ord(character):04x}" if character.isalnum() else "_"
