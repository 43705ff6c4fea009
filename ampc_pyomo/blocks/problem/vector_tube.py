"""The tube {x : V x ≤ β_l}, in which every face has its own offset."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import Components, dot, indices
from ampc_pyomo.blocks.problem.builder import Builder, Pattern


@dataclass(frozen=True, eq=False)
class ModelError:
    """The disturbance gain · m along V, where m bounds the magnitudes of some states and inputs.

    m_r ≥ multipliers[s, r] · β + feedthrough[s, r] · v, for both signs s.
    """

    gain: Array
    multipliers: Array
    feedthrough: Array


@dataclass(frozen=True, eq=False)
class VectorTube:
    """β₀ ≥ V x and β_{l+1} ≥ Hʲ β_l + V Bʲ v_l + V cʲ + w̄ at each vertex j, up to step ``last``.

    This is Zhang & Shi's tube with β = α + V z. For a box of many parameters the right side is a sum of shares,
    one per parameter, each the larger of its values at the two ends of that parameter's range.

    Args:
        shape: V.
        limit_multipliers: H, with H V = F + GK.
        multipliers, input_gains, shifts: Hʲ, V Bʲ and V cʲ, indexed by (parameter set, share, vertex, face).
            Step l uses set l, or the last one; there are several only where parameters drift.
        pattern: Which entries of each share's Hʲ can be other than zero.
        disturbance: w̄.
        invariant: Whether the last section must map into itself under the steady correction.
    """

    shape: Array
    limit_multipliers: Array
    multipliers: Array
    input_gains: Array
    shifts: Array
    pattern: np.ndarray
    disturbance: Array
    model_error: ModelError
    last: int
    invariant: bool

    @property
    def structure(self) -> object:
        return self.shape.tobytes(), self.last, self.invariant

    def numbers(self) -> dict[str, tuple[Array, Pattern]]:
        return {
            "multiplier": (self.multipliers, self.pattern[:, None]),
            "input_gain": (self.input_gains, None),
            "shift": (self.shifts, None),
        }

    def declare(self, builder: Builder) -> None:
        β = builder.section = builder.variables("section", self.last + 1, len(self.shape), least=True)

        spread = builder.params.get("first_spread", [0] * len(self.shape))

        @builder.constraint(indices(len(self.shape)))
        def tube_start(i: int) -> Any:
            return β[0, i] >= dot(self.shape[i], builder.state) + spread[i]

        self.declare_steps(builder, β, self.disturbance.tolist())

    def declare_steps(self, builder: Builder, β: Components, disturbance: list[Any]) -> None:
        """Each section holds the successors of the one before; an invariant last section holds its own too."""
        H, VB, Vc = (builder.params[name] for name in self.numbers())
        sets, shares, vertices, faces = self.shifts.shape
        steps, error = self.last + self.invariant, self.model_error
        magnitude = builder.variables("magnitude", steps, error.gain.shape[1], least=True)

        @builder.constraint(indices(*magnitude.shape, 2))
        def magnitude_bound(l: int, r: int, s: int) -> Any:
            return magnitude[l, r] >= dot(error.multipliers[s, r], β[l]) + dot(
                *builder.correction(l, error.feedthrough[s, r])
            )

        def successor(l: int, share: int, j: int, i: int) -> Any:
            at = min(l, sets - 1), share, j, i
            return dot(H[at], β[l]) + dot(*builder.correction(l, VB[at])) + Vc[at]

        def covers(l: int, i: int, image: Any) -> Any:
            if l == 0 and "first_push" in builder.params:
                image += builder.params["first_push"][i]
            return β[min(l + 1, self.last), i] >= image + dot(error.gain[i], magnitude[l]) + disturbance[i]

        if shares == 1:

            @builder.constraint(indices(steps, vertices, faces))
            def tube_step(l: int, j: int, i: int) -> Any:
                return covers(l, i, successor(l, 0, j, i))

            return

        share = builder.variables("share", steps, faces, shares, least=True)

        @builder.constraint(indices(steps, shares, vertices, faces))
        def share_bound(l: int, k: int, j: int, i: int) -> Any:
            return share[l, i, k] >= successor(l, k, j, i)

        @builder.constraint(indices(steps, faces))
        def tube_sum(l: int, i: int) -> Any:
            return covers(l, i, dot([1.0] * shares, share[l, i]))

    def image(self, β: Array, v: Array) -> Array:
        """The least section that can follow β under the correction v, at the first step."""
        error = self.model_error
        successors = (self.multipliers[0] @ β + self.input_gains[0] @ v + self.shifts[0]).max(axis=1).sum(axis=0)
        return successors + error.gain @ (error.multipliers @ β + error.feedthrough @ v).max(axis=0) + self.disturbance

    def reach(self, builder: Builder, l: int, row: int) -> Any:
        """The largest value of a limit row of F + GK on section l."""
        return dot(self.limit_multipliers[row], builder.section[l])
