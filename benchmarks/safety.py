"""The long campaigns. Run them with ``python -m benchmarks.safety [PART ...]``; they use every core.

``--jobs N`` sets the number of processes, and ``--plants N`` takes only the first N random plants of each group.
"""

import argparse
import signal
import sys
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed, parallel_config

from ampc_pyomo import Case, Controller, DesignError, InfeasibleError, ParameterSet, load_case, simulate, verify
from ampc_pyomo.design.gain import synthesise_gain
from ampc_pyomo.design.parameter_cover import ParameterCover
from ampc_pyomo.plant.scaled import scale_plant
from ampc_pyomo.solvers.profile import Solvers
from benchmarks.safety_reach import least_usage
from models.random_plants import featured_case, random_case, sensed_case

PROFILES = ("highs", "clarabel", "piqp", "daqp", "osqp", "ipopt")
PATIENCE = 40  # CPU seconds
COLUMNS = {
    "plants": "Designs",
    "refused": "Refused",
    "runs": "Closed loops",
    "eventful_runs": "With events",
    "steps": "Steps",
    "covered": "Covered",
    "relaxed": "Relaxed",
    "uncovered_violations": "Breaks not covered",
    "fallbacks": "Fallbacks",
    "failed_checks": "Failed checks",
    "failed_runs": "Failed runs",
}


def in_parallel(work, items) -> list:
    return Parallel(batch_size=1)(delayed(work)(*item) for item in items)


def design_in_time(case: Case, method: str | None = None) -> Controller:
    """A design that takes longer than ``PATIENCE`` counts as refused."""

    def give_up(*_: object) -> None:
        raise KeyboardInterrupt("patience")  # the search survives any ordinary error

    signal.signal(signal.SIGPROF, give_up)
    signal.setitimer(signal.ITIMER_PROF, PATIENCE)
    try:
        return case.controller(method)
    except KeyboardInterrupt as stop:
        if stop.args != ("patience",):
            raise
        raise DesignError(f"no design within {PATIENCE} CPU seconds") from None
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def verified(case: Case, method: str, runs: int, quiet_runs: int = 0) -> Counter:
    """A campaign as ``verify`` draws it, and perhaps another without live events, which takes a tenth as long a run.

    A plant is refused if it gets no design, or none under which it can start from its operating point.
    """
    try:
        controller = design_in_time(case, method)
    except DesignError:
        return Counter(refused=1)
    counts = Counter(plants=1)
    for options in [{"runs": runs}] + [{"runs": quiet_runs, "seed": 1, "events": False}] * bool(quiet_runs):
        found = verify(case, controller, jobs=1, **options)
        if [check.name for check in found.checks if not check.passed] == ["Start"]:
            return Counter(refused=1)
        for fault in [*(c for c in found.checks if not c.passed), *((r.number, r.faults) for r in found.failures)]:
            print(f"{case.name}, {method}, {options}: {fault}", file=sys.stderr, flush=True)
        # The case's own run is the same in both.
        counts.update(replace(found, runs=found.runs[options.get("seed", 0) :]).counts())
    counts["runs"] -= counts["not_started"]
    return counts


def table(groups: dict[str, list]) -> Iterator[str]:
    yield "| Cases | " + " | ".join(COLUMNS.values()) + " |"
    yield "|---" * (1 + len(COLUMNS)) + "|"
    for name, items in groups.items():
        counts = sum(in_parallel(verified, items), Counter())
        yield f"| {name} | " + " | ".join(f"{counts[key]:,}" for key in COLUMNS) + " |"


def closed_loops(plants: int | None) -> Iterator[str]:
    """``verify`` where every state is measured: on the bundled cases and on random plants."""
    bundled = [load_case(name) for name in ("zhang_shi", "cooled_vessel", "lorenzen", "quadruple_tank")]
    published = ("zhang_shi", "zhang_shi_simplified", "fleming")
    return table(
        {
            "Four bundled cases, `adaptive`": [(case, "adaptive", 48) for case in bundled],
            "Two of them, Zhang & Shi's and Fleming's": [(c, method, 24) for method in published for c in bundled[:2]],
            "Random plants": [(random_case(seed), "adaptive", 13) for seed in range(plants or 60)],
            "Random plants with features": [(featured_case(seed), "adaptive", 13) for seed in range(plants or 60)],
        }
    )


