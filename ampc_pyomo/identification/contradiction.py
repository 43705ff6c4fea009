"""Saying where a log breaks the stated bounds, and what would cure it."""

import json

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.identification.result import Fit
from ampc_pyomo.identification.rounding import rounded_up
from ampc_pyomo.plant.plant import Plant

# A log shows the disturbances that happened, and not the largest that can. This is a start, not a proof.
_MARGIN = 1.5
# A step that is this many times further off than 99 % of the others looks like a bad value.
_OUTLIER = 3.0


def explain(plant: Plant, fit: Fit, need: Array, needed: Array, free_fit: Array) -> str:
    """The message for a log that no θ explains.

    Args:
        need: The disturbance that each step needs at the estimate.
        needed: A disturbance bound that some θ meets.
        free_fit: The best θ if it could leave the stated set.
    """
    stated, errors = plant.disturbance, np.abs(fit.errors)
    short = needed > stated
    excess = (need - stated) / (np.median(errors, axis=0) + fit.bounds.min(axis=0))
    step, state = np.unravel_index(excess.argmax(), excess.shape)
    if step and fit.rows[step] - fit.rows[step - 1] == 1 and _OUTLIER * excess[step - 1].max() > excess.max():
        step, state = step - 1, excess[step - 1].argmax()  # a bad value spoils the step after it too
    lines = [
        "No parameter values in the stated set explain the log within the stated bounds."
        if stated.any()
        else "The case states no disturbance, and the log needs one: real plants and rounded numbers always do.",
        f"The worst miss is at {fit.log.place(int(fit.rows[step]))}, where {plant.states[state]} is "
        f"{fit.errors[step, state]:+.3g} off its prediction.",
    ]
    usual = np.quantile(errors[:, state], 0.99, method="lower")
    if errors[step, state] > _OUTLIER * usual:
        lines.append(f"99 % of its steps are within {usual:.3g}: if a value there is faulty, empty its cell.")
    ranges = zip(plant.parameters, free_fit, plant.parameter_set.bounds, strict=True)
    if beyond := [f"{name} at {value:.4g}" for name, value, (low, high) in ranges if not low <= value <= high]:
        lines.append(f"The best fit has {', '.join(beyond[:5])}, outside the stated range, which may be too narrow.")
    enough, with_margin = (
        _as_yaml(plant, [rounded_up(factor * least) if s else least for least, s in zip(needed, short, strict=True)])
        for factor in (1.0, _MARGIN)
    )
    claim = "The log needs at least" if plant.drift.any() else "This bound just explains the log:"
    lines.append(f"{claim} {enough}.")
    lines.append(f"The plant can do worse than it did here, so leave a margin. Under plant, try\n  {with_margin}")
    return "\n".join(lines)


def _as_yaml(plant: Plant, bounds: list[float]) -> str:
    names = (name if name.isidentifier() else json.dumps(name, ensure_ascii=False) for name in plant.states)
    return f"disturbance: {{{', '.join(f'{name}: {bound:.12g}' for name, bound in zip(names, bounds, strict=True))}}}"
