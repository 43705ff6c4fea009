"""From a case file's sections to the objects that they describe."""

from typing import Any

from ampc_pyomo.arrays import by_name
from ampc_pyomo.cases import schema, transfer
from ampc_pyomo.cases.outline import Outline, OutlineFile, stand_in
from ampc_pyomo.cases.plant_keys import check_plant_keys
from ampc_pyomo.cases.scenario import Simulation
from ampc_pyomo.cases.schedules import EVENTS, check_length
from ampc_pyomo.control.settings import ControllerSettings
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.estimation.settings import EstimatorSettings
from ampc_pyomo.files.yaml import Document
from ampc_pyomo.plant.description import AnyPlant
from ampc_pyomo.plant.limits import Limits, MixedLimit
from ampc_pyomo.plant.parameter_set import FIELD, ParameterSet
from ampc_pyomo.plant.plant import Parameter, Plant


def read_parts(document: Document) -> tuple[AnyPlant, Limits, ControllerSettings, Simulation | None, str]:
    """The plant, limits, settings, simulation and name in a case file."""
    is_transfer = transfer.holds_transfer_matrix(_checked_data(document))
    file = document.validate(transfer.TransferFile if is_transfer else schema.CaseFile)
    with document.locating():
        return (
            transfer.read_plant(file.plant) if isinstance(file, transfer.TransferFile) else _plant(file.plant),
            Limits() if file.limits is None else _limits(file.limits),
            _settings(file.controller),
            None if file.simulation is None else _simulation(file.simulation),
            file.name or document.path.stem,
        )


def read_outline(document: Document) -> Outline:
    """A case file that may leave its transfer functions and its controller to a step test."""
    _checked_data(document)
    file = document.validate(OutlineFile)
    with document.locating():
        return Outline(
            file.plant,
            stand_in(file.plant),
            None if file.limits is None else _limits(file.limits),
            None if file.controller is None else _settings(file.controller),
            None if file.simulation is None else _simulation(file.simulation),
            file.name or document.path.stem,
            document,
        )


def _checked_data(document: Document) -> Any:
    """A file's content, once it is free of the faults that the schema would explain badly or slowly."""
    data = document.data
    with document.locating():
        _check_version(document, data)
        check_plant_keys(data)
        if isinstance(data, dict) and isinstance(simulation := data.get("simulation"), dict):
            check_length(simulation.get("updates"), "updates")
    return data


def _check_version(document: Document, data: Any) -> None:
    """Comes before all else, because a newer format's keys would only read as misspelt."""
    if not data:
        raise InputError(str(document.path), "is empty; `ampc new NAME` writes a case to start from")
    version = data.get("version") if isinstance(data, dict) else None
    if version is not None and str(version) not in (f"{schema.VERSION}", f"{schema.VERSION}.0"):
        known = f"this release reads only version {schema.VERSION}"
        raise InputError("version", f"is {version!r}, but {known}; upgrade ampc-pyomo to read a newer one")


def _plant(section: schema.PlantSection) -> Plant:
    given = section.given()
    given["parameters"] = {n: Parameter(**terms.given()) for n, terms in (section.parameters or {}).items()}
    given["loads"] = {name: load.given() for name, load in (section.loads or {}).items()}
    if section.parameter_set is not None:
        given["parameter_set"] = _parameter_set(section.parameter_set, list(given["parameters"]))
    elif section.parameters:
        raise InputError(FIELD, "is missing; give the parameters' bounds, a radius or vertices")
    return Plant(**given)


def _parameter_set(section: schema.ParameterSetSection, names: list[str]) -> ParameterSet:
    if len(section.given().keys() - {"center"}) != 1:
        raise InputError(FIELD, "give exactly one of bounds, radius and vertices")
    if section.radius is not None:
        return ParameterSet.ball(section.radius, len(names), by_name(section.center, names, f"{FIELD}.center", 0))
    if section.center is not None:
        raise InputError(f"{FIELD}.center", "goes only with radius; remove it")
    return ParameterSet.hull(section.vertices or []) if section.bounds is None else ParameterSet.box(section.bounds)


def _limits(section: schema.LimitsSection) -> Limits:
    bounds = section.model_extra or {}
    for name, value in bounds.items():
        if isinstance(value, dict):
            other = suggest(name, schema.LIMIT_SECTIONS)
            raise InputError(f"limits.{name}", f"give [low, high]; or if this is a section, {other}")
    mixed = {name: MixedLimit(**row.given()) for name, row in (section.mixed or {}).items()}
    return Limits(bounds, mixed, section.moves or {}, section.soft or ())


def _settings(section: schema.ControllerSection) -> ControllerSettings:
    given = section.given()
    if section.estimator is not None:
        given["estimator"] = EstimatorSettings(**section.estimator.given())
    return ControllerSettings(**given)


def _simulation(section: schema.SimulationSection) -> Simulation:
    given = section.given()
    for name in EVENTS:
        if isinstance(given.get(name), dict):
            given[name] = _by_step(given[name], name)
    return Simulation(**given)


def _by_step(entries: dict[str, Any], name: str) -> dict[int, Any]:
    schedule: dict[int, Any] = {}
    for step, entry in entries.items():
        where = f"simulation.{name}.{step}"
        if not step.isdecimal() or len(step) > 9:
            raise InputError(where, "is not a step; write for example `10: {level: 2.5}`")
        if int(step) in schedule:
            raise InputError(where, "is given twice; keep one of them")
        if isinstance(entry, schema.UpdateSection):
            entry = entry.given() | ({"controller": entry.controller.given()} if entry.controller else {})
        schedule[int(step)] = entry or ([] if name == "missing" else {})
    return schedule
