"""The trajectory of the estimated plant, on which costs are stated."""

from dataclasses import dataclass

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import dot, indices
from ampc_pyomo.blocks.problem.builder import Builder, Pattern


@dataclass(frozen=True, eq=False)
class Prediction:
    """z₀ = x and z_{l+1} = Φ z_l + B v_l + offset for ``steps`` steps, about its steady state z_s.

    Φ = A + BK, B and the offset are taken at the estimate θ̂. ``pushes`` add to the offset at each step, where
    loads are previewed.
    """

    closed_loop: Array
    B: Array
    offset: Array
    steps: int
    pushes: Array | None = None

    @property
    def structure(self) -> object:
        return self.steps

    def numbers(self) -> dict[str, tuple[Array, Pattern]]:
        named = {"closed_loop": self.closed_loop, "B": self.B, "offset": self.offset, "load_push": self.pushes}
        return {name: (values, None) for name, values in named.items() if values is not None}

    def declare(self, builder: Builder) -> None:
        frame, (n, m) = builder.frame, self.B.shape
        states, inputs, N = frame.plant.states, frame.plant.inputs, frame.horizon
        Φ, B, offset, *pushes = (builder.params[name] for name in self.numbers())
        e = builder.deviation = builder.variables("deviation", self.steps + 1, states)
        effort = builder.effort = builder.variables("effort", N, inputs)
        δ = builder.excursion = np.array(builder.corrections[:N])
        z_s = builder.steady_state = builder.variables("steady_state", states if frame.tracking else ())

        if frame.tracking:
            v_s = builder.steady_correction
            δ = builder.excursion = builder.variables("excursion", N, inputs)

            @builder.constraint(indices(n), defines=z_s)
            def is_steady(i: int) -> object:
                return z_s[i] == dot(Φ[i], z_s) + dot(B[i], v_s) + offset[i]

            @builder.constraint(indices(N, m), defines=δ)
            def excursion_is(l: int, i: int) -> object:
                reserve = frame.retreated(l) * (builder.corrections[-1][i] - v_s[i]) if frame.retreated(l) else 0
                return δ[l, i] == builder.corrections[l][i] - v_s[i] - reserve

        @builder.constraint(indices(self.steps + 1, n), defines=e)
        def predicts(l: int, i: int) -> object:
            if l == 0:
                return e[0, i] == builder.state[i] - (z_s[i] if frame.tracking else 0)
            push = pushes[0][l - 1, i] if pushes else 0
            return e[l, i] == dot(Φ[i], e[l - 1]) + (dot(B[i], δ[l - 1]) if l <= N else 0) + push

        @builder.constraint(indices(N, m), defines=effort)
        def effort_is(l: int, i: int) -> object:
            return effort[l, i] == dot(frame.K[i], e[l]) + δ[l, i]
