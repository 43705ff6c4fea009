"""What the user chooses about learning."""

from dataclasses import dataclass

from ampc_pyomo.arrays import as_array, whole_number
from ampc_pyomo.errors import InputError, suggest

KINDS = ("set_membership", "lms", "least_squares", "none")


@dataclass(frozen=True)
class EstimatorSettings:
    """The ``controller.estimator`` section of a case.

    Args:
        kind: ``"set_membership"`` (with a least-squares estimate), ``"lms"`` (the same set with Lorenzen's
            estimate), ``"least_squares"`` (Zhang & Shi's, for noise-free plants) or ``"none"``. The default
            is the method's own.
        window: How many transitions set membership keeps.
        forgetting: Zhang & Shi's λ.
        initial_information: Their Γ₀, as a multiple of the identity.
        filter_gain: Their K_e, as a multiple of the identity.
        state_tolerance, bound_tolerance: Their ε_x and ε_r: learning rests while both are met.
    """

    kind: str | None = None
    window: int = 10
    forgetting: float = 0.5
    initial_information: float = 0.15
    filter_gain: float = 0.5
    state_tolerance: float = 1e-3
    bound_tolerance: float = 1e-3

    def __post_init__(self) -> None:
        where = "controller.estimator"
        if self.kind is not None and self.kind not in KINDS:
            raise InputError(f"{where}.kind", f"{self.kind!r} is unknown; {suggest(self.kind, KINDS)}")
        whole_number(self.window, f"{where}.window", 1, 1000)
        rules = {
            "forgetting": (lambda value: 0 < value <= 1, "above 0 and at most 1"),
            "initial_information": (lambda value: value > 0, "above 0"),
            "filter_gain": (lambda value: abs(value) < 1, "between -1 and 1"),
            "state_tolerance": (lambda value: value >= 0, "of 0 or more"),
            "bound_tolerance": (lambda value: value >= 0, "of 0 or more"),
        }
        for name, (holds, wanted) in rules.items():
            if not holds(as_array(getattr(self, name), f"{where}.{name}", ())):
                raise InputError(f"{where}.{name}", f"is {getattr(self, name)}; give a number {wanted}")
