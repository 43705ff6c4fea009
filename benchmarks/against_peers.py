"""The whole of ``controller.step`` beside the peers, on the same problems and states."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ampc_pyomo import Controller, EstimatorSettings, load_case, simulate
from benchmarks.peers.algorithm_1 import HandWrittenAlgorithm1
from benchmarks.peers.in_cvxpy import CvxpyProblem
from benchmarks.peers.in_do_mpc import ScenarioTree
from benchmarks.peers.in_piqp import PiqpProblem
from benchmarks.peers.in_pyomo import RebuiltProblem
from benchmarks.timing import Clock, ratio_row, require_agreement
from models.heated_chain import heated_chain


def feasible_starts(controller: Controller, count: int, low: float, high: float) -> list[np.ndarray]:
    draws = np.random.default_rng(0).uniform(low, high, (20 * count, len(controller.plant.states)))
    return [x for x, _ in zip(filter(controller.covers, draws), range(count), strict=False)]


def limits_bind(controller: Controller) -> bool:
    """Whether the last plan touches a limit or a terminal bound."""
    mpc = controller.model.mpc
    bounding = [mpc.limit, *filter(None, map(mpc.component, ("terminal_set", "terminal_ceiling")))]
    return any(row.slack() < 1e-6 for rows in bounding for row in rows.values())


def set_unchanged() -> Iterator[str]:
    """Three steps from each of 60 starts. θ* is the estimate, so the estimator runs but its stopping rule holds."""
    case = load_case("zhang_shi")
    case = replace(case, settings=replace(case.settings, estimator=EstimatorSettings(bound_tolerance=1.0)))
    controller, ours, record, active = case.controller(), Clock(), [], []
    starts = feasible_starts(controller, 60, -17, 17)
    for timed in False, True:  # looking for active limits between timed steps would cool the caches
        for x in starts:
            controller.reset()
            for _ in range(3):
                u = (ours if timed else Clock())(controller.step, x).u
                if not timed:
                    record.append((controller.scaled.scale_state(x), controller.scaled.scale_input(u)))
                    active.append(limits_bind(controller))
                x = case.plant.advance(x, u, controller.estimate)
    peers = {"CVXPY": (CvxpyProblem, 5), "PIQP": (PiqpProblem, 2), "rebuilt Pyomo": (RebuiltProblem, 30)}
    for name, (kind, target) in peers.items():
        peer, theirs, bound = kind(controller.model.mpc.stated), Clock(), np.array(active)
        peer(record[0][0])  # CVXPY compiles in its first solve
        for state, u in record:
            require_agreement(u, theirs(peer, state), name)
        yield ratio_row(f"Paper's example, set unchanged ({len(record)} steps)", ours, name, theirs, target)
        yield ratio_row(
            f"… the {bound.sum()} with a limit active", ours.where(bound), name, theirs.where(bound), target
        )


def learning_step() -> Iterator[str]:
    """The second step from each of 40 starts, in which the set shrinks from the octagon to all but a point."""
    case = load_case("zhang_shi")
    controller, ours, theirs = case.controller("adaptive"), Clock(), Clock()
    for x in feasible_starts(controller, 40, -17, 17):
        controller.reset()
        x = case.plant.advance(x, controller.step(x).u, np.array(case.simulation.true_parameters))
        u, state = ours(controller.step, x).u, controller.scaled.scale_state(x)
        peer = CvxpyProblem(controller.model.mpc.stated)
        peer(state)
        require_agreement(controller.scaled.scale_input(u), theirs(peer, state), "CVXPY")
    yield ratio_row("Paper's example, `adaptive`, a step that learns", ours, "CVXPY, P alone", theirs, 1)


def updating_step() -> Iterator[str]:
    """Steps 1 to 7 of the paper's run, five times over: those in which Algorithm 1 updates Z, M, γ and W."""
    case = load_case("zhang_shi")
    controller, peer, ours, theirs = case.controller(), HandWrittenAlgorithm1(case), Clock(), Clock()
    for _ in range(5):
        run = simulate(case, controller, steps=8)
        ours.seconds += run.step_times[1:].tolist()
        peer.reset()
        for k, (x, u) in enumerate(zip(run.states, run.inputs, strict=False)):
            answer = (theirs if k else Clock())(peer, controller.scaled.scale_state(x))
            require_agreement(controller.scaled.scale_input(u), answer, "CVXPY with linprog")
            peer.applied(controller.scaled.scale_input(u))
    yield ratio_row("Paper's example, `zhang_shi`, a step that updates", ours, "CVXPY with linprog", theirs, 2)


def chain() -> Iterator[str]:
    """Four steps from each of three hot starts, at which the heaters saturate. The second of each learns."""
    case, design, ours, theirs, active = heated_chain(), Clock(), Clock(), Clock(), 0
    controller = design(case.controller)
    for x in feasible_starts(controller, 3, 0, 10):
        controller.reset()
        for _ in range(4):
            u, state = ours(controller.step, x).u, controller.scaled.scale_state(x)
            active += limits_bind(controller)
            peer = CvxpyProblem(controller.model.mpc.stated)
            peer.compile()
            require_agreement(controller.scaled.scale_input(u), theirs(peer, state), "CVXPY")
            x = case.plant.advance(x, u, np.array(case.simulation.true_parameters))
    yield ratio_row(f"Chain of 20 zones (12 steps, {active} with a limit active)", ours, "CVXPY", theirs, 30)
    yield ratio_row("… its design", design, "10 CVXPY solves", Clock([10 * theirs.median]), 1)


def scenario_tree() -> Iterator[str]:
    for case in load_case("zhang_shi"), load_case("cooled_vessel"):
        run, peer, theirs = simulate(case, case.controller("adaptive")), ScenarioTree(case), Clock()
        (Q, R, _), rows = case.settings.matrices(case.plant), case.limits.rows(case.plant)
        x, cost, violation = run.states[0], 0.0, 0.0
        for theta in run.true_parameters:
            u = theirs(peer, x)
            cost, violation = cost + x @ Q @ x + u @ R @ u, max(violation, rows.excess(x, u, u).max())
            x = case.plant.advance(x, u, theta)
        ours = Clock(run.step_times.tolist())
        yield f"| {case.name} | `adaptive` | {ours} | {run.total_cost:.2f} | {run.max_violation:.2g} |"
        yield f"| | do-mpc | {theirs} | {cost:.2f} | {violation:.2g} |"
