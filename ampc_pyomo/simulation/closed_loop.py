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
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.simulation.result import Result

if TYPE_CHECKING:
    from ampc_pyomo.control.controller import Controller, Move

# (x, u, step) -> a vector with one entry per state. x is the true state and u the input after its delay.
StateFunction = Callable[[Array, Array, int], ArrayLike]


def simulate(
    case: Case,
    controller: "Controller | None" = None,
    *,
    plant: StateFunction | None = None,
    disturbance: StateFunction | None = None,
    steps: int | None = None,
    on_step: Callable[[int, "Move"], Any] | None = None,
) -> Result:
    """Run the case's simulation in closed loop.

    An :class:`AmpcError` ends the run and becomes the result's ``error``. Any other exception, Ctrl-C
    included, is raised with the finished steps attached as its ``result``.

    Args:
        controller: By default the case's own. One that is given is reset first.
        plant: ``(x, u, step) -> next x`` in absolute units, in place of the linear plant. It gets the input
            after its delay, and the simulation's disturbance is added to what it returns.
        disturbance: ``(x, u, step) -> w``, in place of the drawn disturbance.
        steps: Replaces the simulation's own.
        on_step: Called with the step's number and move once the step is finished.
    """
    scenario = draw_scenario(case, steps)
    if controller is None:
        controller = case.controller()
    else:
        controller.reset()
    if disturbance is not None:
        scenario = replace(scenario, disturbances=np.zeros_like(scenario.noise))
    advance = plant or _linear(case.plant, scenario.parameters)
    delays, channels = np.array(case.plant.delay), np.arange(len(case.plant.inputs))
    queued = delays.max()
    commands = np.tile(case.plant.u_operating, (queued + len(scenario.setpoints), 1))
    x, finished = scenario.x0, list[tuple[Any, ...]]()
    try:
        for k, setpoint in enumerate(scenario.setpoints):
            changed = setpoint != (scenario.setpoints[k - 1] if k else {})
            measured, started = x + scenario.noise[k], time.perf_counter()
            move = controller.step(measured, setpoint=setpoint if changed else None)
            seconds = time.perf_counter() - started
            commands[queued + k] = move.u
            acting = commands[queued + k - delays, channels]
            if disturbance is not None:
                scenario.disturbances[k] = _state(disturbance(x.copy(), acting, k), x, "disturbance")
            x = _state(advance(x.copy(), acting, k), x, "plant") + scenario.disturbances[k]
            if not np.isfinite(x).all():
                raise AmpcError(f"the simulated plant's state is no longer finite after step {k}")
            # One append finishes the step, so an interrupt cannot leave half of one.
            told = (str(move.status), move.reason, move.objective)
            learned = (np.array(controller.estimate), controller.parameter_set)
            finished.append((x, commands[queued + k], *told, *learned, seconds))
            if on_step is not None:
                on_step(k, move)
    except AmpcError as error:
        return _result(case, controller, scenario, finished, error)
    except BaseException as error:
        error.result = _result(case, controller, scenario, finished, error)  # type: ignore[attr-defined]
        raise
    return _result(case, controller, scenario, finished, None)


def draw_scenario(case: Case, steps: int | None = None) -> Scenario:
    """The draws that every run of this case sees."""
    if case.simulation is None:
        where = "simulation" if case.source is None else f"{case.source.path}: simulation"
        raise InputError(where, "is missing; add it, with x0, true_parameters and steps")
    with case.locating():
        return case.simulation.draw(case.plant, steps)


def transitions(plant: Plant, parameters: Array) -> Callable[[int], Array]:
    """Each step's matrix [A B offset], computed only once where θ* is constant."""
    if (parameters == parameters[0]).all():
        constant = plant.transition(parameters[0])
        return lambda _: constant
    return lambda k: plant.transition(parameters[k])


def _linear(plant: Plant, parameters: Array) -> StateFunction:
    matrix, rest, x_rest = (
        transitions(plant, parameters),
        np.append(plant.operating_point, 0),
        plant.x_operating,
    )
    return lambda x, u, k: x_rest + matrix(k) @ (np.concatenate([x, u, [1.0]]) - rest)


def _state(value: ArrayLike, like: Array, source: str) -> Array:
    vector = np.ravel(np.asarray(value, dtype=float))
    if vector.shape != like.shape:
        raise InputError(source, f"returned {vector.size} numbers; it must return {like.size}, one per state")
    return vector


def _result(
    case: Case,
    controller: "Controller",
    scenario: Scenario,
    finished: list[tuple[Any, ...]],
    error: BaseException | None,
) -> Result:
    states, inputs, statuses, reasons, objectives, estimates, sets, seconds = (
        zip(*finished, strict=True) if finished else [()] * 8
    )
    return Result(
        case,
        controller.method,
        controller.solvers.problem.name,
        scenario,
        np.array([scenario.x0, *states]),
        np.reshape(inputs, (len(finished), len(case.plant.inputs))),
        statuses,
        reasons,
        np.array(objectives, dtype=float),
        np.reshape(estimates, (len(finished), len(case.plant.parameters))),
        sets,
        np.array(seconds),
        error,
    )
