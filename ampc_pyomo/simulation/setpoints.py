"""Which setpoints a run did not reach, and what held it back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

_SETTLED = 0.02  # of the largest error under this setpoint: the usual settling band
_FINE = 1e-3  # of the signal's whole course: closer than this is reached, however small the step
_LAST = 10  # steps; a signal that crosses its setpoint within them has reached it


@dataclass(frozen=True)
class Aim:
    """What the controller said at a setpoint's last step: its steady-state target, and the limits that it pressed
    on.
    """

    target: Mapping[str, float]
    binding: tuple[str, ...]


@dataclass(frozen=True)
class MissedSetpoint:
    """A setpoint that a run did not reach.

    Attributes:
        name, setpoint: The signal, and its setpoint in the user's units.
        step: The last at which that setpoint held.
        reached: The true signal there.
        cause: The limit or uncertainty that held it back, in words.
    """

    name: str
    step: int
    setpoint: float
    reached: float
    cause: str

    def __str__(self) -> str:
        fact = f"{self.name} was at {self.reached:.5g} for its setpoint {self.setpoint:.5g}"
        return f"{fact} at step {self.step}: {self.cause}"


def missed_setpoints(result: Any) -> Iterator[MissedSetpoint]:
    plant, setpoints = result.case.plant, result.setpoints
    noise = dict(zip(plant.sensors, plant.noise, strict=True))
    for k, aim in result.aims.items():
        for name, value in setpoints[k].items():
            if k + 1 < len(setpoints) and setpoints[k + 1].get(name) == value:
                continue
            first = next((j + 1 for j in range(k, -1, -1) if setpoints[j].get(name) != value), 0)
            whole = result.signal(name)
            errors = whole[first : k + 1 + (name not in plant.inputs)] - value
            band = max(_SETTLED * np.abs(errors).max(), _FINE * np.ptp(whole), noise.get(name, 0.0), 1e-9 * abs(value))
            recent = errors[1:][-_LAST:] if len(errors) > _LAST else errors[-1:]
            if abs(errors[-1]) > band and recent.min() * recent.max() > 0:
                yield MissedSetpoint(name, k, value, float(value + errors[-1]), _cause(result, k, aim, name, band))


def _cause(result: Any, k: int, aim: Aim, name: str, band: float) -> str:
    setpoint, manual = result.setpoints[k][name], result.scenario.manual[k]
    aimed = abs(aim.target.get(name, np.inf) - setpoint) <= band
    heading = f"; the steady-state target is {aim.target[name]:.5g}" if name in aim.target and not aimed else ""
    if manual:
        return f"{', '.join(manual)} in manual{heading}"
    if result.statuses[k] != "optimal":
        return f"the move was {result.statuses[k]} ({result.reasons[k]})"
    if aim.binding:
        margin = _uncertainties(result) if result.promise.kind != "none" else ""
        return f"held back by {' and '.join(aim.binding[:2])}{margin and f', with a back-off for {margin}'}{heading}"
    if aimed:
        return "it is still on its way; run longer, or weigh it more against the inputs"
    return f"no steady state of the estimated plant meets all the setpoints within the limits{heading}"


def _uncertainties(result: Any) -> str:
    plant = result.case.plant
    sources = {
        "the uncertain parameters": len(plant.parameters),
        "the disturbance": np.any(plant.disturbance),
        "noise": np.any(plant.noise),
        "the loads": len(plant.loads),
    }
    *most, last = [source for source, present in sources.items() if present] or [""]
    return f"{', '.join(most)} and {last}" if most else last