def outputs_only(plants: int | None) -> Iterator[str]:
    """``verify`` with fewer sensors than states, loads and live events. A redesign takes as long as ten runs."""
    bundled = [load_case(name) for name in ("slow_lag", "two_sensor_tank", "one_sensor_reactor")]
    cases = [sensed_case(seed, steps=20) for seed in range(plants or 30)]
    fixed = [tuned(case, redesign=False) for case in cases]
    return table(
        {
            "2 to 4 states, `redesign` off": [(c, "adaptive", 10, 61) for c in fixed if len(c.plant.states) < 5],
            "5 and 6 states, `redesign` off": [(c, "adaptive", 3, 11) for c in fixed if len(c.plant.states) >= 5],
            "All of those under `look_ahead`": [
                (tuned(case, guarantee="look_ahead"), "adaptive", 20) for case in cases
            ],
            "2 states, `redesign` on": [(case, "adaptive", 10) for case in cases[::5]],
            "Three bundled cases": [(case, "adaptive", 5) for case in bundled],
        }
    )


def tuned(case: Case, **settings: object) -> Case:
    return replace(case, settings=replace(case.settings, **settings))


def has_design(case: Case) -> tuple[float, bool, float]:
    """The exact reach's share of the limits; if that fits, whether a design starts from rest, and its seconds."""
    if (usage := least_usage(case)) > 1:
        return usage, False, 0.0
    started = time.process_time()
    try:
        design_in_time(case).solve(np.zeros(len(case.plant.sensors)))
    except (DesignError, InfeasibleError) as error:
        print(f"{case.name}, whose reach takes {usage:.0%}: {error}", file=sys.stderr, flush=True)
        return usage, False, time.process_time() - started
    return usage, True, time.process_time() - started


def sensed_design_share(plants: int | None) -> Iterator[str]:
    """How often the design succeeds with fewer sensors than states, by how much of the limits the exact reach takes."""
    cases = [(sensed_case(seed, features=False),) for seed in range(plants or 100)]
    usage, done, seconds = np.transpose(in_parallel(has_design, cases))
    yield f"| Reach, of the limits | Plants, of {len(cases)} | Designed | CPU seconds, median / worst |"
    yield "|---" * 4 + "|"
    for low, high in (0, 0.5), (0.5, 0.75), (0.75, 1), (0, 1):
        if (chosen := (low < usage) & (usage <= high)).any():
            share = f"{done[chosen].sum():.0f} ({100 * done[chosen].mean():.0f} %)"
            times = f"{np.median(seconds[chosen]):.2g} / {seconds[chosen].max():.2g}"
            yield f"| {100 * low:g} to {100 * high:g} % | {chosen.sum()} | {share} | {times} |"


def designed(case: Case) -> tuple[bool, bool, float]:
    """Whether a quadratically stabilising gain exists, whether the design succeeds, and in how many seconds."""
    plant = scale_plant(case.plant, case.limits, *case.settings.matrices(case.plant)[:2])
    family = plant.family(ParameterCover(plant, plant.prior.polytope, "qhull", needs_vertices=True).vertices)
    try:
        synthesise_gain(family, plant.Q, plant.R, Solvers())
    except DesignError:
        return False, False, 0.0
    started = time.process_time()
    try:
        Controller(case.plant, case.limits, case.settings)
    except DesignError as error:
        print(f"{case.name}: {error}", file=sys.stderr)
        return True, False, time.process_time() - started
    return True, True, time.process_time() - started


def design_share(plants: int | None) -> Iterator[str]:
    """How often the automatic design succeeds, among plants that are quadratically stabilisable."""
    yield "| Plants | Drawn | Stabilisable | Designed | Share | Seconds, median / worst |"
    yield "|---" * 6 + "|"
    groups = {
        "As drawn, disturbed": [random_case(seed) for seed in range(plants or 200)],
        "Four times the uncertainty, undisturbed": [
            random_case(s, disturbed=False, spread=4) for s in range(plants or 100)
        ],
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


def lorenzen(_: int | None) -> Iterator[str]:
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


def solvers(_: int | None) -> Iterator[str]:
    """The six profiles on the paper's example: the closed loop, and 200 random states for three parameter sets."""
    for radius in 1.0, 1e-7, 0.0:
        moves, costs = map(np.array, zip(*in_parallel(first_moves, [(radius, p) for p in PROFILES]), strict=True))
        disputed = (np.isnan(moves) != np.isnan(moves[0])).any(axis=0).sum()
        yield (
            f"Radius {radius:g}: {np.isfinite(moves[0]).sum()} states feasible, {disputed} disputed; "
            f"first moves differ by at most {np.nanmax(np.ptp(moves, axis=0)):.1e}"
            + (f"; total costs by {np.ptp(costs) / costs[0]:.1e} relative" if radius == 1 else "")
        )


PARTS = {
    "closed-loops": closed_loops,
    "outputs-only": outputs_only,
    "design": design_share,
    "outputs-only-design": sensed_design_share,
    "lorenzen": lorenzen,
    "solvers": solvers,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--jobs", type=int, default=-1)
    parser.add_argument("--plants", type=int)
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()}; choose from {', '.join(PARTS)}")
    with parallel_config(n_jobs=options.jobs):
        for part in options.parts or PARTS:
            for line in PARTS[part](options.plants):
                print(line, flush=True)
            print()
