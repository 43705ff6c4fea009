"""The typical size of each signal of a nonlinear model, in which tolerances and prices are measured."""

from collections.abc import Sequence

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.dae.dynamics import Dynamics

_SAMPLES = 20  # a state's reach is how far the inputs can take it in so many samples
_LEAST = 1e-2  # of its value: the size of an algebraic variable that hardly moves at the start
_HUGE = 100.0  # a range that is this many times a signal's value and reach is a formality, and sets no scale


def typical_sizes(dynamics: Dynamics, names: Sequence[str], duration: float, start: Array, ranges: Array) -> Array:
    """The sizes of the states, of ``names`` and of the inputs. ``ranges`` has a row (low, high) for each."""
    n = len(dynamics.equations.rates)
    m, formulas = len(ranges) - n - len(names), [dynamics.equations.formula(name) for name in names]
    widths = np.split(ranges[:, 1] - ranges[:, 0], [n, n + len(names)])
    inputs = np.where(np.isfinite(widths[2]), widths[2], np.where(start[n : n + m], np.abs(start[n : n + m]), 1.0))
    slopes = duration * np.abs(np.nan_to_num(dynamics.jacobian(start)))
    settling, reach = 1 / (1 / _SAMPLES + slopes.diagonal()), np.zeros(n)
    push = duration * np.abs(dynamics.rates(start[None])[0]) + slopes[:, n : n + m] @ inputs
    for _ in range(n):  # the first path by which a state is reached sets its reach
        reach = np.where(reach > 0, reach, settling * (push + slopes[:, :n] @ np.minimum(reach, widths[0])))
    states = _chosen(widths[0], np.maximum(np.abs(start[:n]), reach))
    if not names:
        return np.concatenate([states, inputs])
    levels = np.abs(dynamics.levels(names, start[None])[0])
    spans = np.abs(np.nan_to_num(dynamics.jacobian(start, formulas)[:, : n + m])) @ np.concatenate([states, inputs])
    spans = np.maximum(spans, _LEAST * levels)
    return np.concatenate(
        [states, _chosen(np.minimum(widths[1], np.where(spans > 0, spans, np.inf)), np.maximum(levels, spans)), inputs]
    )


def _chosen(widths: Array, magnitudes: Array) -> Array:
    fallback = np.where(magnitudes > 0, magnitudes, np.where(np.isfinite(widths), widths, 1.0))
    return np.where(widths <= _HUGE * magnitudes, widths, fallback)
