"""The limits of problem P under ``look_ahead``."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import dot, indices
from ampc_pyomo.blocks.problem.builder import Builder, Pattern
from ampc_pyomo.blocks.problem.events import LIFTED
from ampc_pyomo.blocks.problem.prices import SOFT_PRICE


@dataclass(frozen=True, eq=False)
class Window:
    """Hard limits on the states hold for every plant over a few steps, from the first that an input can reach:

        free[w, r] + Σⱼ (centre[w − j, r] · (uⱼ − held) + radius[w − j, r] · |uⱼ − held|) ≤ bound[r],    j ≤ w

    at step lags[r] + w. Before that nothing can be done. After it they act on the prediction, with a back-off that
    yields at a price: it only prepares for the windows to come.

    Args:
        lags: By limit row; None for a row that is soft or concerns only inputs, which acts on the prediction.
        held: The input under which ``free`` was found.
        last: The step that stands for the steady state.
    """

    lags: tuple[int | None, ...]
    held: Array
    free: Array
    centre: Array
    radius: Array
    back_off: Array
    last: int

    @property
    def structure(self) -> object:
        return self.lags, self.last

    def numbers(self) -> dict[str, tuple[Array, Pattern]]:
        named = {"reference_input": self.held, "free_reach": self.free, "back_off": self.back_off}
        named |= {"pulse_centre": self.centre, "pulse_radius": self.radius}
        return {name: (values, None) for name, values in named.items()}

    def declare(self, builder: Builder) -> None:
        plant, held = builder.frame.plant, builder.params["reference_input"]
        change = builder.variables("departure", len(self.free), plant.inputs)
        size = builder.variables("departure_size", len(self.free), plant.inputs, least=True)

        @builder.constraint(indices(*change.shape), defines=change)
        def departure_is(j: int, i: int) -> Any:
            return change[j, i] == builder.planned_input(j, i) - held[i]

        @builder.constraint(indices(*change.shape, 2))
        def departure_bound(j: int, i: int, side: int) -> Any:
            return size[j, i] >= (1 - 2 * side) * change[j, i]

        guarded = tuple(name for name, lag in zip(plant.limits.names, self.lags, strict=True) if lag is not None)
        builder.costs += [SOFT_PRICE * builder.frame.cost_size * s**2 for s in builder.variables("yielded", guarded)]

    def reach(self, builder: Builder, l: int, row: int) -> Any:
        frame, lag, params = builder.frame, self.lags[row], builder.params
        G, C = frame.plant.limits.G[row], frame.closed_limits[row]
        if lag is not None and l < lag:
            return -LIFTED
        if lag is not None and (w := l - lag) < len(self.free):
            # The block adds G v, and the row already holds G u.
            reach = params["free_reach"][w, row] - dot(*builder.correction(l, G))
            for j in range(w + 1):
                change, size = (
                    [builder.variable(name, (j, i)) for i in frame.plant.inputs]
                    for name in ("departure", "departure_size")
                )
                reach += dot(params["pulse_centre"][w - j, row], change) + dot(params["pulse_radius"][w - j, row], size)
            return reach
        predicted = dot(C, builder.steady_state) + (dot(C, builder.deviation[l]) if l < self.last else 0)
        if lag is None:
            return predicted
        return predicted + params["back_off"][row] - builder.variable("yielded", frame.plant.limits.names[row])


def unposed(lags: tuple[int | None, ...], inputs: int, width: int, last: int) -> Window:
    """A window of zeros, for a block that has no reading yet."""
    pulses = np.zeros((width, len(lags), inputs))
    return Window(lags, np.zeros(inputs), pulses[:, :, 0], pulses, pulses, pulses[0, :, 0], last)
