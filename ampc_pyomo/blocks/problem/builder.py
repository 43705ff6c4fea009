"""What the parts of problem P are built on."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pyomo.environ as pyo

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import Components, dot, indices, parameters
from ampc_pyomo.blocks.watched import WatchedConstraint
from ampc_pyomo.plant.scaled import ScaledPlant

TERMINAL = "terminal condition"  # stands among the limits' names when blame is given

Pattern = np.ndarray | None  # which entries of a Param exist; None for all


class Part(Protocol):
    """Plain data that states some of P's constraints."""

    def numbers(self) -> dict[str, tuple[Array, Pattern]]:
        """The mutable Params by name. While their shapes and ``structure`` stay, a refresh only stores these."""

    def declare(self, builder: "Builder") -> None: ...

    @property
    def structure(self) -> object: ...


class TubePart(Part, Protocol):
    """The part that says how far the plant can go."""

    @property
    def last(self) -> int:
        """The last step at which limits are imposed."""

    def reach(self, builder: "Builder", l: int, row: int) -> Any:
        """The largest value of a limit row of F + GK at step l."""


@dataclass(frozen=True, eq=False)
class Frame:
    """What all parts share: u = Kx + v, with v free for ``horizon`` steps and steady from then on.

    The steady correction is a decision if ``tracking``, and zero otherwise. ``cost_size`` is the cost of a typical
    state; prices for broken limits are multiples of it.
    """

    plant: ScaledPlant
    K: Array
    horizon: int
    tracking: bool
    cost_size: float
    S: Array | None = None  # the weight on moves
    cautious: bool = False  # whether the plan may end in another correction than the steady one
    gradual: bool = False  # whether it turns toward that one step by step, unseen by the prediction

    @property
    def retreats(self) -> bool:
        """Under drift, loads or an observer's error, few corrections are safe to hold for ever.

        The plan then ends in one of those, while the cost keeps its own steady correction, nearer the setpoints.
        """
        return self.tracking and (self.cautious or bool(self.plant.drift.any()))

    def retreated(self, l: int) -> float:
        """The share of the retreat that the correction at step l holds in reserve.

        The next readings will mostly show that it is not needed, so the cost is predicted without it.
        """
        return self.gradual * l / self.horizon

    @cached_property
    def closed_limits(self) -> Array:
        """C = F + GK."""
        return self.plant.limits.F + self.plant.limits.G @ self.K


class Builder:
    """Declares components on P's block, and hands each part what earlier parts made.

    Variables outlive a reassembly, so a user's constraint on them stays in force.
    """

    state: Components  # the measured state x
    moves: Components  # v₀ … v_{N−1}
    corrections: list[Components]  # those, then the one held for ever: empty when that is zero
    steady_correction: Components  # v_s: the last of ``corrections``, unless the plan retreats to another
    steady_state: Components  # z_s; empty when that is zero
    deviation: Components  # z_l − z_s
    effort: Components  # u_l − u_s
    excursion: Components  # v_l − v_s
    section: Components  # β_l
    center: Components  # z_l of a homothetic tube
    scaling: Components  # its σ_l

    def __init__(self, block: Any, frame: Frame, last: int) -> None:
        self.block, self.frame, self.last = block, frame, last
        self.params: dict[str, Components] = {}
        self.owned: list[str] = []
        self.excesses: dict[tuple[int, str], Any] = {}
        self.costs: list[Any] = []
        self.least: list[Any] = []
        self.derived: list[Any] = []
        self.definitions: list[Any] = []

    def correction(self, l: int, coefficients: Any) -> tuple[Any, Components]:
        """The arguments of ``dot`` for coefficients · v_l."""
        members = self.corrections[min(l, self.frame.horizon)]
        return coefficients[: len(members)], members

    def planned_input(self, l: int, i: int) -> Any:
        """The predicted input i at a step l within the horizon."""
        steady = dot(self.frame.K[i], self.steady_state) + self.steady_correction[i] if self.frame.tracking else 0
        return self.effort[l, i] + steady

    def first_reach(self, row: int) -> Any:
        """The largest value of a limit row of F + GK now: at the state, plus any margin for what is not known of it."""
        at_state = dot(self.frame.closed_limits[row], self.state)
        return at_state + self.params["margin"][row] if "margin" in self.params else at_state

    def add_numbers(self, part: Part) -> None:
        for name, (values, pattern) in part.numbers().items():
            self.params[name] = parameters(self.block, name, values, pattern)
            self.owned.append(name)

    def variables(self, name: str, *axes: int | tuple[str, ...], least: bool = False) -> Components:
        """An array of Vars; an axis is a size or a tuple of names.

        ``least`` promises that smaller values never hurt, so that a solver may take the least that fit.
        """
        labels = [range(axis) if isinstance(axis, int) else axis for axis in axes]
        shape = [len(axis) for axis in labels]
        keys = [
            labels[0][index] if len(axes) == 1 else tuple(axis[i] for axis, i in zip(labels, index, strict=True))
            for index in indices(*shape)
        ]
        members = np.fromiter((self.variable(name, key) for key in keys), dtype=object, count=len(keys))
        if least:
            self.least += members.tolist()
        return members.reshape(shape)

    def variable(self, name: str, key: Any) -> Any:
        if self.block.component(name) is None:
            self.block.add_component(name, pyo.Var(pyo.Any, dense=False))
        return self.block.component(name)[key]

    def excess(self, l: int, limit: str) -> Any:
        """By how much a limit is broken at step l. The block fixes it at zero, unless the limit is soft."""
        return self.excesses.setdefault((l, limit), self.variable("excess", (l, limit)))

    def constraint(self, index: Iterable[Any], defines: Components | None = None) -> Callable[[Any], None]:
        """Decorate a rule to declare it. ``defines`` are the variables that these equations determine."""

        def declare(rule: Any) -> None:
            component = WatchedConstraint(list(index))
            self.block.add_component(rule.__name__, component)
            for key in component.index_set():
                component[key] = rule(*key) if isinstance(key, tuple) else rule(key)
            self.owned.append(rule.__name__)
            if defines is not None:
                self.derived += defines.ravel().tolist()
                self.definitions += component.values()

        return declare
