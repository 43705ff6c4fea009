"""The saved controller's file: JSON that holds data only, with a version and a checksum."""

import hashlib
import json
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ampc_pyomo.control.methods import TUBES
from ampc_pyomo.control.migration import from_version_1
from ampc_pyomo.control.samples import Refusals
from ampc_pyomo.control.settings import ControllerSettings, untabled
from ampc_pyomo.errors import InputError
from ampc_pyomo.estimation.settings import EstimatorSettings
from ampc_pyomo.files.atomic import write_text
from ampc_pyomo.files.forms import PLAIN, ByName, Codec, Form
from ampc_pyomo.files.text import read_text
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.description import AnyPlant
from ampc_pyomo.plant.limits import Limits, MixedLimit
from ampc_pyomo.plant.loads import Load
from ampc_pyomo.plant.nonlinear.plant import NonlinearPlant
from ampc_pyomo.plant.nonlinear.saved import PlantCodec
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.plant import Parameter, Plant
from ampc_pyomo.plant.transfer.plant import TransferPlant
from ampc_pyomo.solvers.profile import Profile, Solvers
from ampc_pyomo.tubes.protocol import Memory, Plan, Tube

FORMAT, VERSION = "ampc-pyomo controller", 2
_MAX_BYTES = 500 * 2**20


@dataclass(frozen=True, eq=False)
class SavedController:
    """The memory's ``tube`` is only the tube's name. ``added`` names the constraints that the user had added.

    ``sizes`` are the typical sizes in which the design is scaled.
    """

    plant: AnyPlant
    limits: Limits
    settings: ControllerSettings
    solvers: Solvers
    memory: Memory
    added: list[str]
    sizes: Any
    refused: Refusals = field(default_factory=Refusals)


_POLYTOPE = Form(Polytope, "normals", "offsets")
_LOADS = ByName(Form(Load, "range", "rate", "measured", "B", "nominal", "model_error"))
_PARAMETER_SET = Form(ParameterSet, "center", "scale", "radius", "points", "names", polytope=_POLYTOPE)
_STATE_SPACE = Form(
    Plant,
    *("states", "inputs", "A", "B", "offset", "disturbance", "noise", "drift", "model_error", "delay"),
    *("operating_point", "outputs", "time", "sample_time", "units", "measured", "start_bounds"),
    parameters=ByName(Form(Parameter, "A", "B", "offset", "loads")),
    parameter_set=_PARAMETER_SET,
    loads=_LOADS,
)
_TRANSFER = Form(
    lambda shared, **fields: TransferPlant(parameter_set=shared, **fields),
    *(
        "inputs",
        "outputs",
        "sample_time",
        "transfer_functions",
        "shared",
        "noise",
        "measured",
        "operating_point",
        "units",
    ),
    loads=_LOADS,
)
_LIMITS = Form(Limits, "bounds", "moves", "soft", mixed=ByName(Form(MixedLimit, "coefficients", "low", "high")))
_PLANTS: dict[type[AnyPlant], Codec] = {
    TransferPlant: _TRANSFER,
    Plant: _STATE_SPACE,
    NonlinearPlant: PlantCodec(_LIMITS, _LOADS),
}
_ESTIMATOR = Form(
    EstimatorSettings,
    *("kind", "window", "forgetting", "initial_information", "filter_gain", "state_tolerance", "bound_tolerance"),
)
_SETTINGS = Form(
    ControllerSettings,
    *("horizon", "Q", "R", "method", "K", "cost", "on_contradiction", "move_suppression", "guarantee", "redesign"),
    estimator=_ESTIMATOR,
)
_PROFILE = Form(Profile, "name", "solver", "options", "time_limit", "whole_model")
_SOLVERS = Form(Solvers, "route", "vertices", problem=_PROFILE, lp=_PROFILE, matrix_inequality=_PROFILE)
_PLAN = Form(Plan, "steady_state", "steady_input", "shape", "offsets", final=_POLYTOPE, moves=("corrections", PLAIN))


def plant_data(plant: AnyPlant) -> Any:
    """A plant as a saved controller holds it."""
    return next(codec for kind, codec in _PLANTS.items() if isinstance(plant, kind)).write(plant)


def write_controller(saved: SavedController, path: str | Path) -> None:
    tables = untabled(saved.settings, saved.plant)
    content = _form(TUBES[str(saved.memory.tube)]).write(replace(saved, settings=replace(saved.settings, **tables)))
    document = {"format": FORMAT, "version": VERSION, "sha256": _digest(content), "content": content}
    write_text(path, json.dumps(document))


def read_controller(path: str | Path) -> SavedController:
    text = read_text(Path(path), _MAX_BYTES)
    damaged = InputError(str(path), "is damaged or is no saved controller; use a file that Controller.save wrote")
    try:
        document = json.loads(text)
        if document["format"] != FORMAT:
            raise damaged
        if document["version"] not in (1, VERSION):
            raise InputError(str(path), f"has format version {document['version']}; upgrade ampc-pyomo to read it")
        if document["sha256"] != _digest(content := document["content"]):
            raise damaged
        content = from_version_1(content) if document["version"] == 1 else content
        return _form(TUBES[content["memory"]["tube"]]).read(content)
    except InputError:
        raise
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        raise damaged from None


def _form(tube: type[Tube]) -> Form:
    memory = Form(
        Memory,
        *("tube", "step", "input", "setpoint", "preview", "manual", "suspended", "loads", "redesigned", "held_back"),
        first=tube.design_form,
        design=tube.design_form,
        knowledge=tube.knowledge_form,
        plan=_PLAN,
    )
    return Form(
        SavedController,
        *("added", "sizes"),
        plant=_PLANTS[tube.plant_kind],
        limits=_LIMITS,
        settings=_SETTINGS,
        solvers=_SOLVERS,
        memory=memory,
        refused=Form(Refusals, "count", "reading", "bad_input"),
    )


def _digest(content: Any) -> str:
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()
