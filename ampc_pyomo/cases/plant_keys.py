"""Keys of a case file's plant that belong to the other kind of plant, or that contradict each other."""

from typing import Any

from ampc_pyomo.cases.transfer import holds_transfer_matrix
from ampc_pyomo.errors import InputError

_AS_LOAD = "state it under plant.loads, with an entry in plant.transfer_functions"
_EITHER = "give either states, A and B, or transfer_functions"
_IN_STATE_SPACE = "remove it, or state the plant in state space"
# What a transfer matrix has in place of each key of a state-space plant, and the reverse.
_FOR_TRANSFER_MATRIX = {
    "states": _EITHER,
    "A": _EITHER,
    "B": _EITHER,
    "parameters": "give [low, high] for a value in its entry",
    "delay": "give dead_time in each entry",
    "disturbance": _AS_LOAD,
    "model_error": "widen the ranges in the entries",
    "offset": "give the steady values under plant.operating_point",
    "time": "remove it, since the entries are in continuous time",
    "drift": _IN_STATE_SPACE,
    "start_bounds": _IN_STATE_SPACE,
}
_FOR_STATE_SPACE = {
    "dead_time": "give plant.delay, in whole samples",
    "gain": _EITHER,
    "time_constant": _EITHER,
}


def check_plant_keys(data: Any) -> None:
    """Refuse such keys in a file's content. The schema finds every other fault."""
    plant = _part(data, "plant")
    kind, cures = (
        ("a transfer matrix", _FOR_TRANSFER_MATRIX)
        if holds_transfer_matrix(data)
        else ("a state-space plant", _FOR_STATE_SPACE)
    )
    for key in (key for key in cures if key in plant):
        raise InputError(f"plant.{key}", f"is no key of {kind}; {cures[key]}")
    loads = _part(plant, "loads")
    for name, value in _part(plant, "operating_point").items():
        nominal = _part(loads, name).get("nominal")
        if isinstance(nominal, int | float) and isinstance(value, int | float) and nominal != value:
            problem = f"is {nominal:g}, but plant.operating_point gives {value:g}; keep one of them"
            raise InputError(f"plant.loads.{name}.nominal", problem)


def _part(data: Any, key: str) -> dict[str, Any]:
    part = data.get(key) if isinstance(data, dict) else None
    return part if isinstance(part, dict) else {}
