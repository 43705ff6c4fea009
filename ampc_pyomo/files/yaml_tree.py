"""YAML text as a tree that remembers each value's line and spelling.

The tree is built from the parser's events, so no tag ever constructs an object and every limit is checked
as the text is read. Scalars follow YAML 1.2: ``1e-3`` is a number, while ``NO`` and ``on`` are text.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import yaml

from ampc_pyomo.errors import InputError

# A case nests 6 deep, and 200 states with 10 dense parameters come to half a million values.
MAX_DEPTH = 20
MAX_VALUES = 1_000_000

_LOADER = getattr(yaml, "CBaseLoader", yaml.BaseLoader)
_INTEGER = re.compile(r"[-+]?[0-9]{1,18}")
_REAL = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = {"": None, "~": None, "null": None, "<<": None, "true": True, "false": False}
_WORDS_FOR_NUMBERS = {".nan": "nan", ".inf": "inf", "+.inf": "inf", "-.inf": "-inf"}
_TEXT_TAG = "tag:yaml.org,2002:str"
_TAGS = {None, _TEXT_TAG, *(f"tag:yaml.org,2002:{name}" for name in ("int", "float", "bool", "map", "seq"))}
_SPACES = re.compile("[\t\u00a0\u2007\u2009\u202f\u3000]")
_FENCE = re.compile(r"^```\w* *$", re.MULTILINE)  # comes along when an example is copied from Markdown
_INVALID = "is not valid YAML"
_INDENT = re.compile(r"^[ \t]+", re.MULTILINE)


@dataclass(slots=True)
class Node:
    """A scalar with its ``text`` as typed, or a list or dict of nodes. ``size`` counts aliases in full."""

    line: int
    value: Any
    text: str | None = None
    size: int = 1
    height: int = 0

    def plain(self) -> Any:
        """The value as ordinary lists, dicts and scalars."""
        if isinstance(self.value, list):
            return [child.plain() for child in self.value]
        if isinstance(self.value, dict):
            return {key: child.plain() for key, child in self.value.items()}
        return self.value


def parse(text: str, source: str) -> Node:
    """The tree of a one-document YAML text. ``source`` names it in errors."""
    text = _FENCE.sub("", text)
    tab = re.search(r"^ *\t[ \t]*[^\s#]", text, re.MULTILINE)
    if tab is None:
        return _Builder(source).build(with_plain_spaces(text))
    # An editor's tab width is not in the file: accept the text if every width that parses means the same.
    trees, failures = [], []
    for width in (2, 4, 8):
        try:
            trees.append(_Builder(source).build(with_plain_spaces(text, width)))
        except InputError as error:
            failures.append(error)
    line = text.count("\n", 0, tab.start()) + 1
    if not trees:
        if _INVALID not in failures[0].problem:
            raise failures[0]
        raise InputError(failures[0].field, f"{failures[0].problem}. Line {line} has a tab; indent with spaces only")
    if len({repr(tree.plain()) for tree in trees}) > 1:
        problem = "mixes tabs and spaces, so its nesting depends on the tab width; indent with spaces only"
        raise InputError(f"{source}, line {line}", problem)
    return trees[0]


def with_plain_spaces(text: str, tab_width: int = 2) -> str:
    """The text without tabs, and without the odd spaces that come with pasting."""
    if "\t" in text:
        text = _INDENT.sub(lambda indent: indent[0].expandtabs(tab_width), text)
    return _SPACES.sub(" ", text).replace("\u200b", "")


def scalar(text: str) -> Any:
    """What an unquoted scalar means."""
    word = text.replace("\u2212", "-").replace("\u2013", "-").lower()  # typeset minus signs
    if _INTEGER.fullmatch(word):
        return int(word)
    if _REAL.fullmatch(word) or word in _WORDS_FOR_NUMBERS:
        return float(_WORDS_FOR_NUMBERS.get(word, word))
    return _WORDS.get(word, text)


class _Builder:
    def __init__(self, source: str) -> None:
        self._source, self._count = source, 0
        self._anchors: dict[str, Node] = {}
        self._keys: list[str] = []

    def build(self, text: str) -> Node:
        self._events: Iterator[Any] = yaml.parse(text, _LOADER)
        root = Node(1, None, "")
        try:
            for event in self._events:
                if isinstance(event, yaml.DocumentStartEvent):
                    node = self._node(next(self._events), 0)
                    if node.value is not None and root.value is not None:
                        raise self._error(node.line, "starts a second document; keep one in each file")
                    root = root if node.value is None else node
        except yaml.MarkedYAMLError as error:
            raise self._syntax_error(error, text) from None
        except yaml.YAMLError:
            odd = yaml.reader.Reader.NON_PRINTABLE.search(text)
            line = text.count("\n", 0, odd.start() if odd else 0) + 1
            raise self._error(line, "holds a control character; delete it") from None
        return root

    def _node(self, event: Any, depth: int) -> Node:
        line, before = event.start_mark.line + 1, self._count
        if isinstance(event, yaml.AliasEvent):
            if (target := self._anchors.get(str(event.anchor))) is None:
                raise self._error(line, f"*{event.anchor} refers to nothing; define &{event.anchor} above it")
            self._admit(line, target.size, depth + target.height)
            return Node(line, target.value, target.text, target.size, target.height)
        self._admit(line, 1, depth)
        if event.tag not in _TAGS:
            raise self._error(line, f"the tag {event.tag} is not allowed; give plain numbers and text")
        if isinstance(event, yaml.ScalarEvent):
            text = event.value
            if not event.style and len(text) > 1 and text[0] in "“‘„" and text[-1] in "”’“":
                node = Node(line, text[1:-1], text[1:-1])
            else:
                node = Node(line, text if event.style or event.tag == _TEXT_TAG else scalar(text), text)
        else:
            is_list = isinstance(event, yaml.SequenceStartEvent)
            value: Any = list(self._children(depth)) if is_list else self._mapping(depth)
            height = 1 + max((child.height for child in (value if is_list else value.values())), default=0)
            node = Node(line, value, None, self._count - before, height)
        if event.anchor:
            self._anchors[event.anchor] = node
        return node

    def _children(self, depth: int) -> Iterator[Node]:
        for event in self._events:
            if isinstance(event, yaml.CollectionEndEvent):
                return
            yield self._node(event, depth + 1)

    def _mapping(self, depth: int) -> dict[str, Node]:
        entries: dict[str, Node] = {}
        merged: dict[str, Node] = {}
        children = self._children(depth)
        for key in children:
            if key.text is None:
                raise self._error(key.line, "a list or mapping stands where a name should; check the brackets")
            self._keys.append(key.text)
            if key.text in entries:
                first = entries[key.text].line
                raise self._error(key.line, f"is given twice, first on line {first}; keep one of them")
            child = next(children)
            child.line = key.line
            parts = child.value if isinstance(child.value, list) else [child]
            is_merge = key.text == "<<" and key.value is None  # in quotes it is a name
            if is_merge and all(isinstance(part.value, dict) for part in parts):
                for part in reversed(parts):
                    merged.update(part.value)
            else:
                entries[key.text] = child
            self._keys.pop()
        return merged | entries

    def _admit(self, line: int, size: int, depth: int) -> None:
        self._count += size
        if self._count > MAX_VALUES:
            raise self._error(line, f"brings the file to over {MAX_VALUES:,} values, aliases included; cut it")
        if depth > MAX_DEPTH:
            raise self._error(line, f"is nested more than {MAX_DEPTH} deep; check the brackets")

    def _syntax_error(self, error: yaml.MarkedYAMLError, text: str) -> InputError:
        context = error.context or ""
        opened = "flow" in context or "quoted" in context or "simple key" in context
        mark = (error.context_mark if opened else None) or error.problem_mark
        line = mark.line + 1 if mark else 1
        cure = "check the indentation, put a space after each colon, and quote text that holds a colon"
        if "flow" in context or "quoted" in context:
            cure = "close each bracket and quote, and put commas between the items"
        elif "token" in context:
            cure = "put quotes around text that starts with a symbol"
        elif tight := re.compile(r"^ *[\w ]+(:[^\s:]| *=)[^:\n]*$", re.MULTILINE).search(text):
            near = text.count("\n", 0, tight.start()) + 1
            if abs(near - line) <= 1:
                line, cure = near, "write `name: value`, with a space after the colon"
        return self._error(line, f"{_INVALID} ({error.problem}); {cure}")

    def _error(self, line: int, problem: str) -> InputError:
        field = f": {'.'.join(self._keys)}" if self._keys else ""
        return InputError(f"{self._source}, line {line}{field}", problem)
