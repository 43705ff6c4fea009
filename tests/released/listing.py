"""A listing of the public interface of whichever ampc_pyomo is importable.

To record a release, run this file with that release first on PYTHONPATH, and give it the release's folder here.
"""

import inspect
import json
import sys
from dataclasses import is_dataclass
from enum import Enum
from pathlib import Path
from pkgutil import resolve_name
from types import UnionType

import pyomo.environ as pyo
from typer.main import get_command

import ampc_pyomo
from ampc_pyomo.cli import app

DEEPER = [
    "blocks.matrix_inequality:MatrixInequality",
    "blocks.cost_bound:cost_bound_block",
    "blocks.cost_bound:cost_bound_matrix",
    "solvers.matrix_inequality:InequalitySolver",
    "solvers.profile:Solvers",
    "plant.family:Family",
]
METHODS = ["adaptive", "zhang_shi", "zhang_shi_simplified", "fleming", "lorenzen", "nominal"]


def find(name):
    """The object of a listed name. ``f()`` stands for the class that ``f`` returns, or the first of several."""
    if name.endswith("()"):
        returned = inspect.signature(find(name[:-2])).return_annotation
        return returned.__args__[0] if isinstance(returned, UnionType) else returned
    return resolve_name(f"ampc_pyomo.{name}") if ":" in name else getattr(ampc_pyomo, name)


def is_ours(thing):
    return inspect.isclass(thing) and thing.__module__.startswith("ampc_pyomo")


def parameters(call):
    """In order: ``name`` or ``name=default``, ``*`` before the keyword-only, and ``**`` for any keyword."""
    try:
        signature = inspect.signature(call)
    except ValueError:  # an exception that takes what the built-in one does
        return []
    listed = []
    for one in signature.parameters.values():
        if one.kind == one.KEYWORD_ONLY and "*" not in listed:
            listed.append("*")
        if one.kind == one.VAR_KEYWORD:
            listed += ["**"] if "*" in listed else ["*", "**"]
        elif one.kind != one.VAR_POSITIONAL and not one.name.startswith("_"):
            listed.append(one.name if one.default is one.empty else f"{one.name}={_shown(one.default)}")
    return listed


def _shown(default):
    """A default as text. One of our own objects may gain fields, so only its class is given."""
    return type(default).__name__ if is_dataclass(default) else repr(default)


def members(cls):
    """A class's public methods with their parameters, and its properties and fields with None."""
    if issubclass(cls, Enum):
        return {f"{name}={member.value}": None for name, member in cls.__members__.items()}
    names = {name for base in filter(is_ours, cls.__mro__) for name in vars(base)}
    names |= set(cls.__dataclass_fields__ if is_dataclass(cls) else ())
    found = {name: getattr(cls, name, None) for name in sorted(names) if not name.startswith("_")}
    return {name: parameters(member) if callable(member) else None for name, member in found.items()}


def commands():
    """Each command's arguments in order, and its flags. The flags before any command are under ``ampc``."""
    group = get_command(app)
    return {
        name: {
            "arguments": [one.name for one in command.params if one.param_type_name == "argument"],
            "flags": [flag for one in command.params if one.param_type_name == "option" for flag in one.opts],
        }
        for name, command in {"ampc": group, **group.commands}.items()
    }


def stepped(method):
    case = ampc_pyomo.load_case("zhang_shi")
    controller = case.controller(method)
    controller.step(case.simulation.x0)
    return controller


def components(controller):
    """The kind of each component of ``mpc``, by its dotted name."""
    mpc = controller.model.mpc
    return {
        one.getname(fully_qualified=True, relative_to=mpc): one.ctype.__name__
        for one in mpc.component_objects()
        if not one.local_name.startswith("_")
    }


def _home(factory):
    return getattr(factory, "func", factory).__module__


def record():
    names = [*ampc_pyomo.__all__, *DEEPER]
    returned = [f"{name}()" for name in names if inspect.isfunction(find(name)) and is_ours(find(f"{name}()"))]
    classes = [name for name in names if inspect.isclass(find(name))]
    classes += [name for name in returned if find(name) not in map(find, classes)]
    controllers = {method: stepped(method) for method in METHODS}
    return {
        "all": ampc_pyomo.__all__,
        "calls": {name: parameters(find(name)) for name in names if not isinstance(find(name), type(Enum))},
        "members": {name: members(find(name)) for name in classes},
        "bases": {name: [base.__name__ for base in find(name).__mro__[1:-1]] for name in classes if "Error" in name},
        "controller": [name for name in vars(controllers["adaptive"]) if not name.startswith("_")],
        "solvers": [name for name in pyo.SolverFactory if "ampc_pyomo" in _home(pyo.SolverFactory.get_class(name))],
        "commands": commands(),
        "mpc": {method: components(controller) for method, controller in controllers.items()},
    }


if __name__ == "__main__":
    release = Path(sys.argv[1])
    (release / "interface.json").write_text(json.dumps(record(), indent=1) + "\n", encoding="utf-8")
