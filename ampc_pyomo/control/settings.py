"""What the user chooses about a controller."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array, as_array, by_name, settle, whole_number
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.estimation.settings import EstimatorSettings
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.tolerances import MAX_HORIZON, ZERO

METHODS = ("adaptive", "zhang_shi", "zhang_shi_simplified", "fleming", "lorenzen", "nominal")


@dataclass(frozen=True, eq=False)
class ControllerSettings:
    """The ``controller`` section of a case. The stage cost is xᵀQx + uᵀRu, in the user's units.

    Args:
        horizon: The number of free moves.
        Q, R: A diagonal (in order or by name) or a matrix. Q may be semidefinite.
        K: The gain in u = Kx + v. Without it one is synthesised.
        cost: ``"estimate"`` predicts with the estimate and ``"worst_case"`` bounds the cost over the
            parameter set. The default is the method's own.
        on_contradiction: When data contradict the stated bounds, ``"raise"``, or ``"reset"`` the parameter
            set and go on with status ``relaxed``.
    """

    horizon: int
    Q: Any
    R: Any
    method: str = "adaptive"
    K: Any = None
    estimator: EstimatorSettings = field(default_factory=EstimatorSettings)
    cost: str | None = None
    on_contradiction: str = "raise"

    def __post_init__(self) -> None:
        settle(self, horizon=whole_number(self.horizon, "controller.horizon", 1, MAX_HORIZON))
        choices = {
            "method": METHODS,
            "cost": ("estimate", "worst_case"),
            "on_contradiction": ("raise", "reset"),
        }
        for name, known in choices.items():
            value = getattr(self, name)
            if value not in known and (name, value) != ("cost", None):
                raise InputError(f"controller.{name}", f"{value!r} is unknown; {suggest(value, known)}")

    def matrices(self, plant: Plant) -> tuple[Array, Array, Array | None]:
        """Q, R and K, checked against the plant."""
        shape = (len(plant.inputs), len(plant.states))
        K = None if self.K is None else as_array(self.K, "controller.K", shape, "(inputs × states)")
        return _weight(self.Q, plant.states, "Q"), _weight(self.R, plant.inputs, "R"), K


def _weight(value: Any, names: Sequence[str], symbol: str) -> Array:
    where = f"controller.{symbol}"
    if isinstance(value, Mapping) or as_array(value, where).ndim < 2:
        matrix = np.diag(by_name(value, names, where, 0.0))
    else:
        matrix = as_array(value, where, (len(names), len(names)), "or be a diagonal")
    size = np.sqrt(np.abs(np.diag(matrix)))
    size[size == 0] = 1.0
    unitless = matrix / np.outer(size, size)
    if not np.allclose(unitless, unitless.T, atol=ZERO):
        raise InputError(where, "is not symmetric; give a symmetric matrix or a diagonal")
    lowest = np.linalg.eigvalsh(unitless)[0]
    if symbol == "R" and lowest < ZERO:
        raise InputError(where, "is not positive definite; give every input a weight above zero")
    if lowest < -ZERO:
        raise InputError(where, "is not positive semidefinite; give weights of zero or more")
    return (matrix + matrix.T) / 2
