"""A case that runs, from a fitted matrix. What the outline states is kept, and the rest is filled in."""

import math
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from ampc_pyomo.cases.case import Case
from ampc_pyomo.cases.outline import Outline
from ampc_pyomo.cases.scenario import Simulation
from ampc_pyomo.control.settings import ControllerSettings
from ampc_pyomo.errors import AmpcError, InputError
from ampc_pyomo.identification.rounding import rounded_outward, rounded_up
from ampc_pyomo.identification.step_test.matrix import FittedOutput
from ampc_pyomo.identification.step_test.record import Record, source_names
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.plant.transfer.plant import TransferPlant

_ADVISED, _TOO_MANY = 100, 500  # samples in which the plant settles
_LOAD_ROOM = 0.25  # of its span in the log, on either side of a measured load
_TRIAL_STEP = 0.15  # of an input's span: the simulation's setpoints are where such steps would lead
_HORIZON, _STEPS = 10, (50, 400)


def fitted_case(outline: Outline, record: Record, fits: Mapping[str, FittedOutput]) -> tuple[Case | None, list[str]]:
    """The case, or None if the outline's other sections do not fit the plant; and remarks on it."""
    remarks: list[str] = []
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            with nullcontext() if outline.source is None else outline.source.locating():
                plant = _plant(outline, record, fits, remarks)
                case = _case(outline, record, fits, plant)
        except InputError as error:
            return None, [*remarks, f"No case is written: {error}."]
    remarks += [f"{text}." for text in dict.fromkeys(str(warning.message) for warning in caught)]
    if outline.limits is None:
        remarks.append(
            "The inputs are limited to where they were in the log, and the outputs not at all. Set your own."
        )
    if refusal := _refusal(case):
        remarks.append(f"The case does not start yet: {refusal}.")
    return case, remarks


def _plant(outline: Outline, record: Record, fits: Mapping[str, FittedOutput], remarks: list[str]) -> TransferPlant:
    stated, given = outline.plant, outline.stated
    logged = dict(zip(source_names(outline), record.sources.T, strict=True))
    used = [name for name in logged if any(name in fit.channels for fit in fits.values())]
    sample_time = given.sample_time or _sample_time(record, fits)
    point = _stated(given.operating_point, [*stated.outputs, *stated.inputs])
    point |= {name: load.nominal for name, load in (given.loads or {}).items() if load.nominal is not None}
    point = {name: _short(logged[name].mean(), np.ptp(logged[name])) for name in used} | point
    loads = {name: load.given() for name, load in (given.loads or {}).items() if name in used or name not in logged}
    for name in loads.keys() & used:
        room = _LOAD_ROOM * np.ptp(logged[name])
        low, high = loads[name].setdefault(
            "range", rounded_outward(logged[name].min() - room, logged[name].max() + room)
        )
        if logged[name].min() < low or logged[name].max() > high:
            remarks.append(f"In the log, {name} leaves its stated range.")
    noise, entries = _stated(given.noise, stated.sensors), {}
    for output, fit in fits.items():
        kept = {name: entry for name, entry in stated.transfer_functions[output].items() if name not in logged}
        entries[output] = kept | {
            name: {key: _ends(*ends) for key, ends in channel.ranges.items()} | {"integrating": channel.integrating}
            for name, channel in fit.channels.items()
        }
        # The model is anchored at the sources' means, so an operating point elsewhere adds its gains' doubt.
        shifts = np.zeros((2, 2))
        for name, channel in fit.channels.items():
            shifts[int(channel.integrating)] += sorted(
                np.multiply(channel.ranges["gain"], point[name] - logged[name].mean())
            )
        level, errors = fit.level + shifts[0], fit.errors
        point.setdefault(output, _short(level.mean(), errors.noise))
        drift = _unused(f"{output} drift", stated)
        offsets = (0.0, 0.0) if fit.slope is not None else level - point[output]
        ends = rounded_outward(offsets[0] - errors.load, offsets[1] + errors.load)
        loads[drift] = {"range": ends, "rate": rounded_up(errors.rate * sample_time / record.period)}
        entries[output][drift] = {"gain": 1.0}
        if fit.slope is not None:
            imbalance = _unused(f"{output} imbalance", stated)
            loads[imbalance] = {"range": rounded_outward(*(fit.slope + shifts[1]))}
            entries[output][imbalance] = {"gain": 1.0, "integrating": True}
        if output in stated.sensors and noise.setdefault(output, rounded_up(errors.noise)) < errors.noise / 2:
            remarks.append(f"The log shows more noise on {output} than is stated; try {rounded_up(errors.noise):g}.")
    inputs = [name for name in stated.inputs if name in used]
    shared = {
        name
        for row in entries.values()
        for entry in row.values()
        for value in entry.values()
        if isinstance(value, dict)
        for name in value
    }
    names = {*inputs, *stated.outputs, *loads}
    return TransferPlant(
        inputs,
        stated.outputs,
        sample_time,
        entries,
        {name: ends for name, ends in stated.shared.items() if name in shared} or None,
        loads,
        noise,
        stated.measured,
        {name: value for name, value in point.items() if name in names},
        {name: unit for name, unit in stated.units.items() if name in names}
        | ({"time": record.unit} if record.unit else {}),
    )


