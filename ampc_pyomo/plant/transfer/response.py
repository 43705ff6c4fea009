"""The exact step response of one transfer function with dead time."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.tolerances import ZERO

_COINCIDENT = 1e-9  # poles this close, relatively, count as one double pole


@dataclass(frozen=True, eq=False)
class Dynamics:
    """(lead·s + 1) e^(−dead_time·s) / (a₂s² + a₁s + 1), divided by s if ``integrating``.

    Each number may be an array; they broadcast against each other and against the times.

    >>> Dynamics(a1=10.0, dead_time=2.5).step(np.array([2.0, 12.5])).round(3)
    array([0.   , 0.632])
    """

    a1: Any = 0.0
    a2: Any = 0.0
    lead: Any = 0.0
    dead_time: Any = 0.0
    integrating: bool = False

    @classmethod
    def of(cls, values: dict[str, Any], integrating: bool) -> "Dynamics":
        """From the values of an entry's keys."""
        first, second = values.get("time_constant", 0.0), values.get("second_time_constant", 0.0)
        lags = (2 * values["damping"] * first, first**2) if "damping" in values else (first + second, first * second)
        return cls(*lags, values.get("lead", 0.0), values.get("dead_time", 0.0), integrating)

    @property
    def time_constants(self) -> tuple[Any, Any]:
        """The slow and the fast one: a complex pair where the response oscillates."""
        discriminant = np.asarray(self.a1**2 - 4 * self.a2)
        rounding = np.abs(discriminant) < 1e-14 * self.a1**2
        slow = (self.a1 + np.emath.sqrt(np.where(rounding, 0.0, discriminant))) / 2
        return slow, self.a2 / np.where(slow == 0, 1.0, slow)

    @property
    def decay_time(self) -> float:
        """The longest time in which a transient's envelope falls by the factor e."""
        slow = self.time_constants[0]
        return float(np.max(np.abs(slow) ** 2 / np.where(slow == 0, 1.0, slow.real)))

    def asymptote(self, t: Any) -> Any:
        """What the step response tends to: 1, or a ramp."""
        return t - self.dead_time + self.lead - self.a1 if self.integrating else np.ones(np.shape(t))

    def step(self, t: Array) -> Array:
        """The response at times t to a unit step at time 0. Where it jumps, it has its new value."""
        started, since = t >= self.dead_time * (1 - ZERO), np.maximum(t - self.dead_time, 0.0)
        slow, fast = self.time_constants
        lagged = slow != 0
        slow = np.where(lagged, slow, 1.0)
        decay = lagged * np.exp(-since / slow)
        pulse = decay / slow
        if np.any(fast != 0):
            double = np.abs(slow - fast) <= _COINCIDENT * np.abs(slow)
            apart = np.where(double, slow, slow - fast)
            gone = np.where(fast == 0, 1.0, -np.expm1(-since * apart / (slow * np.where(fast == 0, 1.0, fast))))
            pulse = decay * np.where(double, since / slow**2, gone / apart)
        rise, pulse = (1 - decay - fast * pulse).real, pulse.real
        if self.integrating:
            return started * (since + (self.lead - self.a1) * rise - self.a2 * pulse)
        return started * (rise + self.lead * pulse)
