"""Arrays of Pyomo components, so that a constraint rule reads like its equation."""

from collections.abc import Iterable
from itertools import product
from typing import Any

import numpy as np
import pyomo.environ as pyo
from numpy.typing import ArrayLike, NDArray
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from ampc_pyomo.blocks.pyomo_internals import assign, members_of, values_in
from ampc_pyomo.blocks.watched import WatchedParam

Components = NDArray[Any]  # of Pyomo objects


def indices(*sizes: int) -> list[Any]:
    """The index of every entry of an array, in row-major order."""
    return list(product(*map(range, sizes))) if len(sizes) > 1 else list(range(sizes[0]))


def grid(component: Any, *shape: int) -> Components:
    """An indexed component's members as an array, by default a flat one."""
    members = np.fromiter(members_of(component), dtype=object, count=len(members_of(component)))
    return members.reshape(shape) if shape else members


def variables(block: Any, name: str, *shape: int, **options: Any) -> Components:
    """Declare an array of Vars on ``block``."""
    block.add_component(name, pyo.Var(indices(*shape), **options))
    return grid(block.component(name), *shape)


def parameters(block: Any, name: str, values: ArrayLike, where: ArrayLike | None = None) -> Components:
    """Declare an array of mutable Params on ``block``. Entries outside ``where`` are the constant 0.

    A Param that is there already, with the same entries, is given the values, so expressions that use it stay live.
    """
    numbers = np.asarray(values, dtype=float)
    mask = np.broadcast_to(True if where is None else where, numbers.shape)
    axes = [axis.tolist() for axis in mask.nonzero()]
    keys = axes[0] if len(axes) == 1 else list(zip(*axes, strict=True))
    present = block.component(name)
    if present is not None and list(present.index_set()) == keys:
        store(present, numbers[mask])
    else:
        block.del_component(name)
        block.add_component(name, present := WatchedParam(keys, mutable=True, within=pyo.Any))
        present.begin(numbers[mask])
    array = np.full(numbers.shape, 0.0, dtype=object)
    array[mask] = grid(block.component(name))
    return array


def store(parameter: Any, values: ArrayLike) -> None:
    """Give a mutable Param new values, in the order of its index, without Pyomo's per-entry validation."""
    if isinstance(parameter, WatchedParam):
        parameter.store(values)
    else:
        assign(members_of(parameter), np.ravel(values).tolist())


def numbers_in(members: Components) -> NDArray[np.float64]:
    """The values of an array of Vars or mutable Params, in its shape, with NaN where there is none."""
    return np.fromiter(values_in(members.ravel().tolist()), float, members.size).reshape(members.shape)


def values_of(component: Any) -> NDArray[np.float64]:
    """The values of an indexed Var or mutable Param, flat."""
    return numbers_in(grid(component))


def dot(coefficients: Iterable[Any], members: Iterable[Any]) -> Any:
    """Σ coefficient · variable, for numbers or mutable Params. Zeros are left out."""
    if isinstance(coefficients, np.ndarray):
        coefficients = coefficients.tolist()
    terms = [
        MonomialTermExpression(pair)
        for pair in zip(coefficients, members, strict=True)
        if pair[0].__class__ is not float or pair[0]
    ]
    return LinearExpression(terms) if terms else 0.0


def quadratic(weight: Any, members: Components) -> Any:
    """membersᵀ · weight · members, for numbers or mutable Params. Zeros are left out."""
    return pyo.quicksum(
        MonomialTermExpression((entry, left)) * right
        for row, left in zip(weight.tolist(), members, strict=True)
        for entry, right in zip(row, members, strict=True)
        if entry.__class__ is not float or entry
    )


def standalone(name: str, block: Any) -> Any:
    """A model that holds ``block`` under ``name`` and minimises its ``cost``."""
    model = pyo.ConcreteModel(name)
    model.add_component(name, block)
    model.objective = pyo.Objective(expr=block.cost)
    return model
