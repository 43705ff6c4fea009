"""The long campaigns. Run them with ``python -m benchmarks.safety [PART ...]``; they use every core."""

import sys
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed

from ampc_pyomo import Case, Controller, DesignError, ParameterSet, load_case, simulate, verify
from ampc_pyomo.design.gain import synthesise_gain
from ampc_pyomo.design.parameter_cover import ParameterCover
from ampc_pyomo.plant.scaled import scale_plant
from ampc_pyomo.solvers.profile import Solvers
from models.random_plants import featured_case, random_case

PROFILES = ("highs", "clarabel", "piqp", "daqp", "osqp", "ipopt")
COLUMNS = (
    "runs",
    "steps",
    "violation",
    "lost_feasibility",
    "lost_parameters",
    "failed_runs",
    "failed_checks",
    "fallbacks",
)


def in_parallel(work, items) -> list:
    return Parallel(n_jobs=-1, batch_size=1)(delayed(work)(*item) for item in items)


def verified(case: Case, method: str, runs: int, seed: int = 0) -> Counter:
    try:
        controller = case.controller(method)
    except DesignError:
        return Counter(refused=1)
    counts = Counter(verify(case, controller, runs=runs, seed=seed, jobs=1).counts(), plants=1)
    if counts["failed_runs"] or counts["failed_checks"] or counts["fallbacks"]:
        print(f"{case.name}, {method}, seed {seed}: {+counts}", file=sys.stderr)
    return counts


def closed_loops() -> Iterator[str]:
    """``verify`` on the bundled cases and on random plants."""
    bundled = [load_case(name) for name in ("zhang_shi", "cooled_vessel", "lorenzen", "quadruple_tank")]
    published = {"zhang_shi": 120, "zhang_shi_simplified": 300, "fleming": 300}
    groups = {
        "Bundled cases, `adaptive`": [(case, "adaptive", 600, seed) for case in bundled for seed in (0, 1)],
        "Two of them, Zhang & Shi's and Fleming's": [(c, *entry) for entry in published.items() for c in bundled[:2]],
        "Random plants": [(random_case(seed), "adaptive", 13) for seed in range(140)],
        "Random plants with features": [(featured_case(seed), "adaptive", 13) for seed in range(180)],
    }
    yield "| Cases | Designs | Refused | " + " | ".join(COLUMNS) + " |"
    yield "|---" * (3 + len(COLUMNS)) + "|"
    for name, items in groups.items():
        counts = sum(in_parallel(verified, items), Counter())
        yield f"| {name} | " + " | ".join(f"{counts[key]:,}" for key in ("plants", "refused", *COLUMNS)) + " |"


def designed(case: Case) -> tuple[bool, bool, float]:
    """Whether a quadratically stabilising gain exists, whether the design succeeds, and in how many seconds."""
    plant = scale_plant(case.plant, case.limits, *case.settings.matrices(case.plant)[:2])
    family = plant.family(ParameterCover(plant, plant.prior.polytope, "qhull", needs_vertices=True).vertices)
    try:
        synthesise_gain(family, plant.Q, plant.R, Solvers())
    except DesignError:
        return False, False, 0.0
    started = time.perf_counter()
    try:
        Controller(case.plant, case.limits, case.settings)
    except DesignError as error:
        print(f"{case.name}: {error}", file=sys.stderr)
        return True, False, time.perf_counter() - started
    return True, True, time.perf_counter() - started


def design_share() -> Iterator[str]:
    """How often the automatic design succeeds, among plants that are quadratically stabilisable."""
    yield "| Plants | Drawn | Stabilisable | Designed | Share | Seconds, median / worst |"
    yield "|---" * 6 + "|"
    groups = {
        "As drawn, disturbed": [random_case(seed) for seed in range(200)],
        "Four times the uncertainty, undisturbed": [random_case(s, disturbed=False, spread=4) for s in range(100)],
    }
    for name, cases in groups.items():
        possible, done, seconds = np.transpose(in_parallel(designed, zip(cases)))
        times = f"{np.median(seconds[possible > 0]):.2g} / {seconds.max():.2g}"
        counts = f"{len(cases)} | {possible.sum():.0f} | {done.sum():.0f}"
        yield f"| {name} | {counts} | {done.sum() / possible.sum():.1%} | {times} |"


def lorenzen_runs(seeds: range) -> Counter:
    case = load_case("lorenzen")
    controller, counts = case.controller("lorenzen"), Counter()
    for seed in seeds:
        run = simulate(replace(case, simulation=replace(case.simulation, seed=seed, disturbance="extreme")), controller)
        counts.update(run.statuses)
        counts.update(runs=1, violations=run.max_violation > 0, lost=not run.parameters_kept, stopped=bool(run.error))
    return counts


def lorenzen() -> Iterator[str]:
    """Lorenzen's method on its own example, with disturbances at their extremes."""
    total = Counter()
    for counts in in_parallel(lorenzen_runs, [(range(start, start + 25),) for start in range(0, 100, 25)]):
        total.update(counts)
    yield ", ".join(f"{name}: {count}" for name, count in total.items())


def first_moves(radius: float, profile: str) -> tuple[list[float], float]:
    case = load_case("zhang_shi")
    cost = simulate(case, case.controller(solver=profile)).total_cost if radius == 1 else np.nan
    plant = replace(case.plant, parameter_set=ParameterSet.ball(radius, 2))
    controller, moves = replace(case, plant=plant, simulation=None).controller(solver=profile), []
    for x in np.random.default_rng(0).uniform(-17, 17, (200, 2)):
        moves.append(controller.solve(x).u[0] if controller.covers(x) else np.nan)
    return moves, cost


def solvers() -> Iterator[str]:
    """The six profiles on the paper's example: the closed loop, and 200 random states for three parameter sets."""
    for radius in 1.0, 1e-7, 0.0:
        moves, costs = map(np.array, zip(*in_parallel(first_moves, [(radius, p) for p in PROFILES]), strict=True))
        disputed = (np.isnan(moves) != np.isnan(moves[0])).any(axis=0).sum()
        yield (
            f"Radius {radius:g}: {np.isfinite(moves[0]).sum()} states feasible, {disputed} disputed; "
            f"first moves differ by at most {np.nanmax(np.ptp(moves, axis=0)):.1e}"
            + (f"; total costs by {np.ptp(costs) / costs[0]:.1e} relative" if radius == 1 else "")
        )


PARTS = {"closed-loops": closed_loops, "design": design_share, "lorenzen": lorenzen, "solvers": solvers}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(PARTS):
        raise SystemExit(f"unknown part {unknown.pop()}; choose from {', '.join(PARTS)}")
    for part in sys.argv[1:] or PARTS:
        for line in PARTS[part]():
            print(line, flush=True)
        print()
