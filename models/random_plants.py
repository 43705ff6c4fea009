"""Seeded random plants, for tests and campaigns."""

from dataclasses import replace

import numpy as np

from ampc_pyomo import (
    Case,
    ControllerSettings,
    EstimatorSettings,
    Limits,
    Load,
    MixedLimit,
    Parameter,
    ParameterSet,
    Plant,
    Simulation,
)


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


def featured_case(seed: int) -> Case:
    """A random plant of 2 to 5 states, with each of the features of real plants at a chance of one in four."""
    case, rng = random_case(seed, states=2 + seed % 4), np.random.default_rng([seed, 1])
    plant, bounds = case.plant, dict(case.limits.bounds)
    n, m, p = len(plant.states), len(plant.inputs), len(plant.parameters)

    def some(**features: object) -> dict:
        return {name: value for name, value in features.items() if rng.random() < 0.25}

    sets = [ParameterSet.ball(1, p), ParameterSet.hull(rng.uniform(-1, 1, (p + 3, p)))]
    plant = replace(
        plant,
        **some(
            noise=np.full(n, 0.01),
            drift=np.full(p, 0.02),
            delay=1 + seed % 2,
            model_error=np.full((n, n + m), 0.002),
            offset=rng.uniform(-0.1, 0.1, n),
            parameters={
                name: replace(term, offset=rng.uniform(-0.05, 0.05, n)) for name, term in plant.parameters.items()
            },
            parameter_set=sets[seed % 2],
        ),
    )
    if some(continuous=True):
        plant = replace(plant, A=plant.A - np.eye(n), time="continuous", sample_time=0.7)
    bounds |= some(x1=(bounds["x1"][0], None), x2=(None, None))
    limits = Limits(
        bounds, **some(moves={"u1": 2.0}, soft=["x1"], mixed={"sum": MixedLimit({"x1": 1, "u1": 1}, high=6)})
    )
    settings = replace(case.settings, **some(Q=np.eye(n)[0], estimator=EstimatorSettings("lms")))
    setpoints = {0: {"x1": rng.uniform(-20, 20)}, 12: {"x2": rng.uniform(-5, 5)}}
    inside = plant.parameter_set.vertices.mean(axis=0)
    simulation = replace(case.simulation, x0=np.zeros(n), true_parameters=inside, **some(setpoints=setpoints))
    return Case(plant, limits, settings, simulation, name=f"Featured plant {seed}")


def sensed_case(seed: int, features: bool = True, steps: int = 30, guarantee: str = "always") -> Case:
    """A random plant of 2 to 6 states with fewer sensors than states, and setpoints beyond the limits of x1.

    Those limits are drawn in to what the inputs can reach, but to no less than ±2; the others lie at ±5 to 15.
    Sensors read states or sums of them, with noise of 0.02 to 0.3, and disturbances reach up to 0.24 a step.
    Each of up to two loads is constant, slow, fast or free to jump, and is measured at a chance of one in three.
    With ``features``, each of ``start_bounds``, delay, drift, model error, a move limit, a mixed limit, a soft limit,
    an uncertain load column and continuous time comes at a chance of one in five.
    """
    case, rng = random_case(seed, states=2 + seed % 5), np.random.default_rng([seed, 2])
    plant, bounds = case.plant, case.limits.bounds
    n, m, p = len(plant.states), len(plant.inputs), len(plant.parameters)
    outputs = {f"y{i + 1}": row / np.linalg.norm(row) for i, row in enumerate(rng.normal(size=(n - 1, n)))}
    names = [output if rng.random() < 0.3 else state for output, state in zip(outputs, plant.states, strict=False)]
    measured, loads = names[: rng.integers(1, n)], {}
    for k in range(rng.integers(3)):
        span, column = rng.uniform(0.4, 2), rng.normal(size=n)
        rate = [0.0, 0.02 * span, 0.2 * span, None][rng.integers(4)]
        ends = span * (np.array([0, 1]) - rng.uniform(0.2, 0.8))
        loads[f"d{k + 1}"] = Load(ends, rate, rng.random() < 1 / 3, 0.5 * column / np.linalg.norm(column))
    plant = replace(
        plant,
        outputs={name: row for name, row in outputs.items() if name in measured},
        measured=measured,
        noise=rng.uniform(0.02, 0.3, len(measured)),
        disturbance=rng.uniform(1, 4) * plant.disturbance,
        loads=loads,
    )
    gains = np.linalg.solve(np.eye(n) - plant.A, plant.B)[0]
    within_reach = max(0.6 * np.abs(gains) @ [min(np.abs(bounds[name])) for name in plant.inputs], 2.0)
    bounds = {**bounds, "x1": np.clip(bounds["x1"], -within_reach, within_reach).tolist()}
    aims = [{"x1": 1.2 * bounds["x1"][side]} for side in rng.permutation(2)]
    on_outputs = {"Q": dict.fromkeys(["x1", *measured], 1.0), "R": None, "move_suppression": case.settings.R}
    settings = replace(case.settings, **on_outputs) if rng.random() < 0.5 else case.settings

    def some(**given: object) -> dict:
        return {name: value for name, value in given.items() if features and rng.random() < 0.2}

    columns = {name: 0.2 / p * load.B for name, load in loads.items()}
    plant = replace(
        plant,
        **some(
            start_bounds={name: (-0.5, 1) for name in plant.states if name not in measured},
            delay=1 + seed % 2,
            drift=np.full(p, 0.02),
            model_error=np.full((n, n + m), 0.002),
            parameters={name: replace(term, loads=columns) for name, term in plant.parameters.items()},
        ),
    )
    if some(continuous=True):
        plant = replace(plant, A=plant.A - np.eye(n), time="continuous", sample_time=0.7)
    limits = Limits(
        bounds, **some(moves={"u1": 2.0}, soft=["x2"], mixed={"sum": MixedLimit({"x1": 1, "u1": 1}, high=6)})
    )
    setpoints = {0: aims[0], steps // 2: aims[1]}
    simulation = replace(case.simulation, x0=np.zeros(n), steps=steps, noise="extreme", setpoints=setpoints)
    return Case(plant, limits, replace(settings, guarantee=guarantee), simulation, name=f"Sensed plant {seed}")
