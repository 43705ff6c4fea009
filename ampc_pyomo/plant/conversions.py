"""Plants from state-space objects and from lists of vertex models."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array, as_array
from ampc_pyomo.errors import InputError
from ampc_pyomo.plant.loads import Load
from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.plant.plant import Parameter, Plant
from ampc_pyomo.tolerances import ZERO


def from_state_space(system: Any, **fields: Any) -> Plant:
    """The plant x⁺ = Ax + Bu, or dx/dt = Ax + Bu, of a python-control or SciPy state-space object.

    Its time base and its names carry over, and the rows of C become ``outputs``.

    Args:
        system: A ``control.StateSpace`` or a ``scipy.signal.StateSpace``, with D = 0.
        fields: Any other arguments of :class:`Plant`, which take the place of the system's own. A
            continuous-time system needs ``sample_time``. ``measured`` may name its outputs. An input of the system
            that ``loads`` names becomes that load, and gives it its column ``B``.

    Returns:
        The plant.

    Raises:
        InputError: The system is of another kind, or a field does not fit it.

    >>> from scipy.signal import StateSpace
    >>> from_state_space(StateSpace(-1, 1, 1, 0), sample_time=0.1, states=["level"])
    Plant(states: level; inputs: u1)
    """
    return _plant(system, "system", fields)


def from_vertex_models(models: Iterable[Any], **fields: Any) -> Plant:
    """The plant whose [A B] lies in the convex hull of some models, with the fewest parameters.

    The parameters are entries of A and B, named like ``A[x1,x2]``: as many as the dimension of the models'
    affine hull. Every other entry is an affine function of these.

    Args:
        models: Pairs ``(A, B)``, in discrete time unless ``time="continuous"``, or state-space objects.
        fields: Any other arguments of :class:`Plant`.

    Returns:
        The plant, with its parameters and their set.

    Raises:
        InputError: The models differ in anything but A and B.

    >>> from_vertex_models([([[0.8]], [[1.0]]), ([[0.9]], [[1.0]])]).parameter_set
    ParameterSet(A[x1,x1] in [0.8, 0.9])
    """
    for name in ("parameters", "parameter_set"):
        if name in fields:
            raise InputError(name, "follows from the models; leave it out")
    drift = fields.pop("drift", None)
    if not isinstance(models, Iterable) or hasattr(models, "A") or not (models := list(models)):
        raise InputError("models", "give a list of (A, B) pairs or of state-space objects")
    first, *others = plants = [_vertex(model, f"models[{i}]", fields) for i, model in enumerate(models)]
    for index, plant in enumerate(others, 1):
        for kind in ("states", "inputs", "time", "sample_time", "outputs"):
            if not _same(getattr(plant, kind), getattr(first, kind)):
                raise InputError(f"models[{index}]", f"differs from the first in its {kind}; make them agree")
        if not np.array_equal(plant.load_terms, first.load_terms):
            raise InputError(f"models[{index}]", "differs from the first in a load's column; state that as a Parameter")
    n, variables = len(first.states), [*first.states, *first.inputs]
    entries = np.array([np.hstack([plant.A, plant.B]).ravel() for plant in plants])
    chosen = _independent(entries)
    changes, spread = entries - entries[0], np.ptp(entries, axis=0)
    slopes = np.linalg.lstsq(changes[:, chosen] / spread[chosen], changes)[0]
    slopes = np.where(np.abs(slopes) > ZERO * spread, slopes, 0.0) / spread[chosen, None]
    theta = entries[:, chosen]
    constant, *terms = (
        Parameter(row.reshape(n, -1)[:, :n], row.reshape(n, -1)[:, n:])
        for row in (entries[0] - theta[0] @ slopes, *slopes)
    )
    names = [
        f"{'A' if column < n else 'B'}[{variables[row]},{variables[column]}]"
        for row, column in (divmod(index, len(variables)) for index in chosen)
    ]
    parameters = dict(zip(names, terms, strict=True))
    return replace(first, A=constant.A, B=constant.B, parameters=parameters, parameter_set=_hull(theta), drift=drift)


def _plant(system: Any, where: str, fields: dict[str, Any]) -> Plant:
    if not all(hasattr(system, matrix) for matrix in "AB"):
        raise InputError(where, "has no matrices A and B; convert it to state space first")
    step = getattr(system, "dt", None)
    own = _described(system.A, system.B, where)
    own["time"] = "discrete" if step else "continuous"
    if step and step is not True:  # python-control's True is a discrete time base of unknown length
        own["sample_time"] = float(step)
    for name in ("time", "sample_time"):
        if name in own and fields.get(name, own[name]) != own[name]:
            raise InputError(name, f"is {fields[name]!r}, but {where} has {own[name]!r}; leave it out")
    for kind in ("state", "input"):
        own[f"{kind}s"] = getattr(system, f"{kind}_labels", own[f"{kind}s"])
    if "outputs" not in fields and np.size(getattr(system, "C", ())):
        C = as_array(system.C, f"{where}.C").reshape(-1, len(own["A"]))
        if np.any(getattr(system, "D", 0)):
            raise InputError(
                f"{where}.D", "is not zero, but outputs are sums of states; pass outputs={} to leave them out"
            )
        labels = getattr(system, "output_labels", [f"y{i + 1}" for i in range(len(C))])
        states = dict(zip(fields.get("states", own["states"]), np.eye(len(own["A"])), strict=False))
        own["outputs"] = {
            name: row for name, row in zip(labels, C, strict=True) if not np.array_equal(states.get(name, ()), row)
        }
    return Plant(**_with_loads(own | fields))


def _with_loads(fields: dict[str, Any]) -> dict[str, Any]:
    """The fields with those inputs that ``loads`` names moved there."""
    inputs, loads = list(fields["inputs"]), fields.get("loads")
    if not isinstance(loads, Mapping) or not (moved := [name for name in inputs if name in loads]):
        return fields
    B, loads = as_array(fields["B"], "plant.B", (len(fields["A"]), len(inputs)), "(states × inputs)"), dict(loads)
    for name in moved:
        load, column = loads[name], B[:, inputs.index(name)]
        if not isinstance(load, Load | Mapping):
            raise InputError(f"plant.loads.{name}", "give a Load, with its range")
        if (load.B if isinstance(load, Load) else load.get("B")) is not None:
            raise InputError(f"plant.loads.{name}.B", "is the system's own column of that input; leave it out")
        loads[name] = replace(load, B=column) if isinstance(load, Load) else {**load, "B": column}
    kept = [name not in moved for name in inputs]
    return fields | {"B": B[:, kept], "inputs": [name for name in inputs if name not in moved], "loads": loads}


def _vertex(model: Any, where: str, fields: dict[str, Any]) -> Plant:
    if not isinstance(model, tuple | list):
        return _plant(model, where, fields)
    if len(model) != 2:
        raise InputError(where, "give a pair (A, B)")
    return Plant(**(_described(model[0], model[1], where) | fields))


def _described(A: Any, B: Any, where: str) -> dict[str, Any]:
    """The matrices, with names for their states and inputs."""
    n = len(np.atleast_1d(as_array(A, f"{where}.A")))
    m = as_array(B, f"{where}.B").shape[1] if np.ndim(B) == 2 else 1
    return {
        "A": as_array(A, f"{where}.A", (n, n), "(states × states)"),
        "B": as_array(B, f"{where}.B", (n, m), "(states × inputs)"),
        "states": [f"x{i + 1}" for i in range(n)],
        "inputs": [f"u{i + 1}" for i in range(m)],
    }


def _same(left: Any, right: Any) -> bool:
    if isinstance(left, dict):
        return left.keys() == right.keys() and all(np.array_equal(left[name], right[name]) for name in left)
    return bool(left == right)


def _independent(entries: Array) -> list[int]:
    """Columns of which all others are affine functions, by pivoted Gram-Schmidt on relative changes."""
    size = np.abs(entries).max(axis=0)
    left = (entries - entries.mean(axis=0)) / np.where(size > 0, size, 1.0)
    chosen = []
    for _ in entries:
        lengths = np.linalg.norm(left, axis=0)
        if lengths.max() <= ZERO:
            break
        chosen.append(int(np.argmax(lengths >= (1 - ZERO) * lengths.max())))
        direction = left[:, chosen[-1]] / lengths[chosen[-1]]
        left = left - np.outer(direction, direction @ left)
    return sorted(chosen)


def _hull(points: Array) -> ParameterSet:
    """The hull of some points. If they include all corners of their bounding box, no facets are searched."""
    box = ParameterSet.box(np.column_stack([points.min(axis=0), points.max(axis=0)]))
    units = box.to_unit(points)
    corners = {tuple(unit > 0) for unit in units if (np.abs(unit) > 1 - ZERO).all()}
    return box if len(corners) == 2**box.dimension else ParameterSet.hull(points)
