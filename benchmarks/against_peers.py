"""The whole of ``controller.step`` beside the peers, on the same problems and states."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ampc_pyomo import Case, Controller, load_case
from benchmarks import drifting
from benchmarks.peers.algorithm_1 import HandWrittenAlgorithm1
from benchmarks.peers.in_cvxpy import CvxpyProblem
from benchmarks.peers.in_do_mpc import ScenarioTree
from benchmarks.peers.in_piqp import PiqpProblem
from benchmarks.peers.in_pyomo import RebuiltProblem
from benchmarks.peers.whole_qp import CvxpyQp, Qp, Recorder, WarmDaqp, WarmOsqp
from benchmarks.timing import Clock, ratio_row, require_agreement, timed_run
from models.heated_chain import heated_chain

REAL_CASES = {"level": 1, "slow_lag": 1, "two_sensor_tank": 5, "one_sensor_reactor": 5}  # with their targets


def feasible_starts(controller: Controller, count: int, low: float, high: float) -> list[np.ndarray]:
    draws = np.random.default_rng(0).uniform(low, high, (20 * count, len(controller.plant.states)))
    return [x for x, _ in zip(filter(controller.covers, draws), range(count), strict=False)]


def limits_bind(controller: Controller) -> bool:
    """Whether the last plan touches a limit or a terminal bound."""
    mpc = controller.model.mpc
    bounding = [mpc.limit, *filter(None, map(mpc.component, ("terminal_set", "terminal_ceiling")))]
    return any(row.slack() < 1e-6 for rows in bounding for row in rows.values())


def starting_at(case: Case, x: np.ndarray) -> Case:
    return replace(case, simulation=replace(case.simulation, x0=x))


def recorded(case: Case, controller: Controller) -> list[list[Qp]]:
    """The QPs of a closed loop. Recording them between timed steps would cool the caches."""
    timed_run(Clock(), case, controller, on_step=(recorder := Recorder(controller.model)))
    return recorder.stretches()


def replay(clock: Clock, kind: type, stretches: list[list[Qp]], every: int = 1) -> None:
    for stretch in stretches:
        peer = kind(stretch[0])
        for qp in stretch[::every]:
            peer.prepare(qp)
            require_agreement(qp.answer, clock(peer.solve)[qp.first], kind.__name__)


def paper_loop() -> Iterator[str]:
    """The paper's closed loop, 20 times over. We and the peers take turns, so that all meet the same machine."""
    case = load_case("zhang_shi")
    for method in "fleming", "adaptive":
        controller, ours, peers = case.controller(method), Clock(), {WarmOsqp: Clock(), WarmDaqp: Clock()}
        stretches = recorded(case, controller)
        for _ in range(20):
            timed_run(ours, case, controller)
            for kind, theirs in peers.items():
                replay(theirs, kind, stretches)
        for kind, theirs in peers.items():
            target = 3 if theirs.median == min(clock.median for clock in peers.values()) else None
            yield ratio_row(
                f"Paper's closed loop, `{method}`", ours, f"{kind.__name__[4:].upper()}, warm", theirs, target
            )


def limit_active() -> Iterator[str]:
    """The true plant's closed loop under ``fleming`` from each of 60 starts. P changes only in its state."""
    case = load_case("zhang_shi")
    controller, ours, active, rebuilt = case.controller("fleming"), Clock(), [], Clock()
    data, scaled = controller.model.mpc.stated, controller.scaled
    peers = {"CVXPY": (CvxpyProblem(data), Clock(), 10), "PIQP": (PiqpProblem(data), Clock(), 3)}
    peers["CVXPY"][0](data.state)  # CVXPY compiles in its first solve
    for x in feasible_starts(controller, 60, -17, 17):
        timed_run(Clock(), starting_at(case, x), controller, on_step=lambda *_: active.append(limits_bind(controller)))
        run = timed_run(ours, starting_at(case, x), controller)
        steps = list(zip(map(scaled.scale_state, run.states), map(scaled.scale_input, run.inputs), strict=False))
        for name, (peer, theirs, _) in peers.items():
            for state, u in steps:
                require_agreement(u, theirs(peer, state), name)
        if active[-len(steps)]:
            require_agreement(steps[0][1], rebuilt(RebuiltProblem(data), steps[0][0]), "rebuilt Pyomo")
    bound = np.array(active)
    for name, (_, theirs, _) in peers.items():
        yield ratio_row(
            f"Paper's example, {(~bound).sum():,} quiet steps", ours.where(~bound), name, theirs.where(~bound), None
        )
    work = f"… {bound.sum()} steps with a limit active"
    for name, (_, theirs, target) in peers.items():
        yield ratio_row(work, ours.where(bound), name, theirs.where(bound), target)
    yield ratio_row(work, ours.where(bound), "rebuilt Pyomo", rebuilt, 30)


