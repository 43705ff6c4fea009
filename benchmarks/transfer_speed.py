"""The speed and memory of controllers on transfer matrices, in CPU time.

python -m benchmarks.transfer_speed [peer] [scale] [long] [--steps 100000]
"""

import argparse
import pickle
import resource
import time
from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from ampc_pyomo import Case, Controller, load_case
from benchmarks.timing import milliseconds, require_agreement
from models.random_transfer_matrices import large_case

_EVERY = 10  # the peer solves every so many steps' problems


def loop(case: Case, controller: Controller, steps: int | None = None) -> Iterator[float]:
    """The case's closed loop, as the CPU time of each whole step. Nothing is recorded."""
    plant, scenario = case.plant, case.simulation.draw(case.plant, steps)
    process = plant.process(scenario.x0, scenario.parameters, scenario.loads)
    y, hard = process.start, case.limits.rows(plant)
    for k, setpoint in enumerate(scenario.setpoints):
        seconds, move = _timed(controller.step, y + scenario.noise[k], setpoint)
        if hard.excess(y, move.u, move.u).max() > 1e-9:
            raise SystemExit(f"step {k} breaks a limit")
        y = process.advance(k, y, move.u, np.zeros(0))
        yield seconds


def against_cvxpy() -> None:
    from benchmarks.peers.dualised_in_cvxpy import Dualised

    case, ours, theirs, peers = load_case("wood_berry_on_limits"), [], {"PIQP": [], "CLARABEL": []}, {}
    controller = case.controller()
    for k, seconds in enumerate(loop(case, controller)):
        ours.append(seconds)
        data, moves = controller._planner.stated, controller._planner.solver.moves
        for solver, times in theirs.items() if k % _EVERY == 0 else ():
            if solver not in peers:
                peers[solver] = Dualised(data)
                peers[solver].pose(data)
                peers[solver].solve(solver)
            peers[solver].pose(data)
            seconds, found = _timed(peers[solver].solve, solver)
            require_agreement(moves[: len(data.last)], found[: len(data.last)], solver)
            times.append(seconds)
    print(f"{case.name}: a step {_spread(ours)}")
    for solver, times in theirs.items():
        print(f"  CVXPY with {solver}, dualised: {_spread(times)}; {np.median(times) / np.median(ours):.3g} times ours")


def at_scale() -> None:
    medians = []
    for case in (large_case(2, 2), large_case(20, 10)):
        seconds, controller = _timed(case.controller)
        steps = list(loop(case, controller))
        medians.append(np.median(steps))
        print(f"{case.name}: design {seconds:.2g} s; a step {_spread(steps)}; the process's peak {_peak()} MB")
    print(f"  {medians[1] / medians[0]:.3g} times slower")


def long_run(steps: int) -> None:
    """The setpoint goes to the limit and back, and the load to and fro, for ever."""
    case = load_case("dead_time")
    setpoints = {k: {"y": -0.5 if k % 200 else 1.0} for k in range(0, steps, 100)}
    loads = {k: {"drift": 0.25 if k % 1000 else -0.25} for k in range(0, steps, 500)}
    case = replace(case, simulation=replace(case.simulation, steps=steps, setpoints=setpoints, loads=loads))
    controller, seconds = case.controller(), np.zeros(steps // 5)
    for k, seconds[k % len(seconds)] in enumerate(loop(case, controller)):
        if (k + 1) % len(seconds) == 0:
            state = f"the controller pickles to {len(pickle.dumps(controller)) // 1000} kB"
            print(f"up to step {k + 1}: {_spread(seconds)}; {state}; the process's peak {_peak()} MB", flush=True)


def _timed(work: Callable, *arguments: object) -> tuple:
    started = time.process_time()
    answer = work(*arguments)
    return time.process_time() - started, answer


def _spread(seconds: list[float] | np.ndarray) -> str:
    return f"{milliseconds(np.median(seconds))} ms, at worst {milliseconds(max(seconds))}"


def _peak() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1000


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", default=["scale", "peer"])
    parser.add_argument("--steps", type=int, default=100_000)
    options = parser.parse_args()
    parts = {"peer": against_cvxpy, "scale": at_scale, "long": lambda: long_run(options.steps)}
    for part in options.parts:
        parts[part]()


if __name__ == "__main__":
    main()
