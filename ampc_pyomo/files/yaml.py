"""YAML files as people type them, with errors that give the file, line, field and cure."""

import re
import reprlib
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, TypeVar, get_args

import yaml
from pydantic import BaseModel, ValidationError

from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.files.atomic import write_text
from ampc_pyomo.files.text import read_text
from ampc_pyomo.files.yaml_tree import Node, parse, scalar, with_plain_spaces

MAX_BYTES = 8_000_000

Model = TypeVar("Model", bound=BaseModel)
Place = tuple[str | int, ...]

_WANTED = {
    "float": "a number",
    "int": "a whole number",
    "bool": "true or false",
    "string": "text",
    "list": "a list such as [a, b]",
    "tuple": "a list such as [a, b]",
    "dict": "indented `name: value` lines",
    "model": "indented `name: value` lines",
}


def read_document(path: str | Path) -> "Document":
    """Read a YAML file. Nothing in it is ever run."""
    return Document(Path(path), parse(read_text(path, MAX_BYTES), str(path)))


class Document:
    """A YAML file's content, which knows the line of each field."""

    def __init__(self, path: Path, root: Node) -> None:
        self.path, self._root = path, root

    @property
    def data(self) -> Any:
        """The content as ordinary lists, dicts and scalars. Keys are always text."""
        return {} if self._root.value is None else self._root.plain()

    def validate(self, model: type[Model]) -> Model:
        """The content as a pydantic model. Where the model wants text, a scalar is taken as it was typed."""
        data = self.data
        try:
            return model.model_validate(data)
        except ValidationError as error:
            for fault in error.errors():
                place, node = self._follow(fault["loc"])
                if fault["type"] == "string_type" and node.text and place:
                    holder = data
                    for key in place[:-1]:
                        holder = holder[key]
                    holder[place[-1]] = node.text
        try:
            return model.model_validate(data)
        except ValidationError as error:
            raise self._explain(model, error.errors()) from None

    @contextmanager
    def locating(self) -> Iterator[None]:
        """Add the file and line to any InputError whose dotted field starts in this document."""
        try:
            yield
        except InputError as error:
            node, rest = self._root, error.field + "."
            while children := [(k, child) for k, child in _entries(node) if rest.startswith(f"{k}.")]:
                key, node = max(children, key=lambda entry: len(entry[0]))  # names may hold dots
                rest = rest[len(key) + 1 :]
            if node is not self._root:
                error.field = f"{self.path}, line {node.line}: {error.field}"
                error.args = (error.field, error.problem)
            raise

    def _follow(self, location: Sequence[str | int]) -> tuple[Place, Node]:
        """The node at a pydantic location, which also holds the labels of a union's branches."""
        place: Place = ()
        node = self._root
        for key in location:
            in_list = isinstance(node.value, list) and isinstance(key, int) and key < len(node.value)
            if in_list or (isinstance(node.value, dict) and key in node.value):
                place, node = (*place, key), node.value[key]
        return place, node

    def _explain(self, model: type[BaseModel], faults: Sequence[Mapping[str, Any]]) -> InputError:
        # A misspelt key explains a missing one. Of a union, the branch that got furthest was meant.
        def rank(fault: Mapping[str, Any]) -> tuple[bool, bool, int, bool]:
            kind, depth = fault["type"], len(self._follow(fault["loc"])[0])
            return kind == "extra_forbidden", kind == "value_error", depth, kind == "float_parsing"

        fault = max(faults, key=rank)
        place, node = self._follow(fault["loc"])
        if fault["type"] == "extra_forbidden":
            problem = _unknown_key(model, place)
        elif fault["type"] == "missing":
            place, problem = (*place, fault["loc"][-1]), "is missing; add it"
        else:
            problem = _wrong_value(fault, node)
        field = ".".join(key for key in place if isinstance(key, str))
        return InputError(f"{self.path}, line {node.line}" + (f": {field}" if field else ""), problem)


def write_document(path: str | Path, data: Mapping[str, Any]) -> None:
    """Write plain data atomically, so that :func:`read_document` gives it back exactly."""
    options: dict[str, Any] = {
        "Dumper": _Dumper,
        "sort_keys": False,
        "default_flow_style": None,
        "width": 110,
    }
    text = yaml.dump(data, allow_unicode=True, **options)
    if unicodedata.normalize("NFC", with_plain_spaces(text)) != text:
        text = yaml.dump(data, **options)
    write_text(path, text)


class _Dumper(yaml.SafeDumper):
    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_text(self, text: str) -> yaml.ScalarNode:
        quoted = scalar(text) != text or text[0] in "“‘„" or not text.isprintable()
        return self.represent_scalar("tag:yaml.org,2002:str", text, style='"' if quoted else None)

    def represent_mapping(self, tag: str, mapping: Any, flow_style: bool | None = None) -> yaml.MappingNode:
        return super().represent_mapping(tag, mapping, flow_style=False)


_Dumper.add_representer(str, _Dumper.represent_text)


def _entries(node: Node) -> list[tuple[str, Node]]:
    if isinstance(node.value, list):
        return [(str(i), child) for i, child in enumerate(node.value)]
    return list(node.value.items()) if isinstance(node.value, dict) else []


def _sections(annotation: Any, place: Place = ()) -> Iterator[tuple[Place, list[str]]]:
    """The keys of every model within a type, by place; ``*`` stands for a user's own name."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        fields = {field.alias or name: field.annotation for name, field in annotation.model_fields.items()}
        yield place, list(fields)
        for name, inner in fields.items():
            yield from _sections(inner, (*place, name))
    else:
        is_container = getattr(annotation, "__origin__", None) in (dict, list)
        for inner in get_args(annotation):
            yield from _sections(inner, (*place, "*") if is_container else place)


def _unknown_key(model: type[BaseModel], place: Place) -> str:
    *parent, key = place
    known, homes = [], []
    for section, keys in _sections(model):
        if len(section) == len(parent) and all(a in ("*", b) for a, b in zip(section, parent, strict=True)):
            known += keys
        elif key in keys:
            homes.append(f"under {'.'.join(map(str, section))}" if section else "at the top level")
    if homes:
        return f"does not belong here; move or indent it to stand {homes[0]}"
    return f"unknown key; {suggest(key, known)}"


def _wrong_value(fault: Mapping[str, Any], node: Node) -> str:
    if fault["type"] == "value_error":
        return str(fault["ctx"]["error"])
    given = "empty" if fault["input"] is None else reprlib.repr(fault["input"])
    wanted = _WANTED.get(fault["type"].split("_")[0])
    if wanted is None:
        return f"is {given}; {fault['msg'][0].lower()}{fault['msg'][1:]}".replace("; input should", "; it should")
    text = node.text or ""
    if re.fullmatch(r"[-+]?\d+,\d+", text):
        wanted += ", with a decimal point in place of the comma"
    elif re.fullmatch(r"[-+.\deE]+([ ;]+[-+.\deE]+)+", text):
        wanted += ", with commas between numbers and brackets around each row"
    elif re.match(r"[\w ]+:\S", text):
        wanted += ", with a space after the colon"
    return f"is {given}; give {wanted}"
