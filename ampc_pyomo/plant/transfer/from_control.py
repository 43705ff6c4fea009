"""Transfer matrices of python-control as plants."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array, as_array, labelled_matrix
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.plant.transfer.plant import TransferPlant, check_counts


def from_transfer_functions(
    system: Any,
    sample_time: float,
    dead_times: Any = None,
    *,
    inputs: Sequence[str] | None = None,
    outputs: Sequence[str] | None = None,
    ranges: Mapping[str, Any] | None = None,
    **fields: Any,
) -> TransferPlant:
    """A plant from a continuous-time ``control.TransferFunction`` and the dead times that it cannot hold.

    Args:
        system: Each entry has at most one zero and two poles, beside one integrator.
        sample_time: In the system's time unit.
        dead_times: One number, or outputs × columns, as rows or by name. With a last axis of two, each is a range.
        inputs: A name for each column, by default the system's labels. Those named in ``loads`` become loads.
        outputs: A name for each row, by default the system's labels.
        ranges: Replaces values by their name, as in ``{"top.reflux.gain": (10, 15)}``. The larger of two real time
            constants is ``time_constant``; a complex pair gives ``time_constant`` and ``damping``.
        **fields: The other arguments of :class:`TransferPlant`, such as ``loads`` and ``noise``.

    Returns:
        The plant.

    Raises:
        InputError: The system is discrete, or an entry is unstable or of too high an order.

    >>> import control
    >>> plant = from_transfer_functions(control.tf(2, [10, 1]), 1.0, (3, 4), inputs=["u"], outputs=["y"])
    >>> plant.transfer_functions
    {'y': {'u': {'gain': 2.0, 'time_constant': 10.0, 'dead_time': (3.0, 4.0)}}}
    """
    if not all(hasattr(system, name) for name in ("num", "den", "input_labels")):
        raise InputError("system", "is no control.TransferFunction; convert it with control.tf(system)")
    if system.dt:
        raise InputError("system", "is in discrete time; give the continuous one, or use from_control")
    rows = list(system.output_labels if outputs is None else outputs)
    columns = list(system.input_labels if inputs is None else inputs)
    for field, names, count in (("outputs", rows, system.noutputs), ("inputs", columns, system.ninputs)):
        if len(names) != count:
            raise InputError(field, f"has {len(names)} names, and the system has {count}; give one for each")
    loads = fields.get("loads", {})
    manipulated = [name for name in columns if name not in (loads or ())]
    check_counts(manipulated, rows, loads)
    delays, numerators, denominators = _dead_times(dead_times, rows, columns), system.num, system.den
    entries: dict[str, dict[str, Any]] = {output: {} for output in rows}
    for i, j in np.ndindex(len(rows), len(columns)):
        if np.any(numerators[i][j]):
            entry = _entry(numerators[i][j], denominators[i][j], f"system.{rows[i]}.{columns[j]}")
            low, high = delays[i, j].tolist()
            entries[rows[i]][columns[j]] = entry | (
                {"dead_time": low if low == high else (low, high)} if low or high else {}
            )
    places = {f"{output}.{source}": entry for output, row in entries.items() for source, entry in row.items()}
    for name, value in (ranges or {}).items():
        channel, _, key = str(name).rpartition(".")
        if channel not in places:
            raise InputError(
                f"ranges.{name}", f"is in no entry; {suggest(name, [f'{place}.gain' for place in places])}"
            )
        places[channel][key] = value
    return TransferPlant(manipulated, rows, sample_time, entries, **fields)


def _dead_times(given: Any, rows: list[str], columns: list[str]) -> Array:
    """Outputs × columns × (low, high)."""
    shape = (len(rows), len(columns), 2)
    if isinstance(given, Mapping):
        delays = np.zeros(shape)
        for output, row in given.items():
            if output not in rows or not isinstance(row, Mapping):
                raise InputError(f"dead_times.{output}", f"give {{output: {{input: time}}}}; {suggest(output, rows)}")
            for source, value in row.items():
                where = f"dead_times.{output}.{source}"
                if source not in columns:
                    raise InputError(where, f"unknown name; {suggest(source, columns)}")
                delays[rows.index(output), columns.index(source)] = as_array(
                    value, where, (2,) if np.ndim(value) else ()
                )
        return delays
    if not hasattr(given, "columns"):
        given = as_array(0.0 if given is None else given, "dead_times")
        if given.shape in ((), shape) or (given.shape == (2,) and shape == (1, 1, 2)):
            return np.broadcast_to(given, shape)
    return np.broadcast_to(labelled_matrix(given, rows, columns, "dead_times", "(outputs × columns)")[..., None], shape)


def _entry(numerator: Any, denominator: Any, where: str) -> dict[str, Any]:
    top, bottom = (np.trim_zeros(as_array(terms, where), "f")[::-1] for terms in (numerator, denominator))
    while not top[0] and not bottom[0]:
        top, bottom = top[1:], bottom[1:]
    integrating = not bottom[0]
    bottom = bottom[int(integrating) :]
    if len(top) > 2 or len(bottom) > 3 or not top[0] or not bottom[0]:
        form = "at most one zero, away from the origin, and two poles beside one integrator"
        raise InputError(where, f"must have {form}; reduce it, or give the plant in state space with from_control")
    lags = (bottom[1:] / bottom[0]).tolist()
    if min(lags, default=1.0) <= 0:
        raise InputError(where, "is unstable; give the plant in state space with from_control")
    entry: dict[str, Any] = {"gain": float(top[0] / bottom[0])}
    if len(lags) == 1:
        entry["time_constant"] = lags[0]
    elif lags and lags[0] ** 2 >= 4 * lags[1]:
        slow = (lags[0] + (lags[0] ** 2 - 4 * lags[1]) ** 0.5) / 2
        entry |= {"time_constant": slow, "second_time_constant": lags[1] / slow}
    elif lags:
        entry |= {"time_constant": lags[1] ** 0.5, "damping": lags[0] / (2 * lags[1] ** 0.5)}
    return (
        entry
        | ({"lead": float(top[1] / top[0])} if len(top) > 1 else {})
        | ({"integrating": True} if integrating else {})
    )
