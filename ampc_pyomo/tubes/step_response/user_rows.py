"""A user's constraints, bounds and fixings on the live model, as rows in the moves where that is all they are."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.repn import generate_standard_repn

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.pyomo_internals import switchable_components
from ampc_pyomo.fast_path.additions import added_constraints
from ampc_pyomo.tubes.step_response.cuts import HARD, Cuts

_PLAIN = (pyo.Constraint, pyo.Objective, pyo.Block, pyo.Suffix)


def user_rows(model: Any, block: Any) -> Cuts | None:
    """The rows, or None if the user has changed the model in any other way, so that it must be solved whole."""
    if not _stands(model, block):
        return None
    data, (steps, m) = block.stated, block.moves.shape
    members = [*block.moves.flat, *block.inputs.flat, *block.outputs.flat]
    number = {id(member): k for k, member in enumerate(members)}
    ranges: list[tuple[Any, ...]] = []
    held = set(map(id, block.builder.excesses.values()))
    for member in block.used:
        if (member.fixed and id(member) not in held) or member.bounds != (None, None):
            if id(member) not in number or not (member.fixed or member.is_continuous()):
                return None
            ranges.append(({number[id(member)]: 1.0}, *((member.value,) * 2 if member.fixed else member.bounds)))
        elif not member.is_continuous():
            return None
    for constraint in added_constraints(model, block):
        low, body, high = constraint.to_bounded_expression(evaluate_bounds=True)
        form = generate_standard_repn(body, quadratic=False)
        if not form.is_linear() or any(id(member) not in number for member in form.linear_vars):
            return None
        terms = {number[id(member)]: factor for member, factor in zip(form.linear_vars, form.linear_coefs, strict=True)}
        ranges.append((terms, *(None if end is None else end - form.constant for end in (low, high))))
    rows: list[Array] = []
    if ranges:
        slopes = np.vstack(
            [np.eye(steps * m), np.kron(np.tri(steps), np.eye(m)), data.prediction.reshape(-1, steps * m)]
        )
        levels = np.concatenate([np.zeros(steps * m), np.tile(data.last, steps), data.forecast.free.ravel()])
    for terms, low, high in ranges:
        factors = np.array(list(terms.values()), dtype=float)
        row, level, size = (
            factors @ slopes[list(terms)],
            factors @ levels[list(terms)],
            np.abs(factors).max(initial=0.0) or 1.0,
        )
        rows += [sign * np.append(row, end - level) / size for sign, end in ((-1, low), (1, high)) if end is not None]
    table = np.reshape(rows, (len(rows), steps * m + 1))
    return None if np.isnan(table).any() else Cuts(table[:, :-1], table[:, -1], np.full(len(rows), HARD))


def _stands(model: Any, block: Any) -> bool:
    """Whether P's own rows and cost are all in force as stated, beside nothing but ordinary constraints."""
    objectives = list(model.component_data_objects(pyo.Objective, active=True))
    if len(objectives) != 1 or objectives[0].expr is not block.cost or not objectives[0].is_minimizing():
        return False
    if block.cost.expr is not block.stated_cost or not block.active:
        return False
    for rows in block.edits.own_rows():
        if rows.local_name == "guard":
            continue
        if (
            not rows.active
            or rows.parent_block() is None
            or getattr(rows, "changes", False)
            or len(rows) < len(rows.index_set())
        ):
            return False
    if not all(block.enforced()):
        return False
    parts = (part for one in model.block_data_objects(active=True) for part in switchable_components(one))
    return all(part.ctype in _PLAIN or not part.active for part in parts)
