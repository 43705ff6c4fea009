"""From a case's objects to the plain data of its file, with defaults left out."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from itertools import product
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.cases import transfer
from ampc_pyomo.cases.scenario import Simulation
from ampc_pyomo.cases.schema import LIMIT_SECTIONS, VERSION
from ampc_pyomo.control.settings import ControllerSettings, untabled
from ampc_pyomo.errors import InputError
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.plant.loads import Load
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.plant import Parameter, Plant
from ampc_pyomo.plant.transfer.plant import TransferPlant


def case_data(
    name: str, plant: Any, limits: Limits, settings: ControllerSettings, simulation: Simulation | None
) -> dict[str, Any]:
    """What a case file holds."""
    if not isinstance(plant, Plant | TransferPlant):
        raise InputError(
            "plant", "is a nonlinear model, which YAML cannot hold; keep it in a Python file that defines `case`"
        )
    for taken in set(LIMIT_SECTIONS) & set(plant.signals):
        raise InputError("plant", f"in a file the name {taken!r} is taken by limits.{taken}; rename it")
    stated = _filled(transfer.plant_data(plant)) if isinstance(plant, TransferPlant) else _plant(plant)
    return {"version": VERSION, "name": name, "plant": _plain(stated), **run_data(plant, limits, settings, simulation)}


def run_data(plant: Any, limits: Limits, settings: ControllerSettings, simulation: Simulation | None) -> dict[str, Any]:
    """The sections after the plant, which can be written for a plant of any kind."""
    sections = {
        "mixed": {name: _changed(row) for name, row in limits.mixed.items()},
        "moves": limits.moves,
        "soft": limits.soft,
    }
    data = {
        "limits": {**limits.bounds, **_filled(sections)},
        "controller": _filled(
            _changed(settings) | untabled(settings, plant) | {"estimator": _changed(settings.estimator)}
        ),
        "simulation": None if simulation is None else _filled(_changed(simulation) | {"steps": simulation.steps}),
    }
    return _plain(_filled(data))


def _plant(plant: Plant) -> dict[str, Any]:
    states = plant.states
    return _filled(
        {
            "states": states,
            "inputs": plant.inputs,
            "units": plant.units,
            "time": None if plant.time == "discrete" else plant.time,
            "sample_time": plant.sample_time,
            "operating_point": _named([*states, *plant.inputs], plant.operating_point),
            "A": plant.A,
            "B": plant.B,
            "offset": _named(states, plant.offset),
            "parameters": {name: _parameter(terms, states) for name, terms in plant.parameters.items()},
            "parameter_set": _parameter_set(plant.parameter_set) if plant.parameters else None,
            "drift": _named(list(plant.parameters), plant.drift),
            "disturbance": _named(states, plant.disturbance),
            "noise": _named(plant.sensors, plant.noise),
            "model_error": plant.model_error if plant.model_error.any() else None,
            "delay": _named(plant.inputs, plant.delay),
            "outputs": {name: _named(states, row) for name, row in plant.outputs.items()},
            "measured": plant.measured,
            "start_bounds": plant.start_bounds,
            "loads": {name: load_data(load, states) for name, load in plant.loads.items()},
        }
    )


def _parameter(terms: Parameter, states: Sequence[str]) -> dict[str, Any]:
    matrices = {key: matrix for key, matrix in (("A", terms.A), ("B", terms.B)) if matrix.any()}
    loads = {name: _named(states, column) for name, column in terms.loads.items()}
    return _filled(matrices | {"offset": _named(states, terms.offset), "loads": loads})


def load_data(load: Load, states: Sequence[str]) -> dict[str, Any]:
    """A load's section. Without states it has no column."""
    columns = {"B": load.B, "model_error": _named(states, load.model_error)} if states else {}
    return _filled(_changed(load) | columns)


def _parameter_set(given: ParameterSet) -> dict[str, Any]:
    if given.radius is not None:
        return _filled({"radius": given.radius, "center": _named(given.names, given.center)})
    if given.points is not None or not given.is_box:
        return {"vertices": given.vertices if given.points is None else given.points}
    return {"bounds": dict(zip(given.names, map(_ends, given.bounds, given.center, given.scale), strict=True))}


def _ends(bounds: Array, center: float, scale: float) -> tuple[float, float]:
    """The shortest ends that give back this centre and half-width, which their sum and difference may not."""
    nudges = np.spacing(np.abs(bounds).max()) * np.array(sorted(range(-16, 17), key=abs)) / 16
    candidates = [[float(f"{end:.{digits}g}") for digits in range(1, 17)] + (end + nudges).tolist() for end in bounds]
    exact = (
        (low, high) for low, high in product(*candidates) if (low + high) / 2 == center and (high - low) / 2 == scale
    )
    return next(exact, (bounds[0], bounds[1]))  # a learned box has other ends than its centre and scale


def _named(names: Sequence[str], values: Any) -> dict[str, Any]:
    return {name: value for name, value in zip(names, values, strict=True) if value}


def _changed(instance: Any) -> dict[str, Any]:
    """A dataclass's fields that differ from their defaults."""
    values = ((field, _plain(getattr(instance, field.name))) for field in fields(instance))
    return {field.name: value for field, value in values if value != field.default}


def _filled(entries: Mapping[str, Any]) -> dict[str, Any]:
    return {
        key: value
        for key, value in entries.items()
        if value is not None and not (isinstance(value, Mapping) and not value)
    }


def _plain(value: Any) -> Any:
    if hasattr(value, "keys") and not isinstance(value, Mapping):  # a pandas Series
        value = dict(value) if all(isinstance(key, str) for key in value.keys()) else value.to_numpy()  # noqa: SIM118
    if isinstance(value, Mapping):
        return {_plain(key): _plain(inner) for key, inner in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(inner) for inner in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value