def learning_step() -> Iterator[str]:
    """The second step from each of 40 starts, in which the set shrinks from the octagon to all but a point."""
    case = load_case("zhang_shi")
    controller, ours, theirs = case.controller("adaptive"), Clock(), Clock()
    for x in feasible_starts(controller, 40, -17, 17):
        timed_run(Clock(), starting_at(case, x), controller, steps=2)  # each side is timed on its second go
        run = timed_run(both := Clock(), starting_at(case, x), controller, steps=2)
        ours.seconds += both.seconds[1:]
        peer, state = CvxpyProblem(controller.model.mpc.stated), controller.scaled.scale_state(run.states[1])
        peer(state)
        require_agreement(controller.scaled.scale_input(run.inputs[1]), theirs(peer, state), "CVXPY")
    yield ratio_row("Paper's example, `adaptive`, a step that learns", ours, "CVXPY, P alone", theirs, 3)


def updating_step() -> Iterator[str]:
    """Steps 1 to 7 of the paper's run, five times over: those in which Algorithm 1 updates Z, M, γ and W."""
    case = load_case("zhang_shi")
    controller, peer, ours, theirs = case.controller(), HandWrittenAlgorithm1(case), Clock(), Clock()
    for _ in range(5):
        run = timed_run(steps := Clock(), case, controller, steps=8)
        ours.seconds += steps.seconds[1:]
        peer.reset()
        for k, (x, u) in enumerate(zip(run.states, run.inputs, strict=False)):
            answer = (theirs if k else Clock())(peer, controller.scaled.scale_state(x))
            require_agreement(controller.scaled.scale_input(u), answer, "CVXPY with linprog")
            peer.applied(controller.scaled.scale_input(u))
    yield ratio_row("Paper's example, `zhang_shi`, a step that updates", ours, "CVXPY with linprog", theirs, 2)


def few_sensors() -> Iterator[str]:
    """The bundled cases whose state is estimated, twice over. CVXPY solves the QP of every tenth step."""
    for name, target in REAL_CASES.items():
        controller, ours, theirs = (case := load_case(name)).controller(), Clock(), Clock()
        stretches = recorded(case, controller)
        for _ in range(2):
            timed_run(ours, case, controller)
            replay(theirs, CvxpyQp, stretches, every=10)
        yield ratio_row(f"`{name}`", ours, "CVXPY, same QP", theirs, target)


def drift() -> Iterator[str]:
    for case, rounds in (drifting.lag(), 5), (drifting.vertex_models(), 1):
        sides = [(one, one.controller(), Clock()) for one in (case, drifting.without_drift(case))]
        for one, controller, clock in sides * rounds:
            timed_run(clock, one, controller)
        yield f"| {case.name} | {sides[0][2]} | {sides[1][2]} | {sides[0][2].median / sides[1][2].median:.2g} |"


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
        ours, peer, theirs = Clock(), ScenarioTree(case), Clock()
        run = timed_run(ours, case, case.controller("adaptive"))
        (Q, R, _), rows = case.settings.matrices(case.plant), case.limits.rows(case.plant)
        x, cost, violation = run.states[0], 0.0, 0.0
        for theta in run.true_parameters:
            u = theirs(peer, x)
            cost, violation = cost + x @ Q @ x + u @ R @ u, max(violation, rows.excess(x, u, u).max())
            x = case.plant.advance(x, u, theta)
        yield f"| {case.name} | `adaptive` | {ours} | {run.total_cost:.2f} | {run.max_violation:.2g} |"
        yield f"| | do-mpc | {theirs} | {cost:.2f} | {violation:.2g} |"
