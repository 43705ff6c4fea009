"""Every parameter of every public call is documented."""

import inspect
import re
from enum import Enum

import pytest

import ampc_pyomo
from tests.released.listing import DEEPER, find, is_ours


def parameters(call):
    try:
        names = inspect.signature(call).parameters
    except ValueError:  # an exception that takes what the built-in one does
        return set()
    return {name for name in names if not name.startswith("_") and name not in ("self", "cls")}


def documented(docstring):
    """The names that have some text in an ``Args`` section, or in a result's ``Attributes``."""
    sections = re.findall(r"^(?:Args|Attributes):\n((?:    .*\n|\n)+)", f"{docstring or ''}\n", re.MULTILINE)
    entries = re.findall(r"^    ([\w*][\w*, ]*?)(?: \(.*?\))?:(?: +|\n {8})\S", "".join(sections), re.MULTILINE)
    return {name.strip("* ") for entry in entries for name in entry.split(",")}


def public_calls():
    for path in [*ampc_pyomo.__all__, *DEEPER]:
        call, name = find(path), path.rpartition(":")[2]
        if not callable(call) or isinstance(call, type(Enum)):
            continue
        yield name, call
        for base in filter(is_ours, getattr(call, "__mro__", ())):
            for member in vars(base):
                if not member.startswith("_") and callable(getattr(call, member)):
                    yield f"{name}.{member}", getattr(call, member)


CALLS = {name: call for name, call in public_calls() if parameters(call)}


@pytest.mark.parametrize("name", CALLS)
def test_every_parameter_is_documented(name):
    call = CALLS[name]
    # A subclass that adds no constructor takes its parent's arguments.
    owners = [base for base in getattr(call, "__mro__", [call]) if base is call or call.__init__ is base.__init__]
    assert not parameters(call) - set().union(*(documented(inspect.getdoc(owner)) for owner in owners))


def test_only_an_entry_with_text_in_the_right_section_counts():
    docstring = "Uses x.\n\nArgs:\n    Q, R: Weights.\n        more: of them.\n    bare:\n\nReturns:\n    y: A vector."
    assert documented(docstring) == {"Q", "R"}
