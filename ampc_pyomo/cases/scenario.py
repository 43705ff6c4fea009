"""What happens to the plant in a simulated run: its start, true parameters, setpoints and disturbances."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array, as_array, by_name, settle, whole_number
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.tolerances import ZERO

MAX_STEPS = 1_000_000

Setpoint = Mapping[str, float]
_DRAWS = ("uniform", "extreme", "none")
_WORDS = {"disturbance": _DRAWS, "noise": _DRAWS, "drift": ("random", "none")}


@dataclass(frozen=True, eq=False)
class Scenario:
    """A simulation with its random numbers drawn: one row per step."""

    x0: Array
    parameters: Array
    disturbances: Array
    noise: Array
    setpoints: tuple[Setpoint, ...]


@dataclass(frozen=True, eq=False)
class Simulation:
    """The ``simulation`` section of a case. Vectors are given in order or by name, in absolute units.

    Args:
        true_parameters: θ* at the start, or one row per step.
        setpoints: By step, the setpoints by name that hold from then on: ``{10: {"h1": 14}}``.
        disturbance, noise: ``"uniform"`` within the plant's bounds, ``"extreme"`` (on them, with random
            signs), ``"none"``, a constant vector, or one row per step.
        drift: ``"random"`` within the plant's drift rate and parameter set, ``"none"``, or final values,
            which θ* approaches in a straight line as fast as that rate allows.
    """

    x0: Any
    true_parameters: Any = None
    steps: int = 50
    seed: int = 0
    setpoints: Mapping[int, Setpoint] = field(default_factory=dict)
    disturbance: Any = "uniform"
    noise: Any = "uniform"
    drift: Any = "random"

    def __post_init__(self) -> None:
        for name, known in _WORDS.items():
            word = getattr(self, name)
            if isinstance(word, str) and word not in known:
                raise InputError(f"simulation.{name}", f"{word!r} is unknown; {suggest(word, known)}")
        settle(
            self,
            steps=whole_number(self.steps, "simulation.steps", 1, MAX_STEPS),
            seed=whole_number(self.seed, "simulation.seed", 0, 2**64),
            setpoints={
                whole_number(step, f"simulation.setpoints.{step}", 0, MAX_STEPS): {
                    name: float(as_array(value, f"simulation.setpoints.{step}.{name}", ()))
                    for name, value in setpoint.items()
                }
                for step, setpoint in self.setpoints.items()
            },
        )

    def start(self, plant: Plant) -> Array:
        """``x0`` in the order of the plant's states."""
        return by_name(self.x0, plant.states, "simulation.x0")

    def check(self, plant: Plant) -> list[str]:
        """Raise where this does not fit the plant, and list where it breaks the plant's stated bounds."""
        self.start(plant)
        for step, setpoint in self.setpoints.items():
            for name in setpoint:
                plant.signal(name, f"simulation.setpoints.{step}.{name}")
        broken = []
        thetas, final = self._given_parameters(plant, self.steps), self._final_parameters(plant)
        if not all(map(plant.parameter_set.contains, np.unique(thetas, axis=0))):
            broken.append("simulation.true_parameters lies outside plant.parameter_set")
        if final is not None and not plant.parameter_set.contains(final):
            broken.append("simulation.drift leads outside plant.parameter_set")
        if (np.abs(np.diff(thetas, axis=0)) > plant.drift + ZERO * plant.parameter_set.scale).any():
            broken.append("simulation.true_parameters changes faster than plant.drift")
        # Model error allows more than the disturbance bound, by an amount that only the run shows.
        bounds = {
            "disturbance": np.where(plant.model_error.any(axis=1), np.inf, plant.disturbance),
            "noise": plant.noise,
        }
        for name, bound in bounds.items():
            if not isinstance(getattr(self, name), str):
                rows = self._rows(name, plant.states, self.steps, 0.0)
                if (np.abs(rows) > bound * (1 + ZERO)).any():
                    broken.append(f"simulation.{name} is larger than plant.{name}")
        return [f"{fact}, so no limit is guaranteed" for fact in broken]

    def draw(self, plant: Plant, steps: int | None = None) -> Scenario:
        """Draw a run. The seed alone decides it, and a longer run begins like a shorter one."""
        steps = self.steps if steps is None else whole_number(steps, "steps", 1, MAX_STEPS)
        streams = np.random.default_rng(self.seed).spawn(3)
        held: Setpoint = {}
        return Scenario(
            self.start(plant),
            self._parameters(plant, steps, streams[0]),
            self._signal("disturbance", plant, steps, streams[1]),
            self._signal("noise", plant, steps, streams[2]),
            tuple(held := self.setpoints.get(step, held) for step in range(steps)),
        )

    def _rows(self, name: str, names: Any, steps: int, default: float | None = None) -> Array:
        """One row per step if a sequence was recorded, or else a single row."""
        value, where = getattr(self, name), f"simulation.{name}"
        if hasattr(value, "keys") or (rows := as_array(value, where)).ndim < 2:
            return by_name(value, names, where, default)[None]
        if len(rows) < steps:
            raise InputError(where, f"has {len(rows)} rows for {steps} steps; give one row per step")
        return as_array(rows, where, (len(rows), len(names)), f"(steps × {', '.join(names)})")[:steps]

    def _signal(self, name: str, plant: Plant, steps: int, random: np.random.Generator) -> Array:
        kind, shape = getattr(self, name), (steps, len(plant.states))
        if not isinstance(kind, str):
            return np.broadcast_to(self._rows(name, plant.states, steps, 0.0), shape)
        if kind == "none":
            return np.zeros(shape)
        unit = random.uniform(-1, 1, shape)
        return getattr(plant, name) * (np.copysign(1.0, unit) if kind == "extreme" else unit) + 0.0

    def _given_parameters(self, plant: Plant, steps: int) -> Array:
        names = tuple(plant.parameters)
        if self.true_parameters is not None:
            return self._rows("true_parameters", names, steps)
        if names:
            raise InputError("simulation.true_parameters", f"is missing; give values for {', '.join(names)}")
        return np.zeros((1, 0))

    def _final_parameters(self, plant: Plant) -> Array | None:
        if isinstance(self.drift, str):
            return None
        names, given = tuple(plant.parameters), self._given_parameters(plant, self.steps)
        if len(given) > 1:
            raise InputError("simulation.drift", "conflicts with a row of true_parameters per step; remove it")
        start = dict(zip(names, given[0], strict=True))
        values = {**start, **self.drift} if isinstance(self.drift, Mapping) else self.drift
        final = by_name(values, names, "simulation.drift")
        for name, moves, rate in zip(names, final != given[0], plant.drift, strict=True):
            if moves and rate == 0:
                raise InputError("simulation.drift", f"{name} has no rate; give one under plant.drift")
        return final

    def _parameters(self, plant: Plant, steps: int, random: np.random.Generator) -> Array:
        given, final = self._given_parameters(plant, steps), self._final_parameters(plant)
        if final is not None:
            needed = np.max(np.abs(final - given[0]) / np.where(plant.drift, plant.drift, 1.0), initial=1.0)
            share = np.minimum(np.arange(steps) / needed, 1.0)[:, None]
            return np.where(share == 1, final, given[0] + share * (final - given[0]))
        if len(given) > 1 or self.drift == "none" or not plant.drift.any():
            return np.broadcast_to(given, (steps, given.shape[1]))
        path = [given[0]]
        for change in plant.drift * random.uniform(-1, 1, (steps - 1, len(plant.drift))):
            tries = (path[-1] + change, path[-1] - change)
            path.append(next(filter(plant.parameter_set.contains, tries), path[-1]))
        return np.array(path)
