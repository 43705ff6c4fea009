"""A linear inequality that must hold for every point of a polytope, as a Pyomo block."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import ScalarBlock

from ampc_pyomo.blocks.algebra import dot, grid
from ampc_pyomo.errors import InputError


class RobustRow(ScalarBlock):
    """direction · ξ ≤ bound for every ξ with lower ≤ ξ ≤ upper and low ≤ normals · ξ ≤ high.

    The block must be lowered before a plain solver sees it: by :meth:`lower_by_duality`, or by the cuts of
    ``ampc_pyomo.solvers.robust_row.solve_by_cuts``. Until then its constraint ``guard`` holds a Param without a value,
    on which every solver interface and file writer stops.

    Args:
        direction: An affine expression for each entry of ξ.
        bound: An affine expression.
        lower, upper: The box. These and the rest are finite numbers or mutable Params.
        normals: Any more faces, one per row.
        low, high: Their ends. The polytope must not be empty.

    Raises:
        InputError: The sizes do not agree.

    >>> model = pyo.ConcreteModel()
    >>> model.u = pyo.Var()
    >>> model.safe = RobustRow([model.u], 1, lower=[0.5], upper=[2])  # gain · u ≤ 1 for any gain from 0.5 to 2
    >>> model.safe.lower_by_duality()
    """

    def __init__(
        self,
        direction: Sequence[Any],
        bound: Any,
        lower: Any,
        upper: Any,
        normals: Any = (),
        low: Any = (),
        high: Any = (),
    ) -> None:
        size, faces = len(direction), len(normals)
        sizes = {"lower": (lower, size), "upper": (upper, size), "low": (low, faces), "high": (high, faces)}
        for name, (given, wanted) in (sizes | {f"normals[{f}]": (row, size) for f, row in enumerate(normals)}).items():
            if len(given) != wanted:
                raise InputError(name, f"has {len(given)} entries; give {wanted}")
        super().__init__(concrete=True)
        self.direction, self.bound = tuple(direction), pyo.Expression(expr=bound)
        self.normals = np.vstack([np.eye(size).astype(object), np.array(normals, dtype=object).reshape(faces, size)])
        self.ends = (*lower, *low), (*upper, *high)
        self.unlowered = pyo.Var()
        self.must_be_lowered_before_solving = pyo.Param(mutable=True, within=pyo.Reals)
        self.guard = pyo.Constraint(expr=self.unlowered >= self.must_be_lowered_before_solving)

    def lower_by_duality(self) -> None:
        """State the row through its LP's dual: a mix of the faces gives the direction, and stays within the bound."""
        if self.component("holds") is not None:
            return
        self.guard.deactivate()
        self.below = pyo.Var(range(len(self.normals)), bounds=(0, None))
        self.above = pyo.Var(range(len(self.normals)), bounds=(0, None))
        below, above = grid(self.below), grid(self.above)
        self.gives = pyo.Constraint(range(len(self.direction)))
        for k, (column, entry) in enumerate(zip(self.normals.T, self.direction, strict=True)):
            self.gives[k] = dot(column, above) - dot(column, below) - entry == 0
        self.holds = pyo.Constraint(expr=dot(self.ends[1], above) - dot(self.ends[0], below) - self.bound <= 0)


def robust_rows_in(model: Any) -> list[RobustRow]:
    """The active robust rows of a model or block, lowered or not."""
    return [block for block in model.block_data_objects(active=True) if isinstance(block, RobustRow)]
