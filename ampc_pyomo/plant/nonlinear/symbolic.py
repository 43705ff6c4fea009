"""A model's equations in CasADi's symbols, and CasADi functions called on many points at once."""

import operator
from collections.abc import Sequence
from functools import reduce
from typing import Any

import casadi
import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.dae.dynamics import Dynamics
from ampc_pyomo.plant.dae.formula import FUNCTIONS, Formula, Operations

# Roots are taken of at least this, so that a tank that runs empty has no outflow, and finite slopes.
_LEAST_RADICAND = 1e-30
_CHUNK = 256  # points per call; a larger map only takes longer to build


_OPERATIONS: Operations = {
    **{name: getattr(casadi, name) for name in FUNCTIONS},
    "abs": casadi.fabs,
    "max": lambda *terms: reduce(casadi.fmax, terms),
    "min": lambda *terms: reduce(casadi.fmin, terms),
    "Expr_if": casadi.if_else,
    "==": operator.eq,
    "<": operator.lt,
    "<=": operator.le,
    "and": casadi.logic_and,
}


def semi_explicit(dynamics: Dynamics, formulas: Sequence[Formula]) -> Any:
    """(point, z) → (rates, formulas, residuals, radicands), with z the unknowns that no equation gives explicitly.

    The radicands are those of the equations. Where one reaches zero, the motion is not smooth.
    """
    radicands = []

    def positive(base: Any) -> Any:
        radicands.append(base)
        return casadi.fmax(base, _LEAST_RADICAND)

    def power(base: Any, exponent: Any) -> Any:
        return (base if isinstance(exponent, float) and exponent.is_integer() else positive(base)) ** exponent

    operations: Operations = _OPERATIONS | {"sqrt": lambda x: casadi.sqrt(positive(x)), "pow": power}
    point, implicit = casadi.SX.sym("point", len(dynamics.given)), casadi.SX.sym("z", len(dynamics.guess))
    values = dict(zip([*dynamics.given, *dynamics.guess], [*point.elements(), *implicit.elements()], strict=True))
    residuals = []
    for group in dynamics.groups:
        if group.explicit:
            (name,), (formula,), unknown = group.unknowns, group.residuals, casadi.SX.sym("y")
            slope = casadi.jacobian(formula.rebuilt(values | {name: unknown}, operations), unknown)
            values[name] = -formula.rebuilt(values | {name: casadi.SX(0)}, operations) / slope
        else:
            residuals += [formula.rebuilt(values, operations) for formula in group.residuals]
    rates, own = [values[rate] for rate in dynamics.equations.rates], list(radicands)
    levels = [formula.rebuilt(values, operations) for formula in formulas]
    columns = [casadi.vertcat(casadi.SX(0, 1), *part) for part in (rates, levels, residuals, own)]
    return casadi.Function("model", [point, implicit], columns, {"cse": True})


class Batch:
    """Calls a function of vectors, with one dense result, on rows of arguments. A row that fails gives NaN."""

    def __init__(self, function: Any) -> None:
        self._function, self._width = function, function.nnz_out(0)
        self._maps: dict[int, Any] = {}

    def __call__(self, *arguments: Array) -> Array:
        count = len(arguments[0])
        if count > _CHUNK:
            return np.vstack([self(*(rows[k : k + _CHUNK] for rows in arguments)) for k in range(0, count, _CHUNK)])
        if count not in self._maps:
            self._maps[count] = self._function.map(count)
        buffer, run = self._maps[count].buffer()
        result, held = np.empty((count, self._width)), [np.array(rows, dtype=float, order="C") for rows in arguments]
        for number, rows in enumerate(held):
            if rows.size:
                buffer.set_arg(number, rows.data)
        buffer.set_res(0, result.data)
        try:
            run()
            if not buffer.ret():
                return result
        except RuntimeError:
            pass
        if count == 1:
            return np.full_like(result, np.nan)
        return np.vstack([self(*(rows[k : k + 1] for rows in arguments)) for k in range(count)])
