"""A controller as bytes that other processes can load, and what those bytes leave out."""

from pathlib import Path
from tempfile import TemporaryDirectory

import pyomo.environ as pyo

from ampc_pyomo.control.controller import Controller


def pack(controller: Controller) -> bytes:
    with TemporaryDirectory() as folder:
        controller.save(path := Path(folder, "controller.json"))
        return path.read_bytes()


def unpack(saved: bytes) -> Controller:
    with TemporaryDirectory() as folder:
        (path := Path(folder, "controller.json")).write_bytes(saved)
        return Controller.load(path)


def additions(controller: Controller) -> list[str]:
    """The constraints, objective and parameter values that the user put on the model, as text."""
    model, block = controller.model, controller.model.mpc
    own = {id(block.component(name)) for name in block.builder.owned}
    added = []
    for component in model.component_objects((pyo.Constraint, pyo.Objective, pyo.Param), active=True):
        for index, member in () if id(component) in own else component.items():
            if component.ctype is pyo.Param:
                added.append(f"{component.name}[{index}] = {pyo.value(member, exception=False)}")
            elif member.active and member.expr is not block.cost:
                added.append(f"{member.name}: {member.expr}")
    return added
