"""The parts of problem P that only some steps have: a state in doubt, inputs that are held, and a preview."""

from dataclasses import dataclass
from typing import Any

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import dot
from ampc_pyomo.blocks.problem.block import ProblemData
from ampc_pyomo.blocks.problem.builder import Builder, Part, Pattern

LIFTED = 1e3  # typical sizes: a limit that is moved this far away no longer counts


@dataclass(frozen=True, eq=False)
class ExtendedData(ProblemData):
    """P with more parts. ``first`` comes before the tube, which reads its Params; ``others`` come last."""

    first: Part | None = None
    others: tuple[Part, ...] = ()

    @property
    def parts(self) -> list[Part]:
        return [*([] if self.first is None else [self.first]), *super().parts, *self.others]


@dataclass(frozen=True, eq=False)
class FirstSection:
    """What is not known of the state x at which P is posed.

    Args:
        margins: What each limit row can be now, beyond its value at x.
        spread: What the first cross-section's offsets are, beyond V x.
        push: What the first step adds to the disturbance along V.
    """

    margins: Array
    spread: Array | None = None
    push: Array | None = None

    @property
    def structure(self) -> object:
        return tuple(self.numbers())

    def numbers(self) -> dict[str, tuple[Array, Pattern]]:
        named = {"margin": self.margins, "first_spread": self.spread, "first_push": self.push}
        return {name: (values, None) for name, values in named.items() if values is not None}

    def declare(self, builder: Builder) -> None:
        """The tube and the limits state what these numbers mean."""


@dataclass(frozen=True, eq=False)
class HeldInputs:
    """The predicted inputs of the first ``steps`` steps equal ``values``, for the inputs at these positions."""

    inputs: tuple[int, ...]
    values: Array
    steps: int

    @property
    def structure(self) -> object:
        return self.inputs, self.steps

    def numbers(self) -> dict[str, tuple[Array, Pattern]]:
        return {"held_input": (self.values, None)}

    def declare(self, builder: Builder) -> None:
        value = dict(zip(self.inputs, builder.params["held_input"], strict=True))

        @builder.constraint([(l, i) for l in range(self.steps) for i in self.inputs])
        def input_is_held(l: int, i: int) -> Any:
            return builder.planned_input(l, i) == value[i]


@dataclass(frozen=True, eq=False)
class Preview:
    """Moves the stage cost's centre, step by step, from the steady-state target to a previewed setpoint's.

    With δ the way between the two, ‖e − δ‖²_Q is ‖e‖²_Q plus the terms here: ``pull`` is −2Qδ for the states and then
    the inputs, and ``constant`` the sum of δᵀQδ.
    """

    pull: Array
    constant: Array
    structure = None

    def numbers(self) -> dict[str, tuple[Array, Pattern]]:
        return {"preview_pull": (self.pull, None), "preview_cost": (self.constant, None)}

    def declare(self, builder: Builder) -> None:
        pull = builder.params["preview_pull"]
        builder.costs += [dot(row, [*builder.deviation[l], *builder.effort[l]]) for l, row in enumerate(pull)]
        builder.costs.append(builder.params["preview_cost"][0])
