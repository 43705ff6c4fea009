"""Large plants, long horizons and long runs. Each plant is measured in a fresh process, for its peak memory."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ampc_pyomo import Case, load_case
from benchmarks.timing import Clock, require_agreement, timed_run
from models.heated_chain import heated_chain
from models.random_plants import random_case

ZONES, ZONES_FOR_CVXPY = (4, 10, 20, 30, 50), 20
SETPOINTS = {"lorenzen": {"x2": (-0.5, 1.0)}, "two_sensor_tank": {"h1": (11, 16), "h2": (11, 15)}}


def peak_megabytes() -> float:
    """The peak resident memory of this process, on Linux."""
    status = Path("/proc/self/status").read_text()  # getrusage would count the parent's peak too
    return float(status.partition("VmHWM:")[2].split()[0]) / 1024


def in_fresh_process(work, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def design_and_run(case: Case, with_peer: bool) -> tuple[float, Clock, float, int, float | None]:
    design = Clock()
    controller = design(case.controller)
    run = timed_run(steps := Clock(), case, controller, steps=12)
    memory, theirs = peak_megabytes(), Clock()
    if with_peer:
        from benchmarks.peers.in_cvxpy import CvxpyProblem

        peer = CvxpyProblem(controller.model.mpc.stated)
        peer.compile()
        answer = theirs(peer, controller.scaled.scale_state(run.states[-2]))
        require_agreement(controller.scaled.scale_input(run.inputs[-1]), answer, "CVXPY")
    faces = len(controller.design.tube.shape)
    return design.median, steps, memory, faces, theirs.median if with_peer else None


def large_plants(picture: Path) -> Iterator[str]:
    cases = [heated_chain(zones) for zones in ZONES]
    cases.append(replace(random_case(1, states=6, parameters=10), name="6 states, 10 parameters"))
    found = []
    for case, zones in zip(cases, (*ZONES, np.inf), strict=True):
        found.append(in_fresh_process(design_and_run, case, zones <= ZONES_FOR_CVXPY))
        design, steps, memory, faces, _ = found[-1]
        yield f"| {case.name} | {faces} | {design:.3g} | {steps} | {memory:.0f} |"
    design, steps, _, _, peer = zip(*found[:-1], strict=True)
    figure = Figure(figsize=(6, 3.6), layout="constrained")
    panel = figure.add_subplot(xlabel="zones in the chain", ylabel="seconds", xscale="log", yscale="log")
    panel.plot(ZONES, design, "s:", color="#555555", label="design, once")
    panel.plot(ZONES, np.array(peer, dtype=float), "o-", color="#e69f00", label="CVXPY, one solve")
    panel.plot(ZONES, [clock.median for clock in steps], "o-", color="#1668b0", label="controller.step, median")
    panel.set_xticks(ZONES, map(str, ZONES))
    panel.set_xticks([], minor=True)
    panel.legend(frameon=False)
    picture.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(picture, dpi=100)


def long_horizon() -> Iterator[str]:
    """The paper's example under ``adaptive``, from a start at which no limit is active."""
    case, clocks = load_case("zhang_shi"), []
    for horizon in 10, 100:
        longer = replace(case, settings=replace(case.settings, method="adaptive", horizon=horizon))
        clocks.append(Clock())
        timed_run(clocks[-1], longer, longer.controller(), steps=100)
    ratio = clocks[1].median / clocks[0].median
    yield f"Horizon 10: {clocks[0]} ms. Horizon 100: {clocks[1]} ms, {ratio:.1f} times as long (target: at most 15)."


def long_run(name: str, guarantee: str = "always", steps: int = 100_000) -> list[str]:
    """A bundled case under its own noise and disturbances, with new setpoints every 50 steps, some beyond a limit."""
    case, rng = load_case(name), np.random.default_rng(0)
    case = replace(case, settings=replace(case.settings, guarantee=guarantee))
    plant, controller, limits = case.plant, case.controller(), case.limits.rows(case.plant)
    scenario = case.simulation.draw(plant, steps)
    process, rows, clock = plant.process(scenario.x0, scenario.parameters, scenario.loads), [], Clock()
    x = process.start
    for k in range(steps):
        setpoint = None if k % 50 else {signal: rng.uniform(*ends) for signal, ends in SETPOINTS[name].items()}
        move = clock(controller.step, plant.sensor_rows @ x + scenario.noise[k], setpoint)
        if move.status != "optimal" or limits.excess(x, move.u, move.u).max() > 0:
            raise SystemExit(f"step {k}: {move} at {x}")
        x = process.advance(k, x, move.u, scenario.disturbances[k])
        if (k + 1) % (steps // 5) == 0:
            rows.append(f"| `{name}`, `{guarantee}` | {k + 1:,} | {clock} | {peak_megabytes():.0f} |")
            clock = Clock()
    return rows
