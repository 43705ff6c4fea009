"""The tube of Lorenzen, Cannon and Allgöwer (Automatica 103, 2019): one shape, moved and scaled."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import dot, indices
from ampc_pyomo.blocks.problem.builder import TERMINAL, Builder, Pattern
from ampc_pyomo.geometry.polytope import Polytope


@dataclass(frozen=True, eq=False)
class HomotheticTube:
    """Sections z_l ⊕ σ_l X₀, for the invariant set X₀ = {x : H_x x ≤ 1} with vertices xʲ.

    Write the plant as x⁺ = d(x, u) + D(x, u) θ + w. At x = z_l + σ_l xʲ and u = Kx + v_l, duality turns
    "for all θ with H_θ θ ≤ h" into

        Λ h + H_x (d(x, u) − z_{l+1}) + w̄ ≤ σ_{l+1},    Λ H_θ = H_x D(x, u),    Λ ≥ 0.

    The last section lies in X₀.

    Args:
        shape, corners: H_x and the vertices xʲ.
        parameter_set: H_θ and h.
    """

    shape: Array
    corners: Array
    parameter_set: Polytope
    last: int

    @property
    def structure(self) -> object:
        return self.shape.tobytes(), self.last

    def numbers(self) -> dict[str, tuple[Array, Pattern]]:
        return {"parameter_offset": (self.parameter_set.offsets, None)}

    def declare(self, builder: Builder) -> None:
        plant, H_x, H_θ = builder.frame.plant, self.shape, self.parameter_set.normals
        family, h = plant.family(None), builder.params["parameter_offset"]
        HΦ, HB = H_x @ (family.A + family.B @ builder.frame.K), H_x @ family.B
        disturbance = (np.abs(H_x) @ plant.disturbance).tolist()
        z = builder.center = builder.variables("center", self.last + 1, plant.states)
        σ = builder.scaling = builder.variables("scaling", self.last + 1)
        sizes = self.last, len(self.corners), len(H_x)
        Λ = builder.variables("dual", *sizes, len(h))
        for member in (*σ, *Λ.ravel()):
            member.setlb(0)

        def term(k: int, l: int, j: int, i: int) -> Any:
            """Row i of H_x times d (k = 0) or column k of D, at vertex j of section l."""
            corner = float(HΦ[k, i] @ self.corners[j])
            return dot(HΦ[k, i], z[l]) + corner * σ[l] + dot(*builder.correction(l, HB[k, i]))

        @builder.constraint(indices(len(H_x)))
        def tube_start(i: int) -> Any:
            return dot(H_x[i], builder.state) - dot(H_x[i], z[0]) <= σ[0]

        @builder.constraint(indices(*sizes))
        def tube_step(l: int, j: int, i: int) -> Any:
            return dot(h, Λ[l, j, i]) + term(0, l, j, i) - dot(H_x[i], z[l + 1]) + disturbance[i] <= σ[l + 1]

        @builder.constraint(indices(*sizes, H_θ.shape[1]))
        def duality(l: int, j: int, i: int, k: int) -> Any:
            return dot(H_θ[:, k], Λ[l, j, i]) == term(1 + k, l, j, i)

        @builder.constraint(indices(len(H_x)))
        def terminal_set(i: int) -> Any:
            return dot(H_x[i], z[-1]) + σ[-1] <= 1 + builder.excess(1, TERMINAL)

    def reach(self, builder: Builder, l: int, row: int) -> Any:
        """The largest value of a limit row of F + GK on section l."""
        C = builder.frame.closed_limits[row]
        return dot(C, builder.center[l]) + float((self.corners @ C).max()) * builder.scaling[l]
