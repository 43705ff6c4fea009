"""Seeded random plants, for tests and campaigns."""

import numpy as np

from ampc_pyomo import Case, ControllerSettings, Limits, Parameter, ParameterSet, Plant, Simulation


def random_case(
    seed: int,
    states: int | None = None,
    parameters: int | None = None,
    disturbed: bool = True,
    spread: float = 1.0,
    steps: int = 25,
) -> Case:
    """A dense plant of 2 to 8 states, 1 to 3 inputs and 1 to 3 parameters. Some admit no safe controller.

    The spectral radius lies between 0.6 and 1.1. Together the parameters change A by 2 to 12 % of its spectral
    radius and B by 5 to 30 % of its norm, times ``spread``.
    Limits are lopsided, and disturbances reach 0.1 to 0.6 % of the range.
    """
    rng = np.random.default_rng(seed)
    n = states or int(rng.integers(2, 9))
    m, p = int(rng.integers(1, min(n, 3) + 1)), int(rng.integers(1, 4)) if parameters is None else parameters

    def matrix(columns: int, norm: float) -> np.ndarray:
        entries = rng.normal(size=(n, columns))
        return norm * entries / np.linalg.norm(entries, 2)

    A, B, radius = matrix(n, 1.0), matrix(m, 1.0), rng.uniform(0.6, 1.1)
    A *= radius / np.abs(np.linalg.eigvals(A)).max()
    in_A, in_B = spread * radius * rng.uniform(0.02, 0.12), spread * rng.uniform(0.05, 0.3)
    x, u = [f"x{i + 1}" for i in range(n)], [f"u{i + 1}" for i in range(m)]
    plant = Plant(
        x,
        u,
        A,
        B,
        parameters={f"theta{k + 1}": Parameter(matrix(n, in_A / p), matrix(m, in_B / p)) for k in range(p)},
        parameter_set=ParameterSet.box([[-1, 1]] * p),
        disturbance=disturbed * rng.uniform(0.01, 0.06) * rng.uniform(0.5, 1, n),
    )
    bounds = {name: (-rng.uniform(5, 15), rng.uniform(5, 15)) for name in x}
    bounds |= {name: (-rng.uniform(2, 6), rng.uniform(2, 6)) for name in u}
    settings = ControllerSettings(int(rng.integers(4, 9)), Q=rng.uniform(0.5, 2, n), R=rng.uniform(0.1, 2, m))
    simulation = Simulation(
        x0=rng.uniform(-2, 2, n), true_parameters=rng.uniform(-1, 1, p), steps=steps, seed=seed, disturbance="extreme"
    )
    return Case(plant, Limits(bounds), settings, simulation, name=f"Random plant {seed}")
