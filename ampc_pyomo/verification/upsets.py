"""One run's disturbances and sensor noise, which may answer to what the plant does."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.cases.case import Case
from ampc_pyomo.cases.scenario import Simulation
from ampc_pyomo.control.controller import Controller, Move
from ampc_pyomo.errors import SolverError
from ampc_pyomo.plant.description import Process
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.simulation.closed_loop import simulate
from ampc_pyomo.simulation.result import Result
from ampc_pyomo.verification.sizes import typical_sizes
from ampc_pyomo.verification.starts import is_read_whole

KINDS = ("uniform", "extreme", "pushing")
_PROBE, _FELT = 1e-4, 1e-6  # in typical sizes: the step of a difference quotient, and the least slope that counts


class Upsets:
    """Draws within the stated bounds, model error included.

    ``uniform`` draws lie anywhere within them and ``extreme`` ones on them, with random signs. ``pushing``
    disturbances drive the plant toward the hard limit that the fewest of them would reach, while the noise
    makes that limit look further away.
    """

    def __init__(self, case: Case, controller: Controller, kind: str, steps: int, random: np.random.Generator) -> None:
        self._case, self._controller, self._pushing = case, controller, kind == "pushing"
        plant, n = case.plant, len(case.plant.states)
        draws = (random.uniform(-1, 1, (steps + 1, len(names))) for names in (plant.states, plant.sensors))
        self._disturbance, self._noise = (draw if kind == "uniform" else np.copysign(1.0, draw) for draw in draws)
        self._rows = rows = case.limits.rows(plant)
        self._normals = rows.state * (rows.penalty == 0)[:, None]  # a row for each limit, on the variables
        if not self._normals.any() and isinstance(plant, Plant):
            # Only inputs are limited, and the feedback carries a push to them.
            sizes = typical_sizes(controller)
            gain = sizes[n:, None] * controller.design.K[:, :n] / sizes[:n]
            self._normals = rows.input @ gain * (rows.penalty == 0)[:, None]

    @property
    def first_error(self) -> Array:
        """Of the first reading, unless every state is read."""
        return self._case.plant.noise * self._noise[0]

    def run(self, simulation: Simulation) -> Result:
        """Simulate. Where every state is read, ``x0`` is the first reading, so that noise leaves it feasible."""
        plant, scenario = self._case.plant, simulation.draw(self._case.plant)
        undisturbed = plant.process(scenario.x0, scenario.parameters, scenario.loads)
        if self._pushing and plant.states and not (isinstance(plant, Plant) and is_read_whole(plant)):
            self._reach_upstream(undisturbed)
        if is_read_whole(plant):
            if self._pushing:
                self._aim(undisturbed.start, plant.u_operating, plant.disturbance, 0)
            simulation = replace(simulation, x0=scenario.x0 - self.first_error)

        def disturbance(x: Array, u: Array, k: int) -> Array:
            bound = plant.disturbance_bound(x, u, scenario.loads[k])
            if self._pushing:
                self._aim(undisturbed.advance(k, x, u, 0 * bound), u, bound, k + 1)
            return bound * self._disturbance[k + 1]

        sensed = _Sensed(self._controller, (plant.noise * row for row in self._noise))
        try:
            result = simulate(
                replace(self._case, simulation=simulation), cast(Controller, sensed), disturbance=disturbance
            )
        except Exception as error:
            result = crashed(error)
        return replace(result, scenario=replace(result.scenario, noise=plant.noise * self._noise[:-1] + 0.0))

    def _reach_upstream(self, process: Process) -> None:
        """Give each state that a limit does not name the slope with which it first acts on that limit."""
        plant, start, n = self._case.plant, process.start, len(self._case.plant.states)
        sizes = typical_sizes(self._controller)[: len(start)]
        probes = start + _PROBE * sizes * np.eye(n + 1, len(start), k=-1)
        with suppress(SolverError):
            ends = np.array([process.advance(0, probe, plant.u_operating, np.zeros(n)) for probe in probes]) / sizes
            slopes = np.pad((ends[1:] - ends[0]).T / _PROBE, ((0, 0), (0, len(start) - n)))
            normals = later = self._normals * sizes
            for _ in range(n):
                later = later @ slopes
                felt = np.abs(later) > _FELT * np.abs(normals).max(axis=1, keepdims=True)
                normals = np.where((normals == 0) & felt, later, normals)
            self._normals = normals / sizes

    def _aim(self, x: Array, u: Array, bound: Array, k: int) -> None:
        """Set the signs of the disturbance that leads to step k, which would else be at x, and of that step's noise."""
        plant = self._case.plant
        pushed, sensed = self._normals[:, : len(bound)], self._normals @ plant.sensor_rows.T
        reach = np.abs(pushed) @ bound + np.abs(sensed) @ (plant.noise / (plant.sensor_rows**2).sum(axis=1))
        if len(movable := np.flatnonzero(reach)):
            nearest = movable[(self._rows.excess(x, u, u)[movable] / reach[movable]).argmax()]
            self._disturbance[k] = np.where(pushed[nearest], np.sign(pushed[nearest]), self._disturbance[k])
            self._noise[k] = np.where(sensed[nearest], -np.sign(sensed[nearest]), self._noise[k])


def crashed(error: Exception) -> Result:
    """The finished steps of a run that the controller ended with a foreign exception."""
    if not hasattr(error, "result"):
        raise error
    return error.result


class _Sensed:
    """The controller behind sensors whose errors are chosen as the run goes."""

    def __init__(self, controller: Controller, errors: Iterator[Array]) -> None:
        self._controller, self._errors = controller, errors

    def step(self, x: Any, **told: Any) -> Move:
        pairs = zip(x, next(self._errors), strict=True)
        return self._controller.step([None if value is None else value + error for value, error in pairs], **told)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._controller, name)
