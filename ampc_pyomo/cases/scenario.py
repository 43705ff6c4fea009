"""What happens to the plant in a simulated run: its start, true parameters, disturbances and schedules."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ampc_pyomo.arrays import Array, as_array, by_name, settle, whole_number
from ampc_pyomo.cases import schedules
from ampc_pyomo.cases.schedules import MAX_STEPS
from ampc_pyomo.errors import InputError, suggest
from ampc_pyomo.plant.description import AnyPlant
from ampc_pyomo.plant.loads import load_nominals
from ampc_pyomo.tolerances import MAX_HORIZON, ZERO

Setpoint = Mapping[str, float]
_DRAWS = ("uniform", "extreme", "none")
_WORDS = {"disturbance": _DRAWS, "noise": _DRAWS, "drift": ("random", "none")}
_NO_DRIFT = "a transfer matrix cannot drift, so give the value under simulation.true_parameters instead"


@dataclass(frozen=True, eq=False)
class Scenario:
    """A simulation with its random numbers drawn: one row per step, and for the loads one more.

    Attributes:
        x0: The true states at the start.
        parameters, disturbances, noise, loads: Steps × parameters, states, sensors and loads, in the user's units.
        setpoints, missing, manual: For each step, the setpoints, the silent sensors and the operator's inputs.
    """

    x0: Array
    parameters: Array
    disturbances: Array
    noise: Array
    setpoints: tuple[Setpoint, ...]
    loads: Array = field(default_factory=lambda: np.zeros((1, 0)))
    missing: tuple[tuple[str, ...], ...] = ()
    manual: tuple[Mapping[str, float | None], ...] = ()

    def between(self, first: int, end: int) -> "Scenario":
        """Those of some steps only. ``x0`` stays.

        Args:
            first, end: The first step, and the one after the last.
        """
        by_step = ("parameters", "disturbances", "noise", "setpoints", "missing", "manual")
        return replace(
            self, loads=self.loads[first : end + 1], **{name: getattr(self, name)[first:end] for name in by_step}
        )


@dataclass(frozen=True, eq=False)
class Simulation:
    """The ``simulation`` section of a case. Vectors are given in order or by name, in absolute units.

    Args:
        x0: The true states at the start. A plant of transfer functions starts at rest, and has none.
        true_parameters: θ* at the start, or one row per step.
        steps: The length of the run.
        seed: Decides every random draw.
        setpoints: By step, the setpoints by name that hold from then on: ``{10: {"h1": 14}}``.
        disturbance, noise: ``"uniform"`` within the plant's bounds, ``"extreme"`` (on them, with random
            signs), ``"none"``, a constant vector, or one row per step.
        drift: ``"random"`` within the plant's drift rate and parameter set, ``"none"``, or final values,
            which θ* approaches in a straight line as fast as that rate allows.
        loads: By step, the values by name toward which loads move at their rates. Those of step 0 are where they
            start. Or one row per step.
        missing: By step, the sensors that give nothing from then on: a list, or ``"all"``.
        manual: By step, the inputs that the operator holds from then on, with their values; None leaves one where it
            is.
        updates: By step, changes such as ``{"limits": {"h1": [0, 14]}, "controller": {"horizon": 15}}``. One that is
            refused from the plant's state is tried again after 5, 10, 20, … steps.
        preview: How many samples ahead the controller is told of setpoints and measured loads.

    Raises:
        InputError: A field is malformed. The message names it and the cure.

    >>> Simulation(x0=[0.0], steps=100, setpoints={10: {"level": 2}}, missing={40: "all", 43: []}).missing
    {40: 'all', 43: ()}
    """

    x0: Any = None
    true_parameters: Any = None
    steps: int = 50
    seed: int = 0
    setpoints: Mapping[int, Setpoint] = field(default_factory=dict)
    disturbance: Any = "uniform"
    noise: Any = "uniform"
    drift: Any = "random"
    loads: Any = field(default_factory=dict)
    missing: Mapping[int, Any] = field(default_factory=dict)
    manual: Mapping[int, Mapping[str, float | None]] = field(default_factory=dict)
    updates: Mapping[int, Mapping[str, Any]] = field(default_factory=dict)
    preview: int = 0

    def __post_init__(self) -> None:
        for name, known in _WORDS.items():
            word = getattr(self, name)
            if isinstance(word, str) and word not in known:
                raise InputError(f"simulation.{name}", f"{word!r} is unknown; {suggest(word, known)}")
        for name in schedules.EVENTS:
            schedules.check_length(getattr(self, name), name)
        settle(
            self,
            steps=whole_number(self.steps, "simulation.steps", 1, MAX_STEPS),
            seed=whole_number(self.seed, "simulation.seed", 0, 2**64),
            setpoints=schedules.values_by_step(self.setpoints, "setpoints"),
            loads=schedules.values_by_step(self.loads, "loads") if isinstance(self.loads, Mapping) else self.loads,
            missing={
                step: schedules.silent_sensors(entry, f"simulation.missing.{step}")
                for step, entry in schedules.by_step(self.missing, "missing").items()
            },
            manual=schedules.values_by_step(self.manual, "manual", may_be_none=True),
            updates=schedules.by_step(self.updates, "updates"),
            preview=whole_number(self.preview, "simulation.preview", 0, MAX_HORIZON),
        )

    def start(self, plant: AnyPlant) -> Array:
        """``x0`` in the order of the states.

        Args:
            plant: The plant that is simulated.
        """
        return plant.initial_state(self.x0)

    def first_reading(self, plant: AnyPlant) -> tuple[Array, dict[str, float]]:
        """What the sensors read at the start without noise, and the measured loads there.

        Args:
            plant: The plant that is simulated.
        """
        scenario = self.draw(plant, 1)
        loads = {
            name: float(d)
            for (name, load), d in zip(plant.loads.items(), scenario.loads[0], strict=True)
            if load.measured
        }
        return plant.sensor_rows @ plant.process(scenario.x0, scenario.parameters, scenario.loads).start, loads

    def check(self, plant: AnyPlant) -> list[str]:
        """Raise where this does not fit a plant, and list where it breaks the plant's stated bounds.

        Args:
            plant: The plant that is simulated.
        """
        x0 = self.start(plant)
        if not plant.states and _holds_values(self.disturbance):
            cure = "state a load under plant.loads, and move it with simulation.loads"
            raise InputError("simulation.disturbance", f"acts on states, and a transfer matrix has none; {cure}")
        schedules.require_known(self._missing(plant), "missing", self._instruments(plant), "sensor")
        schedules.require_known(self.manual, "manual", plant.inputs, "input")
        for step, setpoint in self.setpoints.items():
            for name in setpoint:
                plant.signal(name, f"simulation.setpoints.{step}.{name}")
        broken = schedules.load_cautions(self.loads, plant, self.steps)
        thetas, final = self._given_parameters(plant, self.steps), self._final_parameters(plant)
        if not all(map(plant.parameter_set.contains, np.unique(thetas, axis=0))):
            broken.append(f"simulation.true_parameters lies outside {plant.ranges_field}")
        if final is not None and not plant.parameter_set.contains(final):
            broken.append(f"simulation.drift leads outside {plant.ranges_field}")
        if (np.abs(np.diff(thetas, axis=0)) > plant.drift + ZERO * plant.parameter_set.scale).any():
            how = "faster than plant.drift" if plant.states else "in time, which a transfer matrix does not allow for"
            broken.append(f"simulation.true_parameters changes {how}")
        # Model error allows more than the disturbance bound, by an amount that only the run shows.
        away = plant.x_operating + 1, plant.u_operating + 1, load_nominals(plant.loads) + 1
        grows = plant.disturbance_bound(*away) > plant.disturbance
        bounds = {"disturbance": np.where(grows, np.inf, plant.disturbance), "noise": plant.noise}
        for name, bound in bounds.items():
            if not isinstance(getattr(self, name), str):
                rows = self._rows(name, _bearers(name, plant), self.steps, 0.0)
                if (np.abs(rows) > bound * (1 + ZERO)).any():
                    broken.append(f"simulation.{name} is larger than plant.{name}")
        broken += plant.start_cautions(x0, thetas[0], schedules.load_course(self.loads, plant, 1)[0])
        return [f"{fact}, so no limit is guaranteed" for fact in broken]

    def draw(self, plant: AnyPlant, steps: int | None = None) -> Scenario:
        """Draw a run. The seed alone decides it, and a longer run begins like a shorter one.

        Args:
            plant: The plant that is simulated.
            steps: In place of the simulation's own.
        """
        steps = self.steps if steps is None else whole_number(steps, "steps", 1, MAX_STEPS)
        streams = np.random.default_rng(self.seed).spawn(3)
        return Scenario(
            self.start(plant),
            self._parameters(plant, steps, streams[0]),
            self._signal("disturbance", plant, steps, streams[1]),
            self._signal("noise", plant, steps, streams[2]),
            schedules.held(self.setpoints, steps, {}),
            schedules.load_course(self.loads, plant, steps),
            schedules.held(self._missing(plant), steps, ()),
            schedules.held(self.manual, steps, {}),
        )

    def _instruments(self, plant: AnyPlant) -> tuple[str, ...]:
        return (*plant.sensors, *(name for name, load in plant.loads.items() if load.measured))

    def _missing(self, plant: AnyPlant) -> dict[int, tuple[str, ...]]:
        return {step: self._instruments(plant) if entry == "all" else entry for step, entry in self.missing.items()}

    def _rows(self, name: str, names: Any, steps: int, default: float | None = None) -> Array:
        """One row per step if a sequence was recorded, or else a single row."""
        value, where = getattr(self, name), f"simulation.{name}"
        if hasattr(value, "keys") or (rows := as_array(value, where)).ndim < 2:
            return by_name(value, names, where, default)[None]
        if len(rows) < steps:
            raise InputError(where, f"has {len(rows)} rows for {steps} steps; give one row per step")
        return as_array(rows, where, (len(rows), len(names)), f"(steps × {', '.join(names)})")[:steps]

    def _signal(self, name: str, plant: AnyPlant, steps: int, random: np.random.Generator) -> Array:
        kind, shape = getattr(self, name), (steps, len(_bearers(name, plant)))
        if not isinstance(kind, str):
            return np.broadcast_to(self._rows(name, _bearers(name, plant), steps, 0.0), shape)
        if kind == "none":
            return np.zeros(shape)
        unit = random.uniform(-1, 1, shape)
        return getattr(plant, name) * (np.copysign(1.0, unit) if kind == "extreme" else unit) + 0.0

    def _given_parameters(self, plant: AnyPlant, steps: int) -> Array:
        names, given = tuple(plant.parameters), {} if self.true_parameters is None else self.true_parameters
        if plant.default_parameters and isinstance(given, Mapping):
            return by_name({**plant.default_parameters, **given}, names, "simulation.true_parameters")[None]
        if self.true_parameters is not None:
            return self._rows("true_parameters", names, steps)
        if names:
            raise InputError("simulation.true_parameters", f"is missing; give values for {', '.join(names)}")
        return np.zeros((1, 0))

    def _final_parameters(self, plant: AnyPlant) -> Array | None:
        if isinstance(self.drift, str):
            return None
        names, given = tuple(plant.parameters), self._given_parameters(plant, self.steps)
        if not names and _holds_values(self.drift):
            raise InputError("simulation.drift", "has nothing to move, since no parameter is uncertain; remove it")
        if len(given) > 1:
            raise InputError("simulation.drift", "conflicts with a row of true_parameters per step; remove it")
        start = dict(zip(names, given[0], strict=True))
        values = {**start, **self.drift} if isinstance(self.drift, Mapping) else self.drift
        final = by_name(values, names, "simulation.drift")
        for name, moves, rate in zip(names, final != given[0], plant.drift, strict=True):
            if moves and rate == 0:
                cure = "give one under plant.drift" if plant.states else _NO_DRIFT
                raise InputError("simulation.drift", f"{name} has no rate; {cure}")
        return final

    def _parameters(self, plant: AnyPlant, steps: int, random: np.random.Generator) -> Array:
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


def _holds_values(given: Any) -> bool:
    """Whether a field holds more than a word or nothing."""
    return not isinstance(given, str) and bool(len(given) if hasattr(given, "keys") else np.array(given, object).size)


def _bearers(name: str, plant: AnyPlant) -> Any:
    """Whose ``noise`` or ``disturbance`` it is."""
    return plant.sensors if name == "noise" else plant.states
