"""What a controller asks of a tube, and the data that pass between them."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Protocol

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.problem.block import ProblemData
from ampc_pyomo.blocks.problem.builder import Builder
from ampc_pyomo.errors import AmpcError
from ampc_pyomo.estimation.settings import EstimatorSettings
from ampc_pyomo.files.forms import Form
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.tubes.certificates.algebra import Check


@dataclass(frozen=True, eq=False)
class Task:
    """What a tube is made for, in the user's units, with the method's defaults filled in.

    Args:
        K: The user's gain, if any.
        worst_case: Whether the cost is Zhang & Shi's bound, in place of a prediction with the estimate.
        updates: Whether terminal sets and the cost bound follow the shrinking parameter set.
    """

    plant: Plant
    limits: Limits
    solvers: Solvers
    horizon: int
    Q: Array
    R: Array
    K: Array | None
    estimator: EstimatorSettings
    worst_case: bool
    updates: bool


@dataclass(frozen=True, eq=False)
class Sample:
    """What one call of ``step`` says about the plant, checked, in the user's units.

    Args:
        reading: One value for each sensor.
        applied: The input that acted until now.
    """

    reading: Array
    applied: Array


@dataclass(frozen=True, eq=False)
class Plan:
    """Corrections v that keep the limits from anywhere in the tube {x : shape · x ≤ offsets[l]}, in scaled units.

    The last correction is held for ever, and keeps the plant in ``final`` once the cross-sections run out.
    """

    corrections: Array
    steady_state: Array
    shape: Array
    offsets: Array
    final: Polytope

    def shifted(self) -> "Plan":
        """The plan one sample later."""
        corrections = np.concatenate([self.corrections[1:], self.corrections[-1:]])
        return replace(self, corrections=corrections, offsets=self.offsets[1:])

    @property
    def first_section(self) -> Polytope:
        return Polytope(self.shape, self.offsets[0]) if len(self.offsets) else self.final


@dataclass(frozen=True, eq=False)
class Memory:
    """All that a controller carries from one step to the next. Immutable, so a step that raises loses nothing.

    Args:
        first: The tube's design for the stated parameter set, with which this run started.
        design: Its design as it stands.
        knowledge: What it knows of the plant's parameters and state.
        step: How many inputs have been chosen.
        input: The last of them, in the user's units.
        plan: The last safe plan, from the latest sample on.
    """

    tube: "Tube"
    first: Any
    design: Any
    knowledge: Any
    step: int = 0
    input: Array | None = None
    plan: Plan | None = None
    setpoint: Mapping[str, float] = field(default_factory=dict)


class Tube(Protocol):
    """One way to keep the limits. It holds nothing that changes during a run: that is all in the memory."""

    # The saved form.
    name: ClassVar[str]
    design_form: ClassVar[Form]
    knowledge_form: ClassVar[Form]

    robust: ClassVar[bool]  # whether its plans keep the limits for every plant in the set
    scaled: Any  # the plant in the units of the design

    def __init__(self, task: Task) -> None: ...

    # The design.

    def designs(self) -> Iterator[Any]:
        """Sound designs for the stated parameter set, in the order in which to try them on a start."""

    def refusal(self) -> AmpcError:
        """Why ``designs`` gave none, and the cure."""

    def describe(self, design: Any) -> dict[str, str]:
        """The design and its margins, in words."""

    # The update.

    def prior(self) -> Any:
        """The knowledge before any reading."""

    def resume(self, memory: Memory) -> Memory:
        """The memory after a pause of any length: it keeps what time cannot outdate."""

    def check_setpoint(self, setpoint: Mapping[str, float]) -> None:
        """Raise unless these setpoints can be followed."""

    def update(self, memory: Memory, sample: Sample) -> Memory:
        """The memory after a sample. Raises ContradictionError if no plant within the stated bounds explains it."""

    def suppose(self, memory: Memory, sample: Sample) -> Memory:
        """The memory at any sample, with nothing learned from it."""

    def restart(self, memory: Memory, sample: Sample) -> Memory:
        """The memory after a sample that contradicts it: all that was learned is dropped."""

    def parameter_set(self, memory: Memory) -> ParameterSet: ...

    def parameter_estimate(self, memory: Memory) -> Array: ...

    # The block.

    def problem(self, memory: Memory) -> ProblemData:
        """The data of problem P."""

    def relaxation(self, memory: Memory) -> ProblemData:
        """A problem so much easier than P that no design helps where it is infeasible."""

    def plan(self, memory: Memory, builder: Builder) -> Plan:
        """The plan that P's variables hold."""

    def covers(self, memory: Memory, plan: Plan) -> bool:
        """Whether a plan is still safe to follow."""

    def input(self, memory: Memory, corrections: Array) -> Array:
        """The input that a plan's corrections give now, in the user's units."""

    def sections(self, memory: Memory, plan: Plan) -> Callable[[], list[Polytope]]:
        """Gives, when called, where the plant's state can be at each step of a plan, in the user's units."""

    def block(self, memory: Memory, name: str) -> Any:
        """A fresh block of one of the design's problems."""

    def solved_model(self, memory: Memory, name: str, route: str) -> tuple[Any, float]:
        """The same as a model, with matrix inequalities lowered by ``route``, and its optimal value."""

    # The certificate.

    def check_model(self, task: Task) -> Iterator[Check]:
        """That ``scaled`` is the plant of this task, with its limits and weights."""

    def check_design(self, plant: Plant, memory: Memory) -> Iterator[Check]:
        """That the design, as it stands, keeps the limits on ``scaled`` for this plant's parameter set."""
