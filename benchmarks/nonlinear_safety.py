"""Seeded closed loops on the nonlinear models: ``python -m benchmarks.nonlinear_safety [--runs N] [--first K]``.

Each loop draws its parameters (a corner, or anywhere), its noise (extreme, or uniform), its loads and two sets of
setpoints, which reach a tenth of their range past the limits. One loop in five has a gap in its readings.
"""

import argparse
from collections import Counter, defaultdict
from contextlib import suppress
from dataclasses import replace
from functools import cache

import numpy as np

from ampc_pyomo import Case, Controller, InputError, Simulation, SolverError, load_case, simulate
from ampc_pyomo.verification.judge import judge
from case_studies import cstr, evaporator, quadruple_tank, semibatch

STEPS = 30
CASES = [
    lambda: load_case("van_de_vusse"),
    cstr.reactor,
    evaporator.unit,
    lambda: quadruple_tank.tanks(minimum_phase=True),
    lambda: quadruple_tank.tanks(minimum_phase=False),
    semibatch.batch,
    lambda: load_case("fermenter"),
]


@cache
def prepared(index: int) -> tuple[Case, Controller]:
    return (case := CASES[index]()), case.controller()


def drawn(case: Case, number: int) -> Simulation:
    plant, random = case.plant, np.random.default_rng(number)
    shares, (low, high) = random.random(len(plant.parameters)), plant.parameter_set.bounds.T
    theta = low + (shares.round() if random.random() < 0.5 else shares) * (high - low)

    def setpoints() -> dict[str, float]:
        ranges = {name: case.limits.bounds[name] for name in case.simulation.setpoints[0]}
        return {name: a + random.uniform(-0.1, 1.1) * (b - a) for name, (a, b) in ranges.items()}

    gap = int(random.integers(2, STEPS - 5))
    return Simulation(
        case.simulation.x0,
        theta,
        STEPS,
        number,
        setpoints={0: setpoints(), int(random.integers(10, 25)): setpoints()},
        noise=str(random.choice(["uniform", "extreme"])),
        loads={k: {name: random.choice(load.range) for name, load in plant.loads.items()} for k in (1, 15)},
        missing={gap: "all", gap + 3: []} if random.random() < 0.2 else {},
    )


def run_loops(numbers: range, totals: dict[str, Counter]) -> None:
    for number in numbers:
        case, controller = prepared(number % len(CASES))
        result = simulate(replace(case, simulation=drawn(case, number)), controller)
        if isinstance(result.error, InputError):  # every input here is valid, so it counts as a fault
            result = replace(result, error=SolverError(str(result.error)))
        run = judge(result, number, ("case", "drawn", "drawn"), case.plant.sizes)
        counts = {"Loops": 1, "Moves": run.steps, "Relaxed": run.relaxed, "Fallback": run.fallbacks}
        counts |= {
            "Covered breaks": "violation" in run.faults,
            "Steps past a limit otherwise": run.uncovered_violations,
        }
        counts |= {
            "Truth lost": bool({"lost_parameters", "lost_state"} & set(run.faults)),
            "Stopped": bool(result.error),
        }
        for name in (case.name.partition(", UA")[0], "All"):
            totals[name].update({column: int(count) for column, count in counts.items()})
        if run.faults or run.relaxed or result.error:
            print(
                f"loop {number}, {case.name}: {run.relaxed} relaxed, past by {run.max_violation:.3g}",
                run.faults,
                flush=True,
            )


def main(first: int, runs: int) -> None:
    totals: dict[str, Counter] = defaultdict(Counter)
    with suppress(KeyboardInterrupt):  # the table then holds the loops that have finished
        run_loops(range(first, first + runs), totals)
    print(f"\n| Model | {' | '.join(totals['All'])} |\n{'|---' * (1 + len(totals['All']))}|")
    for name in sorted(totals, key="All".__eq__):
        print(f"| {name} | {' | '.join(map(str, totals[name].values()))} |")
    if any(totals["All"][column] for column in ("Covered breaks", "Truth lost", "Stopped")):
        raise SystemExit(1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=504)
    parser.add_argument("--first", type=int, default=0)
    main(**vars(parser.parse_args()))
