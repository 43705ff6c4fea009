"""A model with matrix inequalities as matrices that follow its mutable Params."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from scipy import sparse

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.blocks.matrix_inequality import MatrixInequality, inequalities_in
from ampc_pyomo.blocks.pyomo_internals import assign
from ampc_pyomo.errors import InputError
from ampc_pyomo.solvers.compiler.model import CompiledModel
from ampc_pyomo.solvers.program import Program

_ENTRY_IN_USE = "constrains the `entry` of a matrix inequality; use the Vars that define it"


@dataclass(frozen=True, eq=False)
class Semidefinite:
    """``program``, and for each span: the matrix whose triangle is ``(slope · x + offset)[span]`` is ⪰ 0."""

    program: Program
    slope: sparse.csr_array
    offset: Array
    spans: dict[MatrixInequality, slice]
    store: Callable[[Array, Array], None]

    def load(self, x: Array) -> None:
        """Put a solution into the model's variables."""
        self.store(x, self.slope @ x + self.offset)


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
        whole = self._whole()
        self._hessian = _Part(whole.hessian, self._columns, self._columns)
        self._ordinary = _Part(whole.matrix, self._rows, self._columns)
        self._slope = _Part(whole.matrix, self._definitions, self._columns)
        # Pyomo may have moved `entry` to either side of its definition.
        self._sign = whole.matrix[self._definitions][:, self._entries].diagonal()
        elsewhere = np.concatenate([whole.matrix[self._rows].indices, whole.hessian.indices])
        if np.isin(elsewhere, self._entries).any() or whole.cost[self._entries].any():
            raise InputError("model", _ENTRY_IN_USE)

    def is_current(self) -> bool:
        return self._compiled.is_current()

    def read(self) -> Semidefinite:
        """The model's present numbers. Inequalities that read 0 ⪰ 0 are left out."""
        whole, rows, columns = self._whole(), self._rows, self._columns
        if np.isfinite([whole.lower[self._entries], whole.upper[self._entries]]).any():
            raise InputError("model", _ENTRY_IN_USE)
        program = Program(
            self._hessian.of(whole.hessian),
            whole.cost[columns],
            whole.constant,
            self._ordinary.of(whole.matrix),
            whole.row_lower[rows],
            whole.row_upper[rows],
            whole.lower[columns],
            whole.upper[columns],
        )
        slope, offset = self._slope.of(whole.matrix), self._sign * whole.row_upper[self._definitions]
        slope.data *= -np.repeat(self._sign, np.diff(slope.indptr))
        slope.eliminate_zeros()
        spans, start = {}, 0
        for block in self.inequalities:
            stop = start + len(block.entry)
            if slope.indptr[stop] > slope.indptr[start] or offset[start:stop].any():
                spans[block] = slice(start, stop)
            start = stop
        return Semidefinite(program, slope, offset, spans, self._store)

    def _store(self, x: Array, entries: Array) -> None:
        whole = np.empty(len(self._compiled.variables))
        whole[self._columns], whole[self._entries] = x, entries
        self._compiled.load(whole)

    def _whole(self) -> Program:
        """The whole model's numbers, with the guards opened for as long as it takes to read them."""
        guards = [block.must_be_lowered_before_solving for block in self.inequalities]
        try:
            assign(guards, [0.0] * len(guards))
            return self._compiled.program()
        finally:
            assign(guards, [pyo.Param.NoValue] * len(guards))


class _Part:
    """Some rows and columns of matrices that share one pattern, found once."""

    def __init__(self, matrix: sparse.csr_array, rows: Indices, columns: Indices) -> None:
        places = sparse.csr_array((np.arange(1, matrix.nnz + 1), matrix.indices, matrix.indptr), matrix.shape)
        self._places = places[rows][:, columns]

    def of(self, matrix: sparse.csr_array) -> sparse.csr_array:
        places = self._places
        pattern = places.indices.copy(), places.indptr.copy()
        return sparse.csr_array((matrix.data[places.data - 1], *pattern), places.shape)
