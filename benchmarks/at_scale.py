"""Large plants, long horizons and long runs. Each plant is measured in a fresh process, for its peak memory."""

from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ampc_pyomo import Case, load_case, simulate
from benchmarks.timing import Clock, require_agreement
from models.heated_chain import heated_chain
from models.random_plants import random_case

ZONES, ZONES_FOR_CVXPY = (4, 10, 20, 30, 50), 20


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
    run = simulate(case, controller, steps=12)
    if run.error or run.max_violation or set(run.statuses) != {"optimal"}:
        raise SystemExit(f"{case.name} failed: {run}")
    memory, theirs = peak_megabytes(), Clock()
    if with_peer:
        from benchmarks.peers.in_cvxpy import CvxpyProblem

        peer = CvxpyProblem(controller.model.mpc.stated)
        peer.compile()
        answer = theirs(peer, controller.scaled.scale_state(run.states[-2]))
        require_agreement(controller.scaled.scale_input(run.inputs[-1]), answer, "CVXPY")
    steps, faces = Clock(run.step_times.tolist()), len(controller.design.tube.shape)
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
        clocks.append(Clock(simulate(longer, steps=100).step_times.tolist()))
    ratio = clocks[1].median / clocks[0].median
    yield f"Horizon 10: {clocks[0]} ms. Horizon 100: {clocks[1]} ms, {ratio:.1f} times as long (target: at most 15)."


def long_run(steps: int = 100_000) -> list[str]:
    """Lorenzen's example under ``adaptive``, disturbed throughout, with a new setpoint every 50 steps."""
    case, rng = load_case("lorenzen"), np.random.default_rng(0)
    controller, x, theta = case.controller(), case.simulation.start(case.plant), case.simulation.true_parameters
    rows, block = [], steps // 5
    for part in range(5):
        clock = Clock()
        for k in range(block):
            setpoint = None if k % 50 else {"x2": rng.uniform(-0.5, 1.0)}
            move = clock(controller.step, x, setpoint)
            x = case.plant.advance(x, move.u, np.array(theta)) + rng.uniform(-0.1, 0.1, 2)
            if move.status != "optimal" or x[1] < -0.3:
                raise SystemExit(f"step {part * block + k}: {move} led to {x}")
        rows.append(f"| {(part + 1) * block:,} | {clock} | {peak_megabytes():.0f} |")
    return rows
