"""The certificates of the tube {x : V x ≤ β}: multipliers, contraction and an invariant section."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from ampc_pyomo.plant.parameter_set import ParameterSet
from ampc_pyomo.tubes.certificates.algebra import (
    LP_OPTIONS,
    TOLERANCE,
    Check,
    at,
    closed_loop,
    mismatch,
    within,
)
from ampc_pyomo.tubes.certificates.cost_bound import check_cost_bounds
from ampc_pyomo.tubes.certificates.parameter_cover import check_designed_for, check_mixes

_MOST_ROOM = 1000.0  # keeps the LP bounded where no limit is in the disturbance's way


def check_self_invariant(stated: ParameterSet, learned: ParameterSet, scaled: Any, design: Any) -> Iterator[Check]:
    yield from check_vector_tube(stated, learned, scaled, design)
    yield _check_invariant_section(scaled, design)
    yield from check_cost_bounds(scaled, design)


def check_vector_tube(stated: ParameterSet, learned: ParameterSet, scaled: Any, design: Any) -> Iterator[Check]:
    yield from check_designed_for(stated, scaled, design)
    yield check_mixes(design, learned)
    tube, K, limits = design.tube, design.K, scaled.limits
    V, H, H_limit, H_size = tube.shape, tube.successors, tube.limit_multipliers, tube.magnitude_multipliers
    yield within("Non-negativity", "no multiplier is below zero", -H, -H_limit, -H_size)

    VΦ, images = V @ closed_loop(scaled, K)[0], H @ V
    if tube.vertices is None:
        slopes, constant = (images[:, 0] - images[:, 1]) / 2, images.mean(axis=1).sum(axis=0)
        misses = mismatch(slopes, VΦ[1:]), mismatch(constant, VΦ[0])
        yield within("Tube multipliers", "H(θ) V = V Φ(θ), parameter by parameter", *misses)
    else:
        yield within("Tube multipliers", "Hʲ V = V Φʲ at each vertex", mismatch(images, at(VΦ, tube.vertices)[None]))
    yield within("Limit multipliers", "H V = F + GK", mismatch(H_limit @ V, limits.F + limits.G @ K))

    used = scaled.model_error.any(axis=0)
    error_gain = _exposure(scaled, V) @ scaled.model_error[:, used]
    if used.any():
        rows = np.vstack([np.eye(V.shape[1]), K])[used]
        claim = "H V = ± each state and input that model error grows with"
        yield within("Magnitude multipliers", claim, mismatch(H_size @ V, np.stack([rows, -rows])))

    rate = (H.sum(axis=3).max(axis=1).sum(axis=0) + error_gain @ H_size.sum(axis=2).max(axis=0)).max()
    yield Check("Contraction", bool(rate < 1), f"one step maps V x ≤ 1 into V x ≤ {rate:.6g}")


def _exposure(scaled: Any, V: Any) -> Any:
    return np.abs(V if scaled.channels is None else V @ scaled.channels)


def _check_invariant_section(scaled: Any, design: Any) -> Check:
    """Maximise ρ over a section β, a steady correction v, magnitudes m and each share's worst case s, with

    s ≥ Hʲ β + V Bʲ v + V cʲ      m ≥ H± β ± E v      β ≥ Σ s + gain · m + ρ w̄      H β + G v ≤ bound
    """
    tube, limits, hard = design.tube, scaled.limits, scaled.limits.penalty == 0
    V, (_, B, offset) = tube.shape, closed_loop(scaled, design.K)
    (shares, ends, faces, _), (inputs, states) = tube.successors.shape, design.K.shape
    drive = V @ np.concatenate([B, offset[:, :, None]], axis=2)
    if tube.vertices is None:
        drive = drive[0] / shares + np.stack([drive[1:], -drive[1:]], axis=1)
    else:
        drive = at(drive, tube.vertices)
    drive = drive.reshape(-1, inputs + 1)
    E = np.eye(states + inputs)[scaled.model_error.any(axis=0), states:]
    error_gain = _exposure(scaled, V) @ scaled.model_error[:, scaled.model_error.any(axis=0)]
    identity, disturbance = sparse.eye(faces), _exposure(scaled, V) @ scaled.disturbance
    own_share = sparse.kron(np.repeat(np.eye(shares), ends, axis=0), identity)
    blocks = [
        [tube.successors.reshape(-1, faces), drive[:, :-1], None, -own_share, None],
        [np.vstack(tube.magnitude_multipliers), np.vstack([E, -E]), -np.vstack([np.eye(len(E))] * 2), None, None],
        [-identity, None, error_gain, sparse.hstack([identity] * shares), disturbance[:, None]],
        [tube.limit_multipliers[hard], limits.G[hard], None, None, None],
    ]
    rows = sparse.bmat([[block if block is None else sparse.coo_array(block) for block in row] for row in blocks])
    sides = np.concatenate([-drive[:, -1], np.zeros(2 * len(E) + faces), limits.bound[hard]])
    free = rows.shape[1] - 1
    bounds = [(None, None)] * free + [(0, _MOST_ROOM)]
    for margin in 0.0, 100 * TOLERANCE:  # HiGHS drops tiny entries, so its first answer can miss a row by a little
        answer = linprog(np.append(np.zeros(free), -1.0), rows, sides - margin, bounds=bounds, options=LP_OPTIONS)
        if answer.success and (rows @ answer.x - sides).max() <= TOLERANCE:
            break
    else:
        return Check("Invariance", False, "no section within the limits maps into itself")
    room = answer.x[-1]
    under = f", under up to {room:.4g} times the disturbance" if disturbance.any() else ""
    return Check("Invariance", bool(room >= 1), f"a section within the limits maps into itself{under}")
