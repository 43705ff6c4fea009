"""What a controller asks of a tube, and the data that pass between them."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import AmpcError, DesignError
from ampc_pyomo.estimation.settings import EstimatorSettings
from ampc_pyomo.files.forms import Form
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.description import AnyPlant
from ampc_pyomo.plant.limits import Limits
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.tubes.binding import binding_limits
from ampc_pyomo.tubes.certificates.algebra import Check
from ampc_pyomo.tubes.planner import Planner


@dataclass(frozen=True, eq=False)
class Task:
    """What a tube is made for, in the user's units, with the method's defaults filled in.

    Args:
        plant: Of the kind that the tube names as its ``plant_kind``.
        Q, R, S: The weights on the plant's variables, on the inputs and on their moves.
        K: The user's gain, if any.
        worst_case: Whether the cost is Zhang & Shi's bound, in place of a prediction with the estimate.
        updates: Whether terminal sets and the cost bound follow the shrinking parameter set.
        sizes: The ``sizes`` of the tube that this one carries on from, which it must keep.
    """

    plant: Any
    limits: Limits
    solvers: Solvers
    horizon: int
    Q: Array
    R: Array
    S: Array
    K: Array | None
    estimator: EstimatorSettings
    worst_case: bool
    updates: bool
    guarantee: str
    sizes: Any = None


@dataclass(frozen=True, eq=False)
class Sample:
    """What one call of ``step`` says about the plant, checked, in the user's units.

    Args:
        reading: One value for each sensor; NaN where it gave nothing.
        applied: The input that acted until now.
        loads: A column for each load, NaN where it is not measured or gave nothing. The first row is for now, and any
            others preview the samples ahead, of which the last holds. A preview serves the cost, never the promise.
        doubt: After refused calls, up to this many more samples may have passed unseen, under ``applied``.
    """

    reading: Array
    applied: Array
    loads: Array
    doubt: int = 0


@dataclass(frozen=True, eq=False)
class StateEstimate:
    """What is known of the plant's variables and then its loads, in the user's units.

    Attributes:
        values: The best guess of each.
        bounds: A row (low, high) for each.
    """

    values: Array
    bounds: Array


@dataclass(frozen=True)
class Promise:
    """What holds after a move marked optimal.

    Args:
        kind: ``"always"``, ``"look_ahead"`` or ``"none"``.
        text: The statement, and whether it is proven or rests on sampling.
        lags: Under ``look_ahead``, by the name of a limit's row, the samples until a move first acts on it; else 1.
            That limit is covered at step k if the move at step k − lag was optimal.
        quiet: For so many samples before that move, too, the unmeasured loads without a rate must have been constant.
    """

    kind: str
    text: str
    lags: Mapping[str, int] = field(default_factory=dict)
    quiet: int = 0


@dataclass(frozen=True, eq=False)
class Plan:
    """Corrections v that keep the limits from anywhere in the tube {x : shape · x ≤ offsets[l]}, in scaled units.

    The last correction is held for ever, and keeps the plant in ``final`` once the cross-sections run out.
    ``steady_state`` and ``steady_input`` are the steady-state target that the cost aims at.
    """

    corrections: Array
    steady_state: Array
    shape: Array
    offsets: Array
    final: Polytope
    steady_input: Array | None = None

    def shifted(self) -> "Plan":
        """The plan one sample later."""
        corrections = np.concatenate([self.corrections[1:], self.corrections[-1:]])
        return Plan(corrections, self.steady_state, self.shape, self.offsets[1:], self.final, self.steady_input)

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
        setpoint: Those that hold at the latest sample.
        preview: For some of them, their values at the samples after it, of which the last holds.
        manual: The inputs that the operator holds at the latest sample, with their values.
        committed: Whether P is to be posed with ``input`` as its first input, and with no limit on that sample.
        suspended: Whether missing readings or the operator have taken the plant from the promise, so that a step
            without a safe plan gives a relaxed move and no error.
        loads: Where each measured load lay at the latest sample, as a row (low, high).
        redesigned: The parameter set's mean width at the last attempt to redesign, as a share of the stated one.
        held_back: For how many samples limits have kept the plan from a setpoint; below 0 while a redesign waits.
    """

    tube: "Tube"
    first: Any
    design: Any
    knowledge: Any
    step: int = 0
    input: Array | None = None
    plan: Plan | None = None
    setpoint: Mapping[str, float] = field(default_factory=dict)
    preview: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    manual: Mapping[str, float] = field(default_factory=dict)
    committed: bool = False
    suspended: bool = False
    loads: Array | None = None
    redesigned: float = 1.0
    held_back: int = 0

    def but(self, **changes: Any) -> "Memory":
        """As ``dataclasses.replace``, in a tenth of its time, for the changes that every step makes."""
        changed = object.__new__(Memory)
        vars(changed).update(vars(self), **changes)
        return changed


