"""Every name, parameter, command and component of the release is still there."""

import json
import subprocess
import sys
from pathlib import Path

import pyomo.environ as pyo
import pytest

import ampc_pyomo
from tests.released import listing

RELEASED = json.loads((Path(__file__).parent / "0.1.0" / "interface.json").read_text(encoding="utf-8"))


def broken(old, new):
    """The ways in which a call that suited the parameters ``old`` can fail with ``new``."""

    def parsed(listed):
        cut = listed.index("*") if "*" in listed else len(listed)
        entries = [entry.partition("=") for entry in listed]
        return {name: (i if i < cut else None, default) for i, (name, _, default) in enumerate(entries) if i != cut}

    before, now = parsed(old), parsed(new)
    faults = [f"{name} is new and required" for name in now if name not in {*before, "**"} and not now[name][1]]
    for name, (position, default) in before.items():
        if name not in now:
            faults.append(f"{name} is gone")
        elif position not in (None, now[name][0]):
            faults.append(f"{name} has moved")
        elif default not in ("", now[name][1]):
            faults.append(f"{name} has another default")
    return faults


@pytest.mark.parametrize(
    ("new", "faults"),
    [
        (["a=0", "b=1", "d=3", "c=2", "*", "**"], []),
        (["a", "d=3", "b=1", "*", "c=2"], ["b has moved"]),
        (["a", "*", "b=1", "c=2"], ["b has moved"]),
        (["a", "b", "*", "c=5"], ["b has another default", "c has another default"]),
        (["a", "b=1", "*", "d"], ["d is new and required", "c is gone"]),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(new, faults):
    assert broken(["a", "b=1", "*", "c=2"], new) == faults


def test_the_names_are_still_exported():
    assert set(RELEASED["all"]) <= set(ampc_pyomo.__all__)


@pytest.mark.parametrize("name", RELEASED["calls"])
def test_calls_keep_their_parameters(name):
    assert broken(RELEASED["calls"][name], listing.parameters(listing.find(name))) == []


@pytest.mark.parametrize("name", RELEASED["members"])
def test_classes_keep_their_members(name):
    released, present = RELEASED["members"][name], listing.members(listing.find(name))
    assert released.keys() - present.keys() == set()
    for member, old in released.items():
        assert (old is None) == (present[member] is None), member
        assert broken(old or [], present[member] or []) == [], member


@pytest.mark.parametrize("name", RELEASED["bases"])
def test_errors_are_caught_by_the_same_handlers(name):
    assert set(RELEASED["bases"][name]) <= {base.__name__ for base in listing.find(name).__mro__}


@pytest.mark.parametrize("name", RELEASED["solvers"])
def test_the_solvers_are_registered_with_pyomo(name):
    assert type(pyo.SolverFactory(name)).__module__.startswith("ampc_pyomo")


@pytest.mark.parametrize("imports", ["ampc_pyomo, pyomo.environ as pyo", "pyomo.environ as pyo, ampc_pyomo"])
def test_importing_is_enough_to_register_in_either_order(imports):
    script = f"""import {imports}
assert set({RELEASED["solvers"]}) <= set(pyo.SolverFactory)
from ampc_pyomo import lower
assert "ampc.lower" in pyo.TransformationFactory"""
    subprocess.run([sys.executable, "-c", script], check=True, cwd=Path(__file__).parents[2])


@pytest.mark.parametrize("name", RELEASED["commands"])
def test_commands_keep_their_arguments_and_flags(name):
    released, present = RELEASED["commands"][name], listing.commands()[name]
    assert present["arguments"][: len(released["arguments"])] == released["arguments"]
    assert set(released["flags"]) <= set(present["flags"])


@pytest.mark.parametrize("method", RELEASED["mpc"])
def test_the_controller_keeps_its_attributes_and_the_components_of_mpc(method):
    controller = listing.stepped(method)
    assert [name for name in RELEASED["controller"] if not hasattr(controller, name)] == []
    assert RELEASED["mpc"][method].items() - listing.components(controller).items() == set()