def _sample_time(record: Record, fits: Mapping[str, FittedOutput]) -> float:
    """The log's own, or a multiple of it where that would be far too short."""
    own, settling = record.period / record.every, max(fit.settling for fit in fits.values())
    every = math.ceil(settling / own / _ADVISED) if settling > _TOO_MANY * own else 1
    return float(f"{own * every:.3g}")


def _case(outline: Outline, record: Record, fits: Mapping[str, FittedOutput], plant: TransferPlant) -> Case:
    logged = dict(zip([*source_names(outline), *plant.outputs], [*record.sources.T, *record.outputs.T], strict=True))
    spans = {name: float(np.nanmax(values) - np.nanmin(values)) for name, values in logged.items()}
    point = dict(zip([*plant.outputs, *plant.inputs], plant.operating_point.tolist(), strict=True))
    bounds = {
        name: rounded_outward(min(*logged[name], point[name]), max(*logged[name], point[name])) for name in plant.inputs
    }

    def weights(names: Any) -> dict[str, float]:
        return {name: float(f"{spans[name] ** -2:.2g}") for name in names}

    settings = ControllerSettings(
        _HORIZON, weights(plant.outputs), move_suppression=weights(plant.inputs), on_contradiction="reset"
    )
    case = Case(plant, outline.limits or Limits(bounds), outline.settings or settings, None, outline.name)
    if outline.simulation is not None:
        return replace(case, simulation=outline.simulation)
    estimate = {
        f"{output}.{source}.{key}": float(np.clip(_short(value, np.ptp(ends)), *ends))
        for output, fit in fits.items()
        for source, channel in fit.channels.items()
        for key, value in channel.estimate.items()
        if (ends := plant.ranges.get(f"{output}.{source}.{key}"))
    }
    settling = max(fit.settling for fit in fits.values())
    steps = int(np.clip(round(settling / plant.sample_time, -1), *_STEPS))
    responses = plant.step_responses(estimate, plant.sample_time * steps / 2)[0, :, : len(plant.inputs)]
    changes = (responses @ [_TRIAL_STEP * spans[name] for name in plant.inputs]).tolist()
    weighted = zip(plant.outputs, changes, case.settings.matrices(plant)[0].diagonal(), strict=True)
    aims = {
        name: _short(point[name] + float(np.clip(change, -spans[name] / 2, spans[name] / 2)), spans[name])
        for name, change, weight in weighted
        if weight
    }
    setpoints = {0: {name: point[name] for name in aims}, 5: aims}
    loads = {0: {name: float(np.clip(load.nominal, *load.range)) for name, load in plant.loads.items()}}
    return replace(case, simulation=Simulation(None, estimate, steps, setpoints=setpoints, loads=loads))


def _refusal(case: Case) -> str:
    try:
        reading, loads = (case.simulation or Simulation()).first_reading(case.plant)
        case.controller().step(reading, loads=loads)
    except AmpcError as error:
        return str(error)
    return ""


def _stated(values: Any, names: Any) -> dict[str, float]:
    """A vector of a case file, by name."""
    if values is None or isinstance(values, Mapping):
        return dict(values or {})
    return dict(zip(names, np.ravel(values).tolist(), strict=True))


def _ends(low: float, high: float) -> Any:
    return rounded_outward(low, high) if low < high else float(low)


def _short(value: float, size: float) -> float:
    """A value, to three digits of ``size``."""
    return round(float(value), 2 - math.floor(math.log10(size))) + 0.0 if size > 0 else float(value)


def _unused(name: str, plant: TransferPlant) -> str:
    while name in (*plant.sources, *plant.outputs, *plant.shared):
        name += "'"
    return name
