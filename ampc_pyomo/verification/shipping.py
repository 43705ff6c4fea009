"""A controller as bytes that other processes can load, and what those bytes leave out."""

from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

import pyomo.environ as pyo

from ampc_pyomo.control.controller import Controller
from ampc_pyomo.plant.nonlinear.plant import NonlinearPlant


@dataclass(frozen=True, eq=False)
class Packed:
    """A saved controller, and its plant if that is nonlinear, since the file holds no equations."""

    saved: bytes
    model: NonlinearPlant | None


def pack(controller: Controller) -> Packed:
    with TemporaryDirectory() as folder:
        controller.save(path := Path(folder, "controller.json"))
        return Packed(path.read_bytes(), controller.plant if isinstance(controller.plant, NonlinearPlant) else None)


def unpack(packed: Packed) -> Controller:
    with TemporaryDirectory() as folder:
        (path := Path(folder, "controller.json")).write_bytes(packed.saved)
        return Controller.load(path, model=packed.model)


def additions(controller: Controller) -> list[str]:
    """The constraints, bounds, objective and parameter values that the user put on the model, as text."""
    solver = controller._planner.solver
    if getattr(solver, "declared", True) is None:
        return []  # nobody has asked for the model yet, and building it would slow every step
    model, block = controller.model, controller.model.mpc
    objectives = [one for one in model.component_data_objects(pyo.Objective, active=True) if one.expr is not block.cost]
    added = [f"{part.name}: {part.expr}" for part in (*solver.additions(), *objectives)]
    own = set(map(id, block.component_objects(pyo.Param)))
    for values in model.component_objects(pyo.Param):
        if id(values) not in own:
            added += [f"{values.name}[{index}] = {pyo.value(v, exception=False)}" for index, v in values.items()]
    for name in solver.restrictions():
        if (restricted := model.find_component(name)).ctype is pyo.Var:
            added += [f"{v.name}: {v.bounds}, {v.value if v.fixed else 'free'}" for v in restricted.values()]
    return added
