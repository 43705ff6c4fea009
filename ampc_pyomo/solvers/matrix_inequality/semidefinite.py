"""A model with matrix inequalities as matrices that follow its mutable Params."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.matrix_inequality import MatrixInequality, inequalities_in, symmetric
from ampc_pyomo.errors import InputError
from ampc_pyomo.solvers.compiled import CompiledModel
from ampc_pyomo.solvers.program import Program


@dataclass(frozen=True, eq=False)
class Semidefinite:
    """``program``, and for each inequality: the matrix whose triangle is ``(slope · x + offset)[span]`` is ⪰ 0."""

    program: Program
    slope: sparse.csr_array
    offset: Array
    spans: dict[MatrixInequality, slice]

    def matrices(self, x: Array) -> list[Array]:
        entries = self.slope @ x + self.offset
        return [symmetric(entries[span]) for span in self.spans.values()]


class CompiledInequalities:
    """Reads a model once, and eliminates each inequality's ``entry`` through its ``definition``."""

    def __init__(self, model: Any) -> None:
        self.inequalities = inequalities_in(model)
        self._compiled = compiled = CompiledModel(model)
        row = {id(constraint): i for i, constraint in enumerate(compiled.constraints)}
        members = [entry for block in self.inequalities for entry in block.entry.values()]
        definitions = [row[id(member)] for block in self.inequalities for member in block.definition.values()]
        guards = [row[id(block.guard)] for block in self.inequalities if block.guard.active]
        self._definitions, self._entries = np.array(definitions, dtype=np.intp), compiled.columns(members)
        self._rows = np.setdiff1d(np.arange(len(row)), definitions + guards)
        self._columns = np.setdiff1d(np.arange(len(compiled.variables)), self._entries)

    def is_current(self) -> bool:
        return self._compiled.is_current()

    def read(self) -> Semidefinite:
        """The model's present numbers. Inequalities that read 0 ⪰ 0 are left out."""
        with _guards_open(self.inequalities):
            whole = self._compiled.program()
        rows, columns, entries = self._rows, self._columns, self._entries
        ordinary, definitions = whole.matrix[rows], whole.matrix[self._definitions]
        used = np.isin(np.concatenate([ordinary.indices, whole.hessian.indices]), entries).any()
        if (
            used
            or whole.cost[entries].any()
            or np.isfinite([whole.lower[entries], whole.upper[entries]]).any()
        ):
            raise InputError("model", "constrains a matrix inequality's `entry`; use the Vars that define it")
        program = Program(
            whole.hessian[columns][:, columns],
            whole.cost[columns],
            whole.constant,
            ordinary[:, columns],
            whole.row_lower[rows],
            whole.row_upper[rows],
            whole.lower[columns],
            whole.upper[columns],
        )
        # Pyomo may have moved `entry` to either side of its definition.
        sign = definitions[:, entries].diagonal()
        slope, offset = definitions[:, columns], sign * whole.row_upper[self._definitions]
        slope.data *= -np.repeat(sign, np.diff(slope.indptr))
        slope.eliminate_zeros()
        spans, start = {}, 0
        for block in self.inequalities:
            stop = start + len(block.entry)
            if slope.indptr[stop] > slope.indptr[start] or offset[start:stop].any():
                spans[block] = slice(start, stop)
            start = stop
        return Semidefinite(program, slope, offset, spans)

    def load(self, problem: Semidefinite, x: Array) -> None:
        """Put a solution of ``problem`` into the model's variables."""
        whole = np.empty(len(self._compiled.variables))
        whole[self._columns], whole[self._entries] = x, problem.slope @ x + problem.offset
        self._compiled.load(whole)


@contextmanager
def _guards_open(inequalities: list[MatrixInequality]) -> Iterator[None]:
    for block in inequalities:
        block.must_be_lowered_before_solving._value = 0.0
    try:
        yield
    finally:
        for block in inequalities:
            block.must_be_lowered_before_solving._value = pyo.Param.NoValue
