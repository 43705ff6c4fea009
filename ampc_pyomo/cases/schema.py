"""The keys and types of a case file. What the values mean is checked by the classes that they build."""

from typing import Annotated, Any

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, field_validator

VERSION = 1
LIMIT_SECTIONS = ("mixed", "moves", "soft")


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"is {str(value).lower()}; give a number")
    return value


def _rectangular(rows: list[list[float]]) -> list[list[float]]:
    for i, row in enumerate(rows):
        if len(row) != len(rows[0]):
            raise ValueError(
                f"row {i + 1} has {len(row)} numbers but row 1 has {len(rows[0])}; give rows of equal length"
            )
    return rows


Number = Annotated[float, BeforeValidator(_not_boolean)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
Numbers = Annotated[list[Number], Field(fail_fast=True)]
Rows = Annotated[list[Numbers], Field(fail_fast=True), AfterValidator(_rectangular)]
# Where no branch of a union fits, the first one is what the message asks for.
Vector = Numbers | dict[str, Number] | Number
Column = Vector | Rows
Labelled = dict[str, dict[str, Number] | Numbers]
Matrix = Rows | Numbers | Number | Labelled
Range = list[Number | None]


class Section(BaseModel):
    """A key that is left out or left empty takes the default of the class that the section builds."""

    model_config = ConfigDict(extra="forbid")

    def given(self) -> dict[str, Any]:
        return {key: value for key, value in self if value is not None}


class ParameterSection(Section):
    A: Matrix | None = None
    B: Matrix | None = None
    offset: Vector | None = None
    loads: dict[str, Column] | None = None


class LoadSection(Section):
    range: Numbers
    rate: Number | None = None
    measured: bool | None = None
    nominal: Number | None = None


class StateLoadSection(LoadSection):
    B: Column | None = None
    model_error: Column | None = None


class ParameterSetSection(Section):
    radius: Number | None = None
    center: Vector | None = None
    bounds: dict[str, Numbers] | Rows | None = None
    vertices: Rows | None = None


class PlantSection(Section):
    states: list[str]
    inputs: list[str]
    A: Matrix
    B: Matrix
    offset: Vector | None = None
    parameters: dict[str, ParameterSection] | None = None
    parameter_set: ParameterSetSection | None = None
    disturbance: Vector | None = None
    noise: Vector | None = None
    drift: Vector | None = None
    model_error: Matrix | None = None
    delay: Vector | None = None
    operating_point: Vector | None = None
    outputs: dict[str, Vector] | None = None
    time: str | None = None
    sample_time: Number | None = None
    units: dict[str, str] | None = None
    measured: list[str] | None = None
    start_bounds: dict[str, Numbers] | None = None
    loads: dict[str, StateLoadSection] | None = None

    @field_validator("states", "inputs", "outputs")
    @classmethod
    def _unreserved(cls, names: Any) -> Any:
        for name in names or ():
            if name in LIMIT_SECTIONS:
                raise ValueError(f"the name {name!r} is taken by the section limits.{name}; rename it")
        return names


class MixedSection(Section):
    coefficients: dict[str, Number]
    low: Number | None = None
    high: Number | None = None


class LimitsSection(Section):
    model_config = ConfigDict(extra="allow")
    __pydantic_extra__: dict[str, Range | dict[str, Any] | None]

    mixed: dict[str, MixedSection] | None = None
    moves: dict[str, Number | Range] | None = None
    soft: list[str] | dict[str, Number | None] | None = None


class EstimatorSection(Section):
    kind: str | None = None
    window: Whole | None = None
    forgetting: Number | None = None
    initial_information: Number | None = None
    filter_gain: Number | None = None
    state_tolerance: Number | None = None
    bound_tolerance: Number | None = None


class ControllerSection(Section):
    horizon: Whole
    Q: Vector | Rows | Labelled
    R: Vector | Rows | Labelled | None = None
    move_suppression: Vector | Rows | Labelled | None = None
    guarantee: str | None = None
    redesign: bool | None = None
    method: str | None = None
    K: Matrix | None = None
    estimator: EstimatorSection | None = None
    cost: str | None = None
    on_contradiction: str | None = None


class TuningSection(Section):
    horizon: Whole | None = None
    Q: Vector | Rows | Labelled | None = None
    R: Vector | Rows | Labelled | None = None
    move_suppression: Vector | Rows | Labelled | None = None
    K: Matrix | None = None
    cost: str | None = None
    on_contradiction: str | None = None
    redesign: bool | None = None


class UpdateSection(Section):
    limits: dict[str, Range | dict[str, Number | Range | None] | None] | None = None
    controller: TuningSection | None = None

    @field_validator("limits", mode="before")
    @classmethod
    def _only_ranges(cls, limits: Any) -> Any:
        for name in ("soft", "mixed"):
            if isinstance(limits, dict) and name in limits:
                raise ValueError(f"cannot change limits.{name}; give [low, high] by the name of a limit, or moves")
        return limits


class SimulationSection(Section):
    x0: Vector | None = None
    true_parameters: Vector | Rows | None = None
    steps: Whole
    seed: Whole | None = None
    setpoints: dict[str, dict[str, Number] | None] | None = None
    disturbance: Vector | Rows | str | None = None
    noise: Vector | Rows | str | None = None
    drift: Vector | str | None = None
    loads: dict[str, dict[str, Number] | None] | Rows | None = None
    missing: dict[str, list[str] | str | None] | None = None
    manual: dict[str, dict[str, Number | None] | None] | None = None
    updates: dict[str, UpdateSection] | None = None
    preview: Whole | None = None


class CaseFile(Section):
    version: Whole | None = None
    name: str | None = None
    plant: PlantSection
    limits: LimitsSection | None = None
    controller: ControllerSection
    simulation: SimulationSection | None = None
