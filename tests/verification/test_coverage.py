"""The judge, on runs that are written out here step by step."""

from dataclasses import replace

import numpy as np
import pytest

from ampc_pyomo import AmpcError, Case, ControllerSettings, Limits, Load, Plant, Simulation
from ampc_pyomo.simulation.result import Result
from ampc_pyomo.tubes.protocol import Promise
from ampc_pyomo.verification.judge import judge

ALWAYS, AHEAD = Promise("always", ""), Promise("look_ahead", "", {"x <= 1": 3}, quiet=1)
PLANT = Plant(["x"], ["u"], [[0.5]], [[1]], loads={"d": Load((0, 1), B=[1])})
LIMITS = Limits({"x": (-1, 1), "u": (-1, 1)})
GAP, MANUAL = {"missing": {2: "all", 4: []}}, {"manual": {2: {"u": 2}, 4: {}}}


def judged(promise, moves, x=(), u=(), error=None, updates=None, **schedules):
    """``moves`` has r for a relaxed one. ``x`` and ``u`` give values by step; the others are 0."""
    steps = len(moves)
    case = Case(PLANT, LIMITS, ControllerSettings(1, [1], [1]), Simulation([0], steps=steps, **schedules))
    states, inputs = (np.array([[dict(given).get(k, 0.0)] for k in range(steps + 1)]) for given in (x, u))
    statuses, none = tuple("relaxed" if move == "r" else "optimal" for move in moves), np.zeros(steps)
    course = case.simulation.draw(PLANT), states, inputs[:-1], statuses, ("",) * steps, none, none, (), none, error
    return judge(Result(case, "", "", *course, promise=promise, updates=updates or {}), 0, ("", "", ""), np.ones(2))


@pytest.mark.parametrize(
    ("promise", "moves", "run", "faults"),
    [
        (ALWAYS, "..r.....", {"x": {3: 2}}, {"violation", "lost_feasibility"}),
        (ALWAYS, "........", {"x": {0: 2}}, {"violation"}),
        (ALWAYS, "...rrr..", {"x": {6: 2}, **GAP}, set()),
        (ALWAYS, "...rrr..", {"x": {3: 2}, **GAP}, {"violation"}),
        (ALWAYS, "...rrr..", {"x": {7: 2}, **GAP}, {"violation"}),
        (ALWAYS, "....r...", GAP, set()),
        (ALWAYS, ".....r..", GAP, {"lost_feasibility"}),
        (ALWAYS, "..rr....", {"u": {2: 2}, **GAP}, {"violation"}),
        (ALWAYS, "..rr....", {"u": {2: 2, 3: 2}, **MANUAL}, set()),
        (ALWAYS, "..rrrr..", {"u": {2: 2, 3: 2, 4: 1.6, 5: 1.2}, **MANUAL}, set()),
        (ALWAYS, "........", {"u": {2: 2, 3: 2}, **MANUAL}, {"violation"}),
        (AHEAD, "..r.....", {"x": {5: 2}}, set()),
        (AHEAD, "..r.....", {"x": {3: 2}}, {"violation"}),
        (AHEAD, "..r.....", {"x": {3: -2}}, set()),
        (AHEAD, "..r.....", {"x": {5: -2}}, {"violation"}),
        (AHEAD, "........", {"x": {2: 2}}, set()),
        (AHEAD, "rrrrrrrr", {"u": {2: 2}}, {"violation"}),
        (AHEAD, "........", {"x": {6: 2}, "loads": {3: {"d": 1}}}, set()),
        (AHEAD, "........", {"x": {7: 2}, "loads": {3: {"d": 1}}}, {"violation"}),
        (AHEAD, "........", {"x": {6: 0.7}, "updates": {4: Limits({"x": (-1, 0.5)})}}, set()),
        (AHEAD, "........", {"x": {7: 0.7}, "updates": {4: Limits({"x": (-1, 0.5)})}}, {"violation"}),
        (AHEAD, "........", {"x": {4: -2}, "updates": {4: Limits({"x": (-1, 0.5)})}}, {"violation"}),
        (ALWAYS, "........", {"x": {4: 0.7}, "updates": {4: Limits({"x": (-1, 0.5)})}}, {"violation"}),
        (AHEAD, ".rrrrrrr", {"x": {8: 1e6}, "error": AmpcError("too far")}, set()),
        (AHEAD, ".rrrrrrr", {"error": AmpcError("a bug")}, {"error"}),
    ],
)
def test_only_what_the_promise_covers_is_a_fault(promise, moves, run, faults):
    assert set(judged(promise, moves, **run).faults) == faults


def test_what_is_not_covered_is_counted_and_left_out_of_the_margin():
    run = judged(replace(AHEAD, lags={}), "..rr....", x={3: 2, 4: 3, 5: 0.9})
    assert (run.relaxed, run.covered, run.uncovered_violations, run.max_violation) == (2, 6, 2, 2)
    assert run.margin == pytest.approx(0.1)
