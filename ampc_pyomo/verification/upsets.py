"""One run's disturbances and sensor noise, which may answer to what the plant does."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.cases.case import Case
from ampc_pyomo.cases.scenario import Simulation
from ampc_pyomo.control.controller import Controller, Move
from ampc_pyomo.simulation.closed_loop import simulate
from ampc_pyomo.simulation.result import Result

KINDS = ("uniform", "extreme", "pushing")


class Upsets:
    """Draws within the stated bounds, model error included.

    ``uniform`` draws lie anywhere within them and ``extreme`` ones on them, with random signs. ``pushing``
    disturbances drive the plant toward the hard limit that the fewest of them would reach, while the noise
    makes that limit look further away.
    """

    def __init__(self, case: Case, controller: Controller, kind: str, steps: int, random: np.random.Generator) -> None:
        self._case, self._controller, self._pushing = case, controller, kind == "pushing"
        plant, scaled = case.plant, controller.scaled
        draws = random.uniform(-1, 1, (2, steps + 1, len(plant.states)))
        self._disturbance, self._noise = draws if kind == "uniform" else np.copysign(1.0, draws)
        self._rows = rows = case.limits.rows(plant)
        self._normals = rows.state * (rows.penalty == 0)[:, None]
        if not self._normals.any():  # only inputs are limited, and the feedback carries a push to them
            gain = (scaled.input_size[:, None] * controller.design.K / scaled.state_size)[:, : len(plant.states)]
            self._normals = rows.input @ gain * (rows.penalty == 0)[:, None]

    def run(self, simulation: Simulation) -> Result:
        """Simulate, with ``x0`` as the first measurement, so that noise cannot make a feasible start infeasible."""
        plant = self._case.plant
        if self._pushing:
            self._aim(simulation.x0, plant.u_operating, plant.disturbance, 0)
        case = replace(self._case, simulation=replace(simulation, x0=simulation.x0 - plant.noise * self._noise[0]))
        matrix = plant.transitions(simulation.draw(plant).parameters)

        def disturbance(x: Array, u: Array, k: int) -> Array:
            deviation = np.concatenate([x, u]) - plant.operating_point
            bound = plant.disturbance + plant.model_error @ np.abs(deviation)
            if self._pushing:
                self._aim(plant.x_operating + matrix(k) @ np.append(deviation, 1.0), u, bound, k + 1)
            return bound * self._disturbance[k + 1]

        sensed = _Sensed(self._controller, plant.noise, self._noise)
        try:
            result = simulate(case, cast(Controller, sensed), disturbance=disturbance)
        except Exception as error:
            result = crashed(error)
        return replace(result, scenario=replace(result.scenario, noise=plant.noise * self._noise[:-1] + 0.0))

    def _aim(self, x: Array, u: Array, bound: Array, k: int) -> None:
        """Set the signs of the disturbance that leads to state k, which would else be x, and of that state's noise."""
        reach = np.abs(self._normals) @ (bound + self._case.plant.noise)
        if len(movable := np.flatnonzero(reach)):
            nearness = self._rows.excess(x, u, u)[movable] / reach[movable]
            signs = np.sign(self._normals[movable[nearness.argmax()]])
            self._disturbance[k] = np.where(signs, signs, self._disturbance[k])
            self._noise[k] = np.where(signs, -signs, self._noise[k])


def crashed(error: Exception) -> Result:
    """The finished steps of a run that the controller ended with a foreign exception."""
    if not hasattr(error, "result"):
        raise error
    return error.result


class _Sensed:
    """The controller behind sensors whose errors, ``bound`` times a row of ``shares``, are chosen as the run goes."""

    def __init__(self, controller: Controller, bound: Array, shares: Array) -> None:
        self._controller, self._errors = controller, (bound * row for row in shares)

    def step(self, x: Array, setpoint: Mapping[str, float] | None) -> Move:
        return self._controller.step(x + next(self._errors), setpoint)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._controller, name)
