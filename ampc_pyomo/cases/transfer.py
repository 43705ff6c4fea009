"""The plant section of a case file that holds transfer functions: its keys, and reading and writing it."""

from typing import Any

from pydantic import field_validator

from ampc_pyomo.cases import schema
from ampc_pyomo.errors import InputError
from ampc_pyomo.plant.parameter_set import FIELD as SET_FIELD
from ampc_pyomo.plant.transfer.channel import FIELD
from ampc_pyomo.plant.transfer.plant import TransferPlant, check_counts

Value = schema.Number | schema.Numbers | dict[str, schema.Number]


class EntrySection(schema.Section):
    gain: Value
    time_constant: Value | None = None
    second_time_constant: Value | None = None
    damping: Value | None = None
    lead: Value | None = None
    dead_time: Value | None = None
    integrating: bool | None = None


class TransferSection(schema.Section):
    inputs: list[str]
    outputs: list[str]
    sample_time: schema.Number | None = None
    transfer_functions: dict[str, dict[str, EntrySection]] | None = None
    parameter_set: schema.ParameterSetSection | None = None
    loads: dict[str, schema.LoadSection] | None = None
    noise: schema.Vector | None = None
    measured: list[str] | None = None
    operating_point: schema.Vector | None = None
    units: dict[str, str] | None = None

    @field_validator("inputs", "outputs")
    @classmethod
    def _unreserved(cls, names: Any) -> Any:
        return schema.PlantSection._unreserved(names)


class TransferFile(schema.CaseFile):
    plant: TransferSection  # type: ignore[assignment]


def holds_transfer_matrix(data: Any) -> bool:
    """Whether a file's plant has transfer functions, or only lists the outputs that they are to have."""
    plant = data.get("plant") if isinstance(data, dict) else None
    if not isinstance(plant, dict):
        return False
    return "transfer_functions" in plant or (
        isinstance(plant.get("outputs"), list) and not {"states", "A"} & plant.keys()
    )


def read_plant(section: TransferSection) -> TransferPlant:
    if section.transfer_functions is None:
        raise InputError(FIELD, "is missing; give them, or fit them to a step test with `ampc identify CASE LOG`")
    check_counts(section.inputs, section.outputs, section.loads or {})
    given: dict[str, Any] = {"sample_time": None} | section.given()
    rows = section.transfer_functions.items()
    given["transfer_functions"] = {output: {name: entry.given() for name, entry in row.items()} for output, row in rows}
    given["loads"] = {name: load.given() for name, load in (section.loads or {}).items()}
    if (shared := section.parameter_set) is not None:
        if shared.given().keys() != {"bounds"} or not isinstance(shared.bounds, dict):
            raise InputError(SET_FIELD, "of a transfer matrix holds only bounds by name; give bounds: {e1: [-1, 1]}")
        given["parameter_set"] = shared.bounds
    return TransferPlant(**given)


def plant_data(plant: TransferPlant) -> dict[str, Any]:
    """What the file holds, with None for what is left out."""

    def named(names: Any, values: Any) -> dict[str, float] | None:
        return {name: value for name, value in zip(names, values, strict=True) if value} or None

    loads = {
        name: {"range": load.range}
        | ({} if load.rate is None else {"rate": load.rate})
        | {key: getattr(load, key) for key in ("measured", "nominal") if getattr(load, key)}
        for name, load in plant.loads.items()
    }
    return {
        "inputs": plant.inputs,
        "outputs": plant.outputs,
        "units": plant.units,
        "sample_time": plant.sample_time,
        "operating_point": named([*plant.outputs, *plant.inputs], plant.operating_point),
        "loads": loads,
        "transfer_functions": plant.transfer_functions,
        "parameter_set": {"bounds": plant.shared} if plant.shared else None,
        "measured": plant.measured,
        "noise": named(plant.sensors, plant.noise),
    }
