"""The saved controller's file: JSON that holds data only, with a version and a checksum."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ampc_pyomo.control.design import Design
from ampc_pyomo.control.memory import Memory
from ampc_pyomo.control.move import Plan
from ampc_pyomo.control.settings import ControllerSettings
from ampc_pyomo.design.homothetic import HomotheticDesign
from ampc_pyomo.design.invariant_set import InvariantSet
from ampc_pyomo.design.paper_sets import TerminalSets
from ampc_pyomo.design.tube import TubeDesign
from ampc_pyomo.errors import InputError
from ampc_pyomo.estimation.estimator import Belief
from ampc_pyomo.estimation.settings import EstimatorSettings
from ampc_pyomo.files.atomic import write_text
from ampc_pyomo.files.text import read_text
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.limits import Limits, MixedLimit
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.plant import Parameter, Plant
from ampc_pyomo.solvers.profile import Profile, Solvers

FORMAT, VERSION = "ampc-pyomo controller", 1
_MAX_BYTES = 500 * 2**20


@dataclass(frozen=True, eq=False)
class SavedController:
    """``first`` is the design for the stated set; ``added`` names the constraints that the user had added."""

    plant: Plant
    limits: Limits
    settings: ControllerSettings
    solvers: Solvers
    first: Design
    memory: Memory
    added: list[str]


# These classes' names and fields are the format: renaming one needs a new VERSION and a migration.
_KINDS = {
    kind.__name__: kind
    for kind in (
        *(SavedController, Plant, Parameter, ParameterSet, Polytope, Limits, MixedLimit),
        *(ControllerSettings, EstimatorSettings, Solvers, Profile),
        *(Design, TubeDesign, HomotheticDesign, TerminalSets, InvariantSet, Memory, Belief, Plan),
    )
}


def write_controller(saved: SavedController, path: str | Path) -> None:
    content = _encode(saved)
    write_text(
        path,
        json.dumps({"format": FORMAT, "version": VERSION, "sha256": _digest(content), "content": content}),
    )


def read_controller(path: str | Path) -> SavedController:
    text = read_text(Path(path), _MAX_BYTES)
    damaged = InputError(str(path), "is damaged or is no saved controller; use a file that Controller.save wrote")
    try:
        document = json.loads(text)
        if document["format"] != FORMAT:
            raise damaged
        if document["version"] != VERSION:
            raise InputError(str(path), f"has format version {document['version']}; upgrade ampc-pyomo to read it")
        saved = _decode(document["content"]) if document["sha256"] == _digest(document["content"]) else None
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise damaged from None
    if not isinstance(saved, SavedController):
        raise damaged
    return saved


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def _encode(value: Any) -> Any:
    if is_dataclass(value):
        members = {member.name: _encode(getattr(value, member.name)) for member in fields(value)}
        return {"kind": type(value).__name__, "fields": members}
    if isinstance(value, Mapping):
        return {"kind": "map", "fields": {key: _encode(member) for key, member in value.items()}}
    if isinstance(value, list | tuple):
        return [_encode(member) for member in value]
    if isinstance(value, np.generic):
        return value.item()
    if hasattr(value, "__array__"):
        array = np.asarray(value)
        kind = "indices" if array.dtype.kind == "i" else "array"
        return {"kind": kind, "shape": list(array.shape), "values": array.ravel().tolist()}
    return value


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return tuple(_decode(member) for member in value)
    if not isinstance(value, dict):
        return value
    if value["kind"] in ("array", "indices"):
        return np.array(value["values"], dtype=float if value["kind"] == "array" else np.intp).reshape(value["shape"])
    members = {key: _decode(member) for key, member in value["fields"].items()}
    return members if value["kind"] == "map" else _KINDS[value["kind"]](**members)
