"""Refusing a plant with an unstable mode that no sensor sees."""

import numpy as np

from ampc_pyomo.errors import InputError
from ampc_pyomo.plant.family import Family
from ampc_pyomo.plant.sensed import SensedPlant

_UNSTABLE = 1 - 1e-7  # a repeated eigenvalue on the unit circle is computed to about this
_UNSEEN = 1e-7  # the least singular value of a mode that a sensor does see, in typical sizes
_SHOWN = 1e-3  # of a mode's largest entry: a state with less of it would hardly reveal it


def require_detectable(sensed: SensedPlant, family: Family) -> None:
    """Hautus's test, at the centre and at each vertex of the parameter set."""
    n = sensed.plant.measured - len(sensed.loads)
    C = sensed.C[:, :n]
    if np.linalg.matrix_rank(C) == n:
        return
    for theta in (family.center, *(() if family.vertices is None else family.vertices)):
        A = family.at(theta)[0][:n, :n]
        for pole in (pole for pole in np.linalg.eigvals(A) if abs(pole) >= _UNSTABLE):
            _, values, right = np.linalg.svd(np.vstack([A - pole * np.eye(n), C]))
            if values[-1] < _UNSEEN:
                shares = np.abs(right[values < _UNSEEN]).max(axis=0)
                names = [sensed.plant.states[i] for i in np.argsort(-shares) if shares[i] > _SHOWN * shares.max()]
                kind = "unstable" if abs(pole) > 2 - _UNSTABLE else "integrating or undamped"
                raise InputError(
                    "plant.measured",
                    f"no sensor sees the {kind} mode with the pole {np.real_if_close(pole):.4g} per sample; "
                    f"a sensor on {' or '.join(names)} would reveal it",
                )
