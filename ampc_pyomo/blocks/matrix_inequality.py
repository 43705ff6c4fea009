"""A linear matrix inequality as a Pyomo block, and the algebra to state one."""

from collections.abc import Sequence
from functools import cache
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import ScalarBlock

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.blocks.algebra import Components, dot, grid
from ampc_pyomo.errors import InputError


class MatrixInequality(ScalarBlock):
    """matrix ⪰ 0, for a symmetric matrix of affine expressions. Only the lower triangle is read.

    The Var ``entry`` holds that triangle. Pyomo has no semidefinite cone, so the block must be lowered before
    a plain solver sees it. Until then its constraint ``guard`` holds a Param without a value, on which every
    solver interface and file writer stops.

    Args:
        matrix: Shape (n, n), as nested lists or an array of numbers, Params and expressions that are affine in the
            Vars. The attribute ``order`` is n.

    Raises:
        InputError: The matrix is empty or not square.

    >>> model = pyo.ConcreteModel()
    >>> model.t = pyo.Var()
    >>> model.definite = MatrixInequality([[model.t, 1], [1, model.t]])
    >>> model.definite.order
    2
    """

    def __init__(self, matrix: Any) -> None:
        entries = np.array(matrix, dtype=object)
        if entries.ndim != 2 or not 0 < len(entries) == entries.shape[1]:
            raise InputError("matrix", f"has shape {entries.shape}; give a square matrix")
        super().__init__(concrete=True)
        self.order = len(entries)
        self.entry = pyo.Var(_keys(self.order))
        self.definition = pyo.Constraint(_keys(self.order), rule=lambda b, i, j: b.entry[i, j] == entries[i, j])
        self.must_be_lowered_before_solving = pyo.Param(mutable=True, within=pyo.Reals)
        self.guard = pyo.Constraint(expr=self.entry[0, 0] >= self.must_be_lowered_before_solving)


def inequalities_in(model: Any) -> list[MatrixInequality]:
    """The active matrix inequalities of a model or block, lowered or not."""
    return [block for block in model.block_data_objects(active=True) if isinstance(block, MatrixInequality)]


def matrix_cube(center: Components, directions: Sequence[Components]) -> Any:
    """center + Σ θᵢ directionᵢ ⪰ 0 for all |θᵢ| ≤ 1, ensured by Xᵢ ⪰ ±directionᵢ and center ⪰ Σ Xᵢ.

    This sufficient condition grows linearly with the number of parameters.
    """
    block = pyo.Block(concrete=True)
    for i, direction in enumerate(directions):
        X = symmetric_variables(block, f"cover_{i}", len(center))
        block.add_component(f"above_{i}", MatrixInequality(X - direction))
        block.add_component(f"below_{i}", MatrixInequality(X + direction))
        center = center - X
    block.center = MatrixInequality(center)
    return block


@cache
def triangle(order: int) -> tuple[Indices, Indices]:
    """The rows and columns of a lower triangle, row by row, as symmetric matrices are stored."""
    rows, columns = np.tril_indices(order)
    return rows, columns


def symmetric(entries: Any) -> Any:
    """The symmetric matrix with this lower triangle."""
    order = int(np.sqrt(2 * len(entries)))
    rows, columns = triangle(order)
    matrix = np.empty((order, order), dtype=entries.dtype)
    matrix[rows, columns] = matrix[columns, rows] = entries
    return matrix


def symmetric_variables(block: Any, name: str, order: int) -> Components:
    """Declare a symmetric matrix of Vars on ``block``, indexed by (row, column) with column ≤ row."""
    block.add_component(name, pyo.Var(_keys(order)))
    return symmetric(grid(block.component(name)))


def congruence_map(M: Array) -> Array:
    """The matrix that takes the triangle of X to that of MᵀXM."""
    (a, b), (i, j) = triangle(M.shape[0]), triangle(M.shape[1])
    left, right = M.T[i], M.T[j]
    return left[:, a] * right[:, b] + (a != b) * left[:, b] * right[:, a]


def mapped(coefficients: Any, X: Components) -> Components:
    """MᵀXM for a symmetric matrix of Vars, from :func:`congruence_map` of M as numbers or as Params."""
    members = X[triangle(len(X))].tolist()
    return symmetric(np.fromiter((dot(row, members) for row in coefficients), dtype=object))


def product(coefficients: Any, X: Components) -> Components:
    """coefficients · X, for numbers or Params times Vars."""
    entries = (dot(row, column) for row in coefficients for column in X.T)
    return np.fromiter(entries, dtype=object).reshape(len(coefficients), X.shape[1])


def _keys(order: int) -> list[tuple[int, int]]:
    return [(i, j) for i in range(order) for j in range(i + 1)]
