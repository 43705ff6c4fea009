"""The Expressions that give problem P's inputs and states in the user's names and units."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr.numvalue import is_potentially_variable

from ampc_pyomo.blocks.algebra import dot, indices
from ampc_pyomo.blocks.problem.builder import Builder
from ampc_pyomo.errors import InputError


def name_signals(builder: Builder) -> None:
    """State ``applied_input``, ``planned_input`` and ``predicted_state``. Their members outlive a reassembly."""
    frame, plant = builder.frame, builder.frame.plant
    origin, size, n = plant.origin.tolist(), plant.size.tolist(), len(plant.states)
    applied, planned, predicted = {}, {}, {}
    for i, name in enumerate(plant.inputs):
        applied[name] = origin[n + i] + size[n + i] * (dot(frame.K[i], builder.state) + builder.corrections[0][i])
    for l, i in indices(frame.horizon, len(plant.inputs)):
        steady = dot(frame.K[i], builder.steady_state) + builder.steady_correction[i] if frame.tracking else 0
        planned[l, plant.inputs[i]] = origin[n + i] + size[n + i] * (builder.effort[l, i] + steady)
    for l, i in indices(frame.horizon + 1, plant.measured):
        z = builder.deviation[l, i] + (builder.steady_state[i] if frame.tracking else 0)
        predicted[l, plant.states[i]] = origin[i] + size[i] * z
    for name, formulas in (("applied_input", applied), ("planned_input", planned), ("predicted_state", predicted)):
        _restate(builder.block, name, formulas)


def require_horizon(block: Any, horizon: int) -> None:
    """Refuse a shorter horizon, if the user has stated anything about the steps that it would cut off."""
    if horizon >= block.builder.frame.horizon:
        return
    variables = [v for name in ("move", "effort", "excursion") for v in _from_step(block, name, horizon)]
    signals = [*_from_step(block, "planned_input", horizon), *_from_step(block, "predicted_state", horizon + 1)]
    lost, own = set(map(id, [*variables, *signals])), set(map(id, block.edits.own_rows()))
    components = block.model().component_objects((pyo.Constraint, pyo.Objective), active=True)
    parts = [part for rows in components if id(rows) not in own for part in rows.values() if part.active]
    culprits = [v for v in variables if v.fixed or v.has_lb() or v.has_ub()]
    culprits += [part for part in parts if _mentions(part.expr, lost, besides=block.stated_cost)]
    if culprits:
        cure = "remove what you stated there, or keep the horizon longer"
        raise InputError(culprits[0].name, f"reaches beyond a horizon of {horizon}; {cure}")


def _restate(block: Any, name: str, formulas: dict[Any, Any]) -> None:
    if block.component(name) is None:
        block.add_component(name, pyo.Expression(list(formulas)))
    signal = block.component(name)
    for index in [index for index in signal if index not in formulas]:
        signal[index].expr = None  # a constraint that is switched on later, and still holds it, is refused
        del signal[index]
        signal.index_set().remove(index)
    for index, formula in formulas.items():
        if index not in signal.index_set():
            signal.index_set().add(index)
        signal[index] = formula


def _from_step(block: Any, name: str, first: int) -> list[Any]:
    component = block.component(name)
    return [] if component is None else [member for index, member in component.items() if index[0] >= first]


def _mentions(expression: Any, wanted: set[int], besides: Any) -> bool:
    stack = [expression]
    while stack:
        if id(node := stack.pop()) in wanted:
            return True
        if node is not besides and is_potentially_variable(node) and node.is_expression_type():
            stack += node.args
    return False
