"""Running a controller against a simulated plant."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ampc_pyomo.arrays import Array
from ampc_pyomo.cases.case import Case
from ampc_pyomo.cases.scenario import Scenario
from ampc_pyomo.errors import AmpcError, InputError
from ampc_pyomo.simulation.operator import Operator
from ampc_pyomo.simulation.record import Record
from ampc_pyomo.simulation.result import Result

if TYPE_CHECKING:
    from ampc_pyomo.control.controller import Controller, Move

# (x, u, step) -> a vector. x is the true plant's variables and u the input after its delay.
StateFunction = Callable[..., ArrayLike]


def simulate(
    case: Case,
    controller: "Controller | None" = None,
    *,
    plant: StateFunction | None = None,
    disturbance: StateFunction | None = None,
    steps: int | None = None,
    on_step: Callable[[int, "Move"], Any] | None = None,
    on_rows: Callable[[dict[str, Any]], Any] | None = None,
) -> Result:
    """Run the case's simulation in closed loop.

    An :class:`AmpcError` ends the run and becomes the result's ``error``. Any other exception, Ctrl-C
    included, is raised with the finished steps attached as its ``result``.

    Args:
        case: It must have a simulation.
        controller: By default the case's own. One that is given is reset first.
        plant: ``(x, u, step) -> next x`` in absolute units, in place of the stated plant. It gets the input
            after its delay, and the simulation's disturbance is added to what it returns. Where the plant has loads,
            their values are a fourth argument.
        disturbance: ``(x, u, step) -> w``, in place of the drawn disturbance.
        steps: Replaces the simulation's own.
        on_step: Called with the step's number and move once the step is finished.
        on_rows: Called about once a second, and at the end, with the new steps as ``Result.columns`` gives them.

    Returns:
        The run, with the figures that judge it.

    Raises:
        InputError: The case has no simulation.
        DesignError: No controller was given, and none was found.

    >>> from ampc_pyomo import load_case
    >>> simulate(load_case("zhang_shi"), steps=5).max_violation
    0.0
    """
    scenario, stated = draw_scenario(case, steps), case.plant
    if controller is None:
        controller = case.controller()
    else:
        controller.reset()
    if disturbance is not None:
        scenario = replace(scenario, disturbances=np.zeros(scenario.disturbances.shape))
    if callable(truth := getattr(plant, "parameters", None)):  # from_pyomo's simulator has a θ* of its own
        scenario = replace(scenario, parameters=np.array([truth(k) for k in range(len(scenario.parameters))]))
    process = stated.process(scenario.x0, scenario.parameters, scenario.loads)
    delays, channels = np.array(stated.delay), np.arange(len(stated.inputs))
    queued = delays.max()
    commands = np.tile(stated.u_operating, (queued + len(scenario.setpoints), 1))
    x, operator = process.start, Operator(case, scenario, controller)
    record = Record(case, controller, scenario, x, operator, on_rows)
    try:
        for k in range(len(scenario.setpoints)):
            reading, told = operator.prepare(k, stated.sensor_rows @ x + scenario.noise[k])
            started = time.perf_counter()
            move = controller.step(reading, **told)
            seconds = time.perf_counter() - started
            commands[queued + k] = move.u
            acting = commands[queued + k - delays, channels]
            if disturbance is not None:
                scenario.disturbances[k] = _vector(disturbance(x.copy(), acting, k), len(stated.states), "disturbance")
            if plant is None:
                x = process.advance(k, x, acting, scenario.disturbances[k])
            else:
                following = plant(x.copy(), acting, k, *([scenario.loads[k].copy()] if stated.loads else []))
                x = _vector(following, len(x), "plant") + np.pad(
                    scenario.disturbances[k], (0, len(x) - len(stated.states))
                )
            if not np.isfinite(x).all():
                raise AmpcError(f"the simulated plant's state is no longer finite after step {k}")
            record.add(move, x, seconds)
            if on_step is not None:
                on_step(k, move)
    except AmpcError as error:
        return record.result(error)
    except BaseException as error:
        error.result = record.result(error)  # type: ignore[attr-defined]
        raise
    return record.result(None)


def draw_scenario(case: Case, steps: int | None = None) -> Scenario:
    """The draws that every run of this case sees."""
    if case.simulation is None:
        where = "simulation" if case.source is None else f"{case.source.path}: simulation"
        needed = "x0, true_parameters and steps" if case.plant.states else "steps and setpoints"
        raise InputError(where, f"is missing; add it, with {needed}")
    with case.locating():
        return case.simulation.draw(case.plant, steps)


def _vector(value: ArrayLike, size: int, source: str) -> Array:
    vector = np.ravel(np.asarray(value, dtype=float))
    if vector.size != size:
        raise InputError(source, f"returned {vector.size} numbers; it must return {size}, one per state")
    return vector