class Tube(ABC):
    """One way to keep the limits. It holds nothing that changes during a run: that is all in the memory."""

    # The saved form.
    name: ClassVar[str]
    design_form: ClassVar[Form]
    knowledge_form: ClassVar[Form]

    plant_kind: ClassVar[type[AnyPlant]]
    scaled: Any  # the plant in the units of the design
    sizes: Array  # a typical size of each of the plant's variables and inputs; any more are the tube's own

    def __init__(self, task: Task) -> None:
        self.task = task

    # The design.

    @classmethod
    def obstacle(cls, task: Task) -> AmpcError | None:
        """Why this tube cannot serve a task on its kind of plant, if it cannot."""
        return None

    def back_off(self) -> float:
        """A quick guess at the share of the limits that it gives up. Of a method's tubes, the least is tried first."""
        return 0.0

    @abstractmethod
    def designs(self) -> Iterator[Any]:
        """Sound designs for the stated parameter set, in the order in which to try them on a start."""

    def refusal(self) -> AmpcError:
        """Why ``designs`` gave none, and the cure."""
        return DesignError("no design was found")

    @abstractmethod
    def promise(self, design: Any) -> Promise: ...

    @abstractmethod
    def describe(self, design: Any) -> dict[str, str]:
        """The design and its margins, in words."""

    def learned_designs(self, memory: Memory) -> Iterator[Any]:
        """Designs for the parameter set as it has been learned. A tube that has no design to improve gives none."""
        return iter(())

    def adapted(self, memory: Memory, design: Any) -> Any:
        """A design of the memory's tube, carried over to this tube's limits and settings; None if it cannot be."""
        return None

    def is_held_back(self, memory: Memory) -> bool:
        """Whether limits keep the last plan from its target, so that ``learned_designs`` may pay."""
        return False

    def plan_cost(self, memory: Memory, planner: Planner) -> float:
        """What P's last solution costs, in terms that are the same under every design."""
        return planner.solver.objective

    # The update.

    @abstractmethod
    def prior(self) -> Any:
        """The knowledge before any reading."""

    @abstractmethod
    def resume(self, memory: Memory) -> Memory:
        """The memory after a pause of any length: it keeps what time cannot outdate."""

    @abstractmethod
    def take_over(self, memory: Memory, design: Any) -> Memory:
        """The memory at the same sample, with all that was learned, under this tube and one of its designs.

        The memory's own tube is of the same class, for the same plant, with other limits or settings.
        """

    @abstractmethod
    def check_setpoint(self, setpoint: Mapping[str, float]) -> None:
        """Raise unless these setpoints can be followed."""

    @abstractmethod
    def update(self, memory: Memory, sample: Sample) -> Memory:
        """The memory after a sample. Raises ContradictionError if no plant within the stated bounds explains it."""

    @abstractmethod
    def suppose(self, memory: Memory, sample: Sample) -> Memory:
        """The memory at any sample, with nothing learned from it."""

    @abstractmethod
    def restart(self, memory: Memory, sample: Sample) -> Memory:
        """The memory after a sample that contradicts it: all that was learned is dropped."""

    @abstractmethod
    def parameter_set(self, memory: Memory) -> ParameterSet: ...

    @abstractmethod
    def parameter_estimate(self, memory: Memory) -> Array: ...

    @abstractmethod
    def state_estimate(self, memory: Memory) -> StateEstimate | None:
        """None before the first reading."""

    # The block.

    def planner(self, memory: Memory) -> Planner:
        """The live model. It goes on to solve the problems of any tube that takes over from this one."""
        return Planner(self.problem(memory), self.task.solvers.problem)

    @abstractmethod
    def problem(self, memory: Memory) -> Any:
        """The data of problem P, as the planner takes them."""

    def is_hopeless(self, memory: Memory) -> bool:
        """Whether P is infeasible at this sample under any design, so that no other need be tried."""
        return False

    @abstractmethod
    def plan(self, memory: Memory, planner: Planner) -> Plan:
        """The plan that P's variables hold."""

    def idle(self, memory: Memory) -> Array:
        """Corrections that need no solver, for when there is neither a solution nor a plan."""
        return np.zeros((self.task.horizon + 1, len(self.task.plant.inputs)))

    def binding(self, memory: Memory, planner: Planner) -> list[str]:
        """The limits, and the user's constraints, that P's last solution presses against."""
        return binding_limits(planner)

    @abstractmethod
    def covers(self, memory: Memory, plan: Plan) -> bool:
        """Whether a plan is still safe to follow."""

    @abstractmethod
    def input(self, memory: Memory, corrections: Array) -> Array:
        """The input that a plan's corrections give now, in the user's units."""

    @abstractmethod
    def target(self, memory: Memory, plan: Plan) -> Array:
        """The steady values of the variables and inputs that a plan heads for, in the user's units."""

    def sections(self, memory: Memory, plan: Plan) -> Callable[[], list[Polytope]]:
        """Gives, when called, where the plant's variables can be at each step of a plan, in the user's units."""
        return list

    @abstractmethod
    def block(self, memory: Memory, name: str) -> Any:
        """A fresh block: ``"problem"`` is P at the memory's sample, and other names are the design's problems."""

    @abstractmethod
    def solved_model(self, memory: Memory, name: str, route: str) -> tuple[Any, float]:
        """One of those others as a model, with matrix inequalities lowered by ``route``, and its optimal value."""

    # The certificate.

    @abstractmethod
    def check_model(self, task: Task) -> Iterator[Check]:
        """That ``scaled`` is the plant of this task, with its limits and weights."""

    @abstractmethod
    def check_design(self, plant: Any, memory: Memory) -> Iterator[Check]:
        """That the design, as it stands, keeps the limits on ``scaled`` for this plant's parameter set."""
