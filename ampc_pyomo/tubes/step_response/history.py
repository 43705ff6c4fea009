"""What past moves and measured loads will still do to the outputs: the free response, affine in the unknowns."""

from dataclasses import dataclass

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.tubes.step_response.model import ResponseModel


@dataclass(frozen=True, eq=False)
class History:
    """If nothing moves, output i is response[i, l] · (1, ξᵢ) in l samples, to within residual[i, l]. All is scaled.

    Args:
        input: The one that acted until now.
        loads: The measured loads now, each to within its ``load_error``.
        slope: What an integrator adds to ``response`` each sample after its last.
    """

    input: Array
    loads: Array
    load_error: Array
    response: Array
    slope: Array
    residual: Array


def at_rest(model: ResponseModel, applied: Array, loads: Array) -> History:
    """The plant under an input and loads that have long been constant. ``loads`` has a row (low, high) for each."""
    centre, error = loads.mean(axis=1), np.ptp(loads, axis=1) / 2
    held, ages = np.concatenate([applied, centre]), np.arange(model.last_age + 1)
    slope = held @ model.slopes
    level = held @ np.where(model.slopes.any(axis=2, keepdims=True), 0.0, model.basis[:, :, -1])
    level[:, -1] = 1.0
    response = level[:, None] + ages[:, None] * slope[:, None]
    return History(applied, centre, error, response, slope, error @ (model.remaining + model.pulse))


def advanced(model: ResponseModel, past: History, applied: Array, loads: Array, doubt: int) -> tuple[History, Array]:
    """The history a sample later, and how far each output's w may have left its trend meanwhile.

    With ``doubt``, up to so many more samples may have passed under ``applied``.
    """
    m, move = len(applied), applied - past.input
    slope = past.slope + move @ model.slopes[:, :m]
    response = past.response + _summed(move, model.basis[:, :m])
    response = model.extended(response, slope, model.last_age + 1)[:, 1:]
    residual = model.faded(past.residual + np.abs(move) @ model.residual[:, :m], model.last_age + 1)[:, 1:]
    drift = (1 + doubt) * model.drift
    if doubt:
        ranges, rates = model.load_ranges[model.measured], model.load_rates[model.measured]
        unseen = np.minimum(np.ptp(ranges, axis=1), past.load_error + doubt * rates)
        residual = _at_any_shift(model, response, slope, residual, doubt) + unseen @ model.remaining
        drift = drift + doubt * (np.abs(slope).sum(axis=1) + np.abs(model.trend) + model.load_slopes @ unseen)
    if not len(loads):
        return History(applied, past.loads, past.load_error, response, slope, residual), drift
    centre, error = loads.mean(axis=1), np.ptp(loads, axis=1) / 2
    change = centre - past.loads
    response, slope = response + _summed(change, model.basis[:, m:]), slope + change @ model.slopes[:, m:]
    residual = residual + np.abs(change) @ model.residual[:, m:] + error @ model.pulse
    # An error in a load that is integrated stays for ever, so w takes it.
    return History(applied, centre, error, response, slope, residual), drift + model.load_slopes @ error


def _summed(steps: Array, basis: Array) -> Array:
    """The response to steps of several sources at once."""
    p, sources, ages, size = basis.shape
    return (steps @ basis.reshape(p, sources, ages * size)).reshape(p, ages, size)


def _at_any_shift(model: ResponseModel, response: Array, slope: Array, residual: Array, most: int) -> Array:
    """A residual that also holds if the response is up to ``most`` samples further on, its ramp apart."""
    ages = np.arange(model.last_age + 1)
    transient, widest = response - ages[:, None] * slope[:, None], residual
    for shift in range(1, min(most, model.last_age) + 1):
        later = np.minimum(ages + shift, model.last_age)
        widest = np.maximum(widest, np.abs(transient[:, later] - transient).sum(axis=2) + residual[:, later])
    return widest
