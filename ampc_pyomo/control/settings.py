"""What the user chooses about a controller."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array, as_array, by_name, labelled_matrix, settle, whole_number
from ampc_pyomo.errors import InputError, one_of
from ampc_pyomo.estimation.settings import EstimatorSettings
from ampc_pyomo.plant.description import AnyPlant
from ampc_pyomo.tolerances import MAX_HORIZON, ZERO

METHODS = ("adaptive", "zhang_shi", "zhang_shi_simplified", "fleming", "lorenzen", "nominal")


@dataclass(frozen=True, eq=False)
class ControllerSettings:
    """The ``controller`` section of a case. The stage cost is xᵀQx + uᵀRu + ΔuᵀSΔu, in the user's units.

    Args:
        horizon: The number of free moves.
        Q: Weights on the states, as a diagonal or a matrix; or by name on states and outputs, where a name left out
            has none.
        R: Weights on the inputs: a diagonal (in order or by name) or a matrix.
        method: One of ``METHODS``, in any letter case.
        K: The gain in u = Kx + v, inputs × states. Without it one is synthesised.
        estimator: How parameters are learned.
        cost: ``"estimate"`` predicts with the estimate and ``"worst_case"`` bounds the cost over the
            parameter set. The default is the method's own.
        on_contradiction: When data contradict the stated bounds, ``"raise"``, or ``"reset"`` the parameter
            set and go on with status ``relaxed``.
        move_suppression: S, weights on the inputs' changes, given like R. Each input needs a weight in one of the two.
        guarantee: ``"always"`` keeps the hard limits for ever once the first step is feasible. ``"look_ahead"``
            keeps them over the next few samples after each optimal move, and exists for more plants.
        redesign: Whether a step may design the gain and tube anew, once the parameter set has shrunk and a limit
            holds the plant back. That step takes as long as a design.

    Raises:
        InputError: A field is malformed. The message names it and the cure.

    >>> ControllerSettings(horizon=10, Q={"level": 1}, move_suppression={"valve": 0.1}).method
    'adaptive'
    """

    horizon: int
    Q: Any
    R: Any = None
    method: str = "adaptive"
    K: Any = None
    estimator: EstimatorSettings = field(default_factory=EstimatorSettings)
    cost: str | None = None
    on_contradiction: str = "raise"
    move_suppression: Any = None
    guarantee: str = "always"
    redesign: bool = True

    def __post_init__(self) -> None:
        settle(self, horizon=whole_number(self.horizon, "controller.horizon", 1, MAX_HORIZON))
        choices = {
            "method": METHODS,
            "cost": ("estimate", "worst_case"),
            "on_contradiction": ("raise", "reset"),
            "guarantee": ("always", "look_ahead"),
        }
        for name, known in choices.items():
            if (name, value := getattr(self, name)) != ("cost", None):
                settle(self, **{name: one_of(value, known, f"controller.{name}")})
        if not isinstance(self.redesign, bool | np.bool_):
            raise InputError("controller.redesign", f"is {self.redesign!r}; give true or false")

    def matrices(self, plant: AnyPlant) -> tuple[Array, Array, Array | None]:
        """Q on the plant's variables, R and K, checked.

        Args:
            plant: Whose names the weights use.
        """
        K = self.K
        if K is not None:
            K = labelled_matrix(K, plant.inputs, plant.states, "controller.K", "(inputs × states)")
        R = _weight(self.R, plant.inputs, "R")
        if _least_eigenvalue(R + self.move_weight(plant)) < ZERO:
            problem = "is missing" if self.R is None and self.move_suppression is None else "is not positive definite"
            raise InputError(
                "controller.R", f"{problem}; give every input a weight above zero, here or in move_suppression"
            )
        return _state_weight(self.Q, plant), R, K

    def move_weight(self, plant: AnyPlant) -> Array:
        """S, checked.

        Args:
            plant: Whose names the weights use.
        """
        return _weight(self.move_suppression, plant.inputs, "move_suppression")


def untabled(settings: ControllerSettings, plant: AnyPlant) -> dict[str, Any]:
    """The settings that were given as pandas objects, in forms that a file can hold without losing their labels."""
    Q, R, K = settings.matrices(plant)
    ordered = {"Q": Q[: len(plant.states) or None, : len(plant.states) or None], "R": R, "K": K}
    ordered["move_suppression"] = settings.move_weight(plant)
    given = {name: value for name in ordered if hasattr(value := getattr(settings, name), "iloc")}
    by_label = {name: dict(value) for name, value in given.items() if value.ndim == 1 and name != "K"}
    return {
        name: by_label[name] if any(isinstance(key, str) for key in by_label.get(name, ())) else ordered[name]
        for name in given
    }


def _state_weight(value: Any, plant: AnyPlant) -> Array:
    if not hasattr(value, "keys") or not _is_diagonal(value, "controller.Q"):
        names = plant.states or plant.variables
        return np.pad(_weight(value, names, "Q"), (0, len(plant.variables) - len(names)))
    names = [name for name in plant.signals if name not in plant.inputs]
    if not any(isinstance(key, str) for key in value.keys()):  # noqa: SIM118
        names = list(plant.states or plant.variables)  # a pandas Series that is only numbered
    rows = np.array([plant.signal(name, "controller.Q")[: len(plant.variables)] for name in names])
    return rows.T @ _weight(value, names, "Q") @ rows


def _is_diagonal(value: Any, where: str) -> bool:
    if isinstance(value, Mapping):
        return not any(hasattr(entry, "keys") for entry in value.values())
    if isinstance(value, list | tuple) and any(hasattr(entry, "keys") for entry in value):
        return False
    return value is None or as_array(value, where).ndim < 2


def _weight(value: Any, names: Sequence[str], symbol: str) -> Array:
    where = f"controller.{symbol}"
    if _is_diagonal(value, where):
        matrix = np.diag(by_name(value, names, where, 0.0))
    else:
        matrix = labelled_matrix(value, names, names, where, "or be a diagonal")
    if not np.allclose(_unitless(matrix), _unitless(matrix).T, atol=ZERO):
        raise InputError(where, "is not symmetric; give a symmetric matrix or a diagonal")
    if _least_eigenvalue(matrix) < -ZERO:
        wanted = "positive definite" if symbol == "R" else "positive semidefinite"
        raise InputError(where, f"is not {wanted}; give weights of zero or more")
    return (matrix + matrix.T) / 2


def _unitless(matrix: Array) -> Array:
    size = np.sqrt(np.abs(np.diag(matrix)))
    size[size == 0] = 1.0
    return matrix / np.outer(size, size)


def _least_eigenvalue(matrix: Array) -> float:
    return float(np.linalg.eigvalsh(_unitless(matrix))[0])
