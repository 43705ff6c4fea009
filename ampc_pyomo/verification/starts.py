"""Finding starts that the plant's statement allows, and from which problem P is feasible."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.cases.case import Case
from ampc_pyomo.control.controller import Controller
from ampc_pyomo.errors import ContradictionError, InputError, SolverError
from ampc_pyomo.plant.description import AnyPlant
from ampc_pyomo.plant.loads import load_nominals, load_ranges
from ampc_pyomo.plant.parameter_draws import draw_parameters
from ampc_pyomo.verification.rest import at_rest
from ampc_pyomo.verification.sizes import typical_sizes

_BISECTIONS = 12  # an edge is found to 1/4096 of the way to the limits
_BISECTIONS_ALONE = 8  # where each run needs a search of its own
_FARTHEST = 50.0  # typical sizes, where no limit ends a ray: a one-sided limit can make a size far too small
_DIRECTIONS, _SHORTEST = 20, 1e-3  # from an anchor on a limit, many directions lead straight out


@dataclass(frozen=True, eq=False)
class Start:
    """The states and the loads at step 0. If the solver failed on the way there, the edge may lie further out."""

    state: Array
    loads: Array
    in_doubt: bool = False


def is_read_whole(plant: AnyPlant) -> bool:
    """Whether the first reading is all that there is to a start, so that runs can share the search for one."""
    return plant.sensors == tuple(plant.states) and not plant.loads and not getattr(plant, "start_bounds", None)


def find_anchor(case: Case, controller: Controller) -> Start | None:
    """A start to search from: the operating point, or else the case's own. Only ``look_ahead`` can do without a
    feasible one.
    """
    plant = case.plant
    theta = draw_parameters(plant.parameter_set, np.random.default_rng(0), vertex=False)
    search = StartSearch(case, controller, theta, np.zeros(len(plant.sensors)))
    anchors = list(_anchors(case))
    otherwise = anchors[-1] if controller.promise.kind == "look_ahead" else None
    return next((anchor for anchor in anchors if search.is_feasible(anchor)), otherwise)


def find_edge(case: Case, controller: Controller, anchor: Start, random: np.random.Generator) -> Start:
    """The last feasible reading along a random ray from the anchor, where every state is read."""
    ray = _ray(case, typical_sizes(controller), anchor.state, random)
    share, in_doubt = _furthest(lambda share: _covers(controller, anchor.state + share * ray, {}), _BISECTIONS)
    return Start(anchor.state + share * ray, anchor.loads, in_doubt)


class StartSearch:
    """True starts of the plant with the parameters ``theta``, whose first reading is off by ``error``."""

    def __init__(self, case: Case, controller: Controller, theta: Array, error: Array) -> None:
        self._case, self._controller, self._theta, self._error = case, controller, theta, error
        self._sizes = typical_sizes(controller)
        self._push = np.zeros(len(case.plant.states))

    def draw(self, anchor: Start, on_edge: bool, random: np.random.Generator) -> Start | None:
        """What no sensor shows goes as far toward a draw as is feasible; from there the rest follows a random ray.

        On the edge, that draw is a corner of ``start_bounds``, of the loads' ranges, and of the disturbance under
        which the plant has come to rest. None if not even the anchor is feasible.
        """
        plant = self._case.plant
        bounded, ranges = _start_ranges(plant)
        ranges = np.vstack([ranges, load_ranges(plant.loads), np.outer(plant.disturbance, [-1, 1])])
        shares = random.random(len(ranges))
        drawn = ranges[:, 0] + (shares.round() if on_edge else shares) * np.ptp(ranges, axis=1)
        hidden, loads, push = np.split(drawn.clip(*ranges.T), np.cumsum([bounded.sum(), len(plant.loads)]))
        state = anchor.state.copy()
        state[bounded] = hidden

        def toward(share: float) -> Start:
            self._push = share * push
            return Start(_between(anchor.state, state, share), _between(anchor.loads, loads, share))

        share, in_doubt = _furthest(lambda share: self.is_feasible(toward(share)), _BISECTIONS_ALONE)
        near = toward(share)
        if not share and not self.is_feasible(near):
            return self._settled(near) if self._controller.promise.kind == "look_ahead" else None
        ray = _ray(self._case, self._sizes, near.state, random, ~bounded)

        def along(share: float) -> Start:
            return replace(near, state=near.state + share * ray)

        share, doubted = _furthest(lambda share: self.is_feasible(along(share)), _BISECTIONS_ALONE)
        if not on_edge and self.is_feasible(along(inside := share * random.random())):
            share = inside
        return self._settled(replace(along(share), in_doubt=on_edge and (in_doubt or doubted)))

    def is_feasible(self, start: Start) -> bool | None:
        """None if the solver cannot tell."""
        plant = self._case.plant
        if is_read_whole(plant):
            return _covers(self._controller, start.state + self._error, {})
        if (settled := self._settled(start)) is None:
            return False
        true = plant.process(settled.state, self._theta[None], np.array([start.loads] * 2)).start
        told = {name: d for (name, load), d in zip(plant.loads.items(), start.loads, strict=True) if load.measured}
        return _covers(self._controller, plant.sensor_rows @ true + self._error, told)

    def _settled(self, start: Start) -> Start | None:
        state = at_rest(self._case.plant, start.state, self._theta, start.loads, self._push, self._sizes)
        return None if state is None else replace(start, state=state)


def _anchors(case: Case) -> Iterator[Start]:
    plant = case.plant
    (bounded, ranges), state = _start_ranges(plant), plant.x_operating[: len(plant.states)].copy()
    state[bounded] = state[bounded].clip(*ranges.T)
    yield Start(state, load_nominals(plant.loads).clip(*load_ranges(plant.loads).T))
    if case.simulation is not None:
        own = case.simulation.draw(plant, 1)
        yield Start(own.x0, own.loads[0].clip(*load_ranges(plant.loads).T))


def _start_ranges(plant: AnyPlant) -> tuple[np.ndarray, Array]:
    """Which states ``start_bounds`` names, and a row (low, high) for each of those."""
    stated = getattr(plant, "start_bounds", {})
    ranges = np.reshape([stated[name] for name in plant.states if name in stated], (-1, 2))
    return np.array([name in stated for name in plant.states], dtype=bool), ranges


def _between(one: Array, other: Array, share: float) -> Array:
    return (one + share * (other - one)).clip(np.minimum(one, other), np.maximum(one, other))


def _ray(case: Case, sizes: Array, x: Array, random: np.random.Generator, free: np.ndarray | bool = True) -> Array:
    """A random way for the free states, from x to the nearest hard limit less the noise on it."""
    plant, n, rows = case.plant, len(x), case.limits.rows(case.plant)
    if not n or not np.any(free):
        return np.zeros(n)
    on_states = (rows.penalty == 0) & ~rows.input.any(axis=1) & ~rows.state[:, n:].any(axis=1)
    F, noise = rows.state[on_states, :n], dict(zip(plant.sensors, plant.noise, strict=True))
    room = np.maximum(rows.bound[on_states] - F @ x - np.abs(F) @ [noise.get(name, 0.0) for name in plant.states], 0.0)
    for direction in random.normal(size=(_DIRECTIONS, n)) * free:
        direction *= sizes[:n] / np.abs(direction).max()
        approach = F @ direction
        length = (room[approach > 0] / approach[approach > 0]).min(initial=_FARTHEST)
        if length > _SHORTEST:
            break
    return (1 - 2.0**-_BISECTIONS) * length * direction  # a little short, so that rounding cannot put it beyond


def _furthest(is_feasible: Callable[[float], bool | None], bisections: int) -> tuple[float, bool]:
    """The largest share up to 1 that was found feasible, or else 0; and whether the solver failed on the way."""
    verdicts, near, far = [is_feasible(1.0)], 0.0, 1.0
    if verdicts[0]:
        return far, False
    for _ in range(bisections):
        middle = (near + far) / 2
        verdicts.append(is_feasible(middle))
        near, far = (middle, far) if verdicts[-1] else (near, middle)
    return near, None in verdicts


def _covers(controller: Controller, reading: Array, loads: dict[str, float]) -> bool | None:
    try:
        return controller.covers(reading, loads) if loads else controller.covers(reading)
    except ContradictionError:
        return True  # the plant's statement allows this start, so the run is made and reports the fault
    except SolverError:
        return None
    except InputError as error:
        if error.field != "reading":
            raise
        return None  # no states were found for it
