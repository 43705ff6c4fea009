"""Seeded random transfer matrices, with limits that bind, for campaigns and benchmarks."""

from typing import Any

import numpy as np

from ampc_pyomo import Case, ControllerSettings, Limits, MixedLimit, Simulation, TransferPlant

_KINDS = ("first order", "second order", "underdamped", "lead", "delay", "integrating")


def random_case(seed: int, guarantee: str = "always", most: int = 4) -> Case:
    """Up to ``most`` outputs and inputs, with every kind of entry and load. Only ``look_ahead`` gets integrators."""
    random = np.random.default_rng(seed)
    p, m = random.integers(1, most + 1, 2)
    outputs, inputs = [f"y{i + 1}" for i in range(p)], [f"u{j + 1}" for j in range(m)]
    loads = {
        f"d{k + 1}": {
            "range": (-0.1, random.uniform(0.05, 0.15)),
            "rate": [0.0, 0.003, 0.02, None][random.integers(4)],
            "measured": random.random() < 0.4,
        }
        for k in range(random.integers(3))
    }
    shares = [0.4, 0.2, 0.12, 0.14, 0.06, 0.08 * (guarantee == "look_ahead")]
    entries: dict[str, dict[str, Any]] = {output: {} for output in outputs}
    for i, output in enumerate(outputs):
        for j, source in enumerate([*inputs, *loads]):
            main = i % m == j or j % p == i
            if main or random.random() < 0.5:
                kind = random.choice(_KINDS, p=np.divide(shares, sum(shares)))
                size = random.uniform(0.7, 1.5) * (1.0 if main else 0.4) * random.choice([-1, 1])
                entries[output][source] = _entry(random, kind, size)
    shared = any(isinstance(entry["gain"], dict) for row in entries.values() for entry in row.values())
    origin = dict(zip([*outputs, *inputs], random.uniform(-50, 50, p + m).tolist(), strict=True))
    noise = random.choice([0.0, 0.005, 0.02], p)
    plant = TransferPlant(inputs, outputs, 1.0, entries, {"e": (-1, 1)} if shared else None, loads, noise, None, origin)
    bounds = {
        name: (value - random.uniform(0.7, 1.3), value + random.uniform(0.7, 1.3)) for name, value in origin.items()
    }
    mixed = {}
    if random.random() < 0.3:
        other = outputs[-1] if p > 1 and random.random() < 0.5 else inputs[0]
        mixed["sum"] = MixedLimit({"y1": 1.0, other: 0.5}, high=origin["y1"] + 0.5 * origin[other] + 1.0)
    limits = Limits(bounds, mixed, {name: random.uniform(0.1, 0.6) for name in inputs})
    weights = {"R": np.full(m, 0.05)} if random.random() < 0.2 else {"move_suppression": random.uniform(0.1, 2, m)}
    return Case(
        plant, limits, ControllerSettings(int(random.integers(1, 7)), np.ones(p), guarantee=guarantee, **weights)
    )


def large_case(outputs: int, inputs: int, steps: int = 40) -> Case:
    """A full matrix with every gain, time constant and dead time in a range, a constant load on each output, and as
    many setpoints as inputs, every second one on its limit."""
    random = np.random.default_rng(0)
    ys, us = [f"y{i + 1}" for i in range(outputs)], [f"u{j + 1}" for j in range(inputs)]
    entries: dict[str, dict[str, Any]] = {}
    for i, output in enumerate(ys):
        entries[output] = {f"load {i + 1}": {"gain": 1}}
        for j, name in enumerate(us):
            gain = 1.5 if i == j else random.uniform(0.3, 1) * random.choice([-1, 1]) / inputs
            lag, delay = random.uniform(5, 10), random.uniform(0, 3)
            ranges = sorted([0.8 * gain, 1.2 * gain]), (0.9 * lag, 1.1 * lag), (delay, delay + 0.5)
            entries[output][name] = dict(zip(("gain", "time_constant", "dead_time"), ranges, strict=True))
    loads = {f"load {i + 1}": {"range": (-0.1, 0.1), "rate": 0} for i in range(outputs)}
    plant = TransferPlant(us, ys, 1.0, entries, loads=loads, noise=np.full(outputs, 0.01))
    limits = Limits(dict.fromkeys(ys, (-1, 1)) | dict.fromkeys(us, (-2, 2)), moves=dict.fromkeys(us, 0.2))
    settings = ControllerSettings(8, dict.fromkeys(ys[:inputs], 1), move_suppression=np.ones(inputs))
    setpoints = {0: {name: 0.3 if i % 2 else 1.0 for i, name in enumerate(ys[:inputs])}}
    truth = random.uniform(*plant.parameter_set.bounds.T)
    return Case(plant, limits, settings, Simulation(None, truth, steps, setpoints=setpoints), f"{outputs} by {inputs}")


def _entry(random: np.random.Generator, kind: str, gain: float) -> dict[str, Any]:
    def about(value: float, share: float) -> Any:
        return value if random.random() < 0.3 else sorted([value * (1 - share), value * (1 + share)])

    lag, delay = random.uniform(1.5, 7), random.uniform(0, 4)
    entry = {
        "gain": {"nominal": gain, "e": 0.2 * gain} if random.random() < 0.15 else about(gain, random.uniform(0, 0.3)),
        "dead_time": [0.0, delay, (delay, delay + random.uniform(0, 2))][random.integers(3)],
    }
    if kind != "delay":
        entry["time_constant"] = about(lag, 0.2)
    if kind == "second order":
        entry["second_time_constant"] = about(lag * random.uniform(0.2, 1), 0.2)
    if kind == "underdamped":
        entry |= {"time_constant": about(lag / 2, 0.1), "damping": about(random.uniform(0.3, 0.8), 0.2)}
    if kind == "lead":
        entry["lead"] = about(lag * random.uniform(-0.8, 1.5), 0.2)
    if kind == "integrating":
        entry |= {"gain": about(gain / 10, 0.2), "integrating": True}
    return entry
