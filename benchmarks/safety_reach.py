"""Whether some linear controller keeps a plant with few sensors within its limits, at every corner of its parameters.

This is the yardstick for the automatic design, and shares no code with it. It tries a grid of LQG controllers on the
central model, and for each sums the impulse responses from the disturbance, the noise and the loads to each limit.
Parameters stay fixed at a corner, so a plant can fit here although no tube, which must let them vary, exists.
"""

from collections.abc import Iterator
from contextlib import suppress
from itertools import product

import numpy as np
from scipy import sparse
from scipy.linalg import solve_discrete_are
from scipy.optimize import linprog

from ampc_pyomo import Case

EFFORTS, TRUSTS = (0.03, 0.3, 3.0, 30.0, 1e4), (0.1, 0.3, 1.0, 3.0, 10.0)
LONGEST, FADED = 2000, 1e-6  # a response that has not faded to this share by then counts as unstable


def least_usage(case: Case) -> float:
    """The share of the tightest limit that the reach takes up under the best controller tried. Up to 1, it fits.

    The plant must be discrete, at an operating point of zero, without delay, and with two-sided bounds alone.
    """
    loops = [loop for gains in _controllers(case) if (loop := _responses(case, *gains)) is not None]
    best = min(loops, key=lambda loop: _usage(case, loop, exact=False), default=None)
    return np.inf if best is None else _usage(case, best, exact=True)


def _controllers(case: Case) -> Iterator[tuple[np.ndarray, ...]]:
    """The model (A, B, C) with the loads as states, a gain K on its estimate, and the filter's gain L."""
    plant, loads = case.plant, case.plant.loads.values()
    n, count = len(plant.states), len(loads)
    half = np.array([np.ptp(load.range) / 2 for load in loads])
    rates = np.array([np.inf if load.rate is None else load.rate for load in loads])
    fading = np.clip(1 - rates / half, 0, 0.98)
    A = np.block([[plant.A, plant.load_terms[0]], [np.zeros((count, n)), np.diag(fading)]])
    B, read = np.pad(plant.B, ((0, count), (0, 0))), [load.measured for load in loads]
    C = np.vstack([np.pad(plant.sensor_rows, ((0, 0), (0, count))), np.eye(n + count)[n:][read]])
    weights = 1 / np.array([min(np.abs(case.limits.bounds[name])) for name in (*plant.states, *plant.inputs)]) ** 2
    W = np.diag(np.append(plant.disturbance**2, half**2 * (1 - fading**2)))
    V = np.diag(np.append(plant.noise, np.full(sum(read), 1e-4)) ** 2)
    for effort, trust in product(EFFORTS, TRUSTS):
        with suppress(np.linalg.LinAlgError):
            R = effort * np.diag(weights[n:])
            P = solve_discrete_are(A, B, np.diag(np.pad(weights[:n], (0, count))), R)
            S = solve_discrete_are(A.T, C.T, trust**2 * W, V)
            yield A, B, C, -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A), S @ C.T @ np.linalg.inv(C @ S @ C.T + V)


def _responses(case: Case, A, B, C, K, L) -> list[np.ndarray] | None:
    """At each corner, ages × (states, inputs) × (disturbance, noise, loads, a bias on each input); None if unstable."""
    plant, found = case.plant, []
    n, m, p, count = len(plant.states), len(plant.inputs), len(plant.sensors), len(plant.loads)
    # Each signal is a matrix on (x, the predicted estimate, w, ν, d, the bias).
    x, predicted, w, noise, d, bias = np.split(
        np.eye(3 * n + 2 * count + p + m), np.cumsum([n, n + count, n, p, count])
    )
    reading = C @ np.vstack([x, d]) + np.pad(noise, ((0, len(C) - p), (0, 0)))
    estimate = predicted + L @ (reading - C @ predicted)
    u, size = K @ estimate + bias, 2 * n + count
    for theta in plant.parameter_set.vertices:
        true, E = (np.tensordot([1, *theta], terms, 1) for terms in (plant.terms, plant.load_terms))
        following = np.vstack([true[:, :n] @ x + true[:, n:-1] @ u + E @ d + w, A @ estimate + B @ u])
        Φ, state, signals = following[:, :size], following[:, size:], np.vstack([x, u])
        if (radius := np.abs(np.linalg.eigvals(Φ)).max()) > FADED ** (1 / LONGEST):
            return None
        response = [signals[:, size:]]
        for _ in range(size + int(np.log(FADED) / np.log(max(radius, 0.1)))):
            response.append(signals[:, :size] @ state)
            state = Φ @ state
        found.append(np.array(response))
    return found


def _usage(case: Case, responses: list[np.ndarray], exact: bool) -> float:
    """With the best constant bias on the inputs."""
    plant, rows, sides = case.plant, [], []
    bounds, m = np.append(plant.disturbance, plant.noise), len(plant.inputs)
    low, high = np.transpose([case.limits.bounds[name] for name in (*plant.states, *plant.inputs)])
    for response in responses:
        reach, middle = np.abs(response[:, :, : len(bounds)]).sum(axis=0) @ bounds, np.zeros(len(low))
        for k, load in enumerate(plant.loads.values(), len(bounds)):
            middle += np.mean(load.range) * response[:, :, k].sum(axis=0)
            reach += [load_reach(h, np.ptp(load.range) / 2, load.rate, exact) for h in response[:, :, k].T]
        gains = response[:, :, -m:].sum(axis=0)
        rows += [np.column_stack([gains, -high]), np.column_stack([-gains, low])]
        sides += [-middle - reach, middle - reach]
    return linprog(np.eye(m + 1)[m], np.vstack(rows), np.concatenate(sides), bounds=(None, None)).fun


def load_reach(response: np.ndarray, half: float, rate: float | None, exact: bool = True) -> float:
    """The largest Σ response · d for |d| ≤ half and |Δd| ≤ rate: by an LP, or else an upper bound."""
    if rate is None:
        return half * np.abs(response).sum()
    if not exact or not rate:
        later = response.sum() - response.cumsum()
        return min(half * np.abs(response).sum(), half * abs(response.sum()) + rate * np.abs(later).sum())
    changes = sparse.diags([-1.0, 1.0], [0, 1], (len(response) - 1, len(response)))
    rows = sparse.vstack([changes, -changes])
    return -linprog(-response, rows, np.full(rows.shape[0], rate), bounds=(-half, half)).fun
