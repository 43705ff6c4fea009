"""That a polytope is robustly invariant, and lies within the limits."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.tubes.certificates.algebra import Check, at, closed_loop, support, within


def check_invariant_set(name: str, rows: Array, rate: float, scaled: Any, K: Array, vertices: Array) -> Iterator[Check]:
    (Φ, _, offset), limits = closed_loop(scaled, K), scaled.limits
    reach = support(rows, rows @ at(Φ, vertices)) + at(offset, vertices) @ rows.T + np.abs(rows) @ scaled.disturbance
    claim = f"one step maps {name} into {rate:.6g} times itself"
    yield within(f"Invariance of {name}", claim, reach - rate, scaled.model_error)
    excess = support(rows, limits.F + limits.G @ K) - limits.bound
    yield within(f"Limits on {name}", f"{name} lies within the limits", excess / np.maximum(limits.bound, 1))
