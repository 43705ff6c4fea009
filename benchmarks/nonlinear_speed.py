"""Whole closed loops on the van de Vusse reactor, beside do-mpc: ``python -m benchmarks.nonlinear_speed``."""

import resource
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from itertools import product

import numpy as np

from ampc_pyomo import Case, load_case
from benchmarks.peers.van_de_vusse_in_do_mpc import DoMpc


def closed_loop(case: Case, truth: np.ndarray, step: Callable) -> tuple[list[float], float, float]:
    """Each step's processor time, the total cost, and the worst excess over a limit on a state."""
    plant, scenario = case.plant, replace(case.simulation, true_parameters=truth).draw(case.plant)
    x, last, weights = scenario.x0, plant.u_operating, case.settings.move_weight(plant)
    low, high = np.transpose([case.limits.bounds[name] for name in plant.states])
    seconds, cost, excess = [], 0.0, 0.0
    for noise, setpoint in zip(scenario.noise, scenario.setpoints, strict=True):
        started = time.process_time()
        u = step(x + noise, dict(setpoint))
        seconds.append(time.process_time() - started)
        cost += (x[plant.states.index("Cb")] - setpoint["Cb"]) ** 2 + (u - last) @ weights @ (u - last)
        x, last = plant.advance(x, u, truth), u
        excess = max(excess, *(x - high), *(low - x))
    return seconds, cost, excess


def main() -> None:
    case = load_case("van_de_vusse")
    truths = [case.plant.parameter_set.center, *map(np.array, product(*case.plant.parameters.values()))]
    ours = case.controller()
    closed_loop(case, truths[0], lambda *told: ours.step(*told).u)  # builds the integrators
    print(f"Peak memory of one loop, before do-mpc is set up: {resource.getrusage(0).ru_maxrss / 1024:.0f} MB\n")
    peers = {"do-mpc, scenario tree": DoMpc(case, tree=True), "do-mpc, nominal": DoMpc(case, tree=False)}
    runs = defaultdict(list)
    for truth in truths:
        ours.reset()
        runs["`adaptive`"].append(closed_loop(case, truth, lambda *told: ours.step(*told).u))
        for name, peer in peers.items():
            peer.reset()
            runs[name].append(closed_loop(case, truth, peer.step))

    print("Costs and violations are for (alpha, beta) =", ", ".join(str(tuple(truth.tolist())) for truth in truths))
    print("\n| Controller | Median / worst step, ms | Ratio of medians | Total costs | Worst violations |")
    print("|---|---|---|---|---|")
    times = {name: 1e3 * np.concatenate([run[0] for run in each]) for name, each in runs.items()}
    for name, each in runs.items():
        median, (costs, excesses) = np.median(times[name]), (", ".join(f"{run[k]:.3g}" for run in each) for k in (1, 2))
        ratio = median / np.median(times["`adaptive`"])
        print(f"| {name} | {median:.3g} / {times[name].max():.0f} | {ratio:.3g} | {costs} | {excesses} |")


if __name__ == "__main__":
    main()
