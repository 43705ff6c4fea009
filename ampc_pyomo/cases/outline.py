"""A case before its step test: it need only name the inputs and the outputs."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from pydantic import ValidationError

from ampc_pyomo.cases import schema
from ampc_pyomo.cases.scenario import Simulation
from ampc_pyomo.cases.transfer import EntrySection, TransferSection, read_plant
from ampc_pyomo.control.settings import ControllerSettings
from ampc_pyomo.errors import InputError
from ampc_pyomo.files.yaml import Document
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.plant.transfer.plant import TransferPlant


class OutlineLoad(schema.LoadSection):
    range: schema.Numbers | None = None  # type: ignore[assignment]


class OutlineSection(TransferSection):
    loads: dict[str, OutlineLoad] | None = None  # type: ignore[assignment]


class OutlineFile(schema.CaseFile):
    plant: OutlineSection  # type: ignore[assignment]
    controller: schema.ControllerSection | None = None  # type: ignore[assignment]


@dataclass(frozen=True, eq=False)
class Outline:
    """``stated`` is the plant's section as given, and ``plant`` the same, checked, with stand-ins for the rest."""

    stated: OutlineSection
    plant: TransferPlant
    limits: Limits | None = None
    settings: ControllerSettings | None = None
    simulation: Simulation | None = None
    name: str = "Step test"
    source: Document | None = None


def stand_in(section: OutlineSection) -> TransferPlant:
    loads = dict(section.loads or {})
    for name, load in loads.items():
        if not load.measured and (load.range is None or section.transfer_functions is None):
            cure = "set measured: true if the log has it; else remove it, or give its range and transfer functions"
            raise InputError(f"plant.loads.{name}", f"is unmeasured, so a log cannot show its channels; {cure}")
        if load.range is None:
            loads[name] = load.model_copy(update={"range": [0.0, 1.0]})
    unit = dict.fromkeys([*section.inputs, *loads], EntrySection(gain=1.0))
    absent = {"sample_time": 1.0, "transfer_functions": dict.fromkeys(section.outputs, unit)}
    with warnings.catch_warnings(action="ignore"):  # its sample time is judged after the fit
        return read_plant(section.model_copy(update=absent | section.given() | {"loads": loads}))


def checked_section(keys: Mapping[str, Any]) -> OutlineSection:
    """The keys of a case file's plant, given in Python."""
    try:
        return OutlineSection.model_validate(keys)
    except ValidationError as error:
        fault = error.errors()[-1]
        field = ".".join(map(str, ("plant", *fault["loc"])))
        raise InputError(field, f"{fault['msg']}; give the keys of a case file's plant") from None
