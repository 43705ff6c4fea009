"""A controller on a random plant, through steps, gaps, manual inputs, updates, refused calls, copies and files.

The plant is simulated here, with its truth, noise, disturbances and loads at their extremes, and setpoints beyond the
limits. For a longer run, set AMPC_STATEFUL to the number of examples for each kind of plant.
"""

import os
import pickle
from contextlib import suppress
from copy import copy, deepcopy
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pytest
from hypothesis import HealthCheck, Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule, run_state_machine_as_test

from ampc_pyomo import Controller, DesignError, InfeasibleError, InputError
from ampc_pyomo.plant.loads import load_ranges, load_rates
from ampc_pyomo.plant.parameter_draws import draw_parameters
from models import random_transfer_matrices
from models.random_plants import featured_case, sensed_case

LONG = int(os.environ.get("AMPC_STATEFUL", 0))
SAMPLES, ROUNDING = 400, 1e-6
# Seeds of small plants, which are quick to design for.
KINDS = {
    "every state": (featured_case, (12, 20, 0, 4, 8, 16, 24)),
    "few sensors": (sensed_case, (20, 30, 0, 5, 10, 11, 15, 25)),
    "few sensors, look ahead": (lambda seed: sensed_case(seed, guarantee="look_ahead"), (20, 30, *range(12))),
    "transfer functions": (lambda seed: random_transfer_matrices.random_case(seed, most=2), range(8)),
    "transfer functions, look ahead": (
        lambda seed: random_transfer_matrices.random_case(seed, "look_ahead", 2),
        range(8, 16),
    ),
}
shares, samples = st.floats(0, 1), st.integers(1, 4)


@cache
def designed(kind, seed):
    case = KINDS[kind][0](seed)
    return Controller(case.plant, case.limits, case.settings)


class Shift(RuleBasedStateMachine):
    """``promised`` holds, by step, the rows that a safe move has vouched for, with that move's step.

    ``excused`` says whether a gap or the operator has taken the plant from the promise ``always``.
    """

    def __init__(self, kind):
        super().__init__()
        self.kind, self.seen = kind, set()

    @initialize(choice=st.integers(0, 99), seed=st.integers(0, 2**16))
    def start(self, choice, seed):
        seeds = KINDS[self.kind][1][: None if LONG else 2]
        self.controller = deepcopy(designed(self.kind, seeds[choice % len(seeds)]))
        self.plant, self.random = (plant := self.controller.plant), np.random.default_rng(seed)
        self.theta, self.stated = draw_parameters(plant.parameter_set, self.random, True), self.controller.limits
        ranges, rates = load_ranges(plant.loads), load_rates(plant.loads)
        self.loads = np.zeros((SAMPLES + 1, len(ranges)))
        for k in range(SAMPLES):
            aim = ranges[:, (k // 15 + seed) % 2]
            self.loads[k + 1] = aim.clip(self.loads[k] - rates, self.loads[k] + rates)
        thetas = np.tile(self.theta, (SAMPLES, 1))
        self.process = plant.process(plant.x_operating[: len(plant.states)], thetas, self.loads)
        self.k, self.x, self.inputs = 0, self.process.start, [plant.u_operating] * (max(plant.delay) + 1)
        self.promised, self.excused, self.updates = {}, False, 0
        self.aim(seed % 2, 1)

    @rule(count=samples)
    def run(self, count):
        for _ in range(count):
            self.step()

    @rule(side=st.integers(0, 1), lead=samples)
    def aim(self, side, lead):
        name = self.plant.variables[0]
        usual, limit = self.plant.x_operating[0], self.stated.bounds[name][side] or 10.0
        self.step(setpoint={name: [usual] * (lead - 1) + [usual + 1.2 * (limit - usual)]})

    @rule(share=shares, count=samples)
    def gap(self, share, count):
        names = [*self.plant.sensors, *(name for name, load in self.plant.loads.items() if load.measured)]
        silent = self.random.permutation(names)[: 1 + int(share * len(names))].tolist()
        for _ in range(count):
            self.step(silent=silent)

    @rule(share=shares, count=samples, stays=st.booleans())
    def manual(self, share, count, stays):
        plant = self.plant
        values = dict(zip(plant.inputs, 0.8 * self.inputs[-1] + 0.2 * plant.u_operating, strict=True))
        names = self.random.permutation(plant.inputs)[: 1 + int(share * len(values))].tolist()
        for _ in range(count):
            last = dict(zip(plant.inputs, self.inputs[-1], strict=True))
            move = self.step(manual={name: None if stays else values[name] for name in names})
            assert all(move.u[plant.inputs.index(name)] == (last if stays else values)[name] for name in names)

    @precondition(lambda self: self.updates < 2)
    @rule(share=shares, factor=st.floats(0.8, 1.2), horizon=st.integers(2, 6))
    def update(self, share, factor, horizon):
        controller, plant, self.updates = self.controller, self.plant, self.updates + 1
        name = plant.signals[int(0.99 * share * (len(plant.variables) + len(plant.inputs)))]
        usual = plant.signal(name, "") @ plant.operating_point
        pair = [None if side is None else usual + factor * (side - usual) for side in self.stated.bounds[name]]
        limits, before = replace(controller.limits, bounds={**controller.limits.bounds, name: pair}), self.saved()
        learned = controller.parameter_set.bounds
        try:
            controller.update(limits, replace(controller.settings, horizon=horizon))
        except (InfeasibleError, DesignError):
            assert self.saved() == before
        else:
            assert controller.limits.bounds == limits.bounds
            assert controller.parameter_set.bounds == pytest.approx(learned)
            self.seen.add("update")
        self.step()

    @rule(fault=st.integers(0, 4), passes=st.booleans())
    def refused_call(self, fault, passes):
        """With ``passes`` the plant moves on under the last input; else the call is made again."""
        reading, loads = self.sense()
        wrong = [
            {"x": [np.nan] * len(reading)},
            {"x": [*reading, 0.0]},
            {"setpoint": {"no such name": 1}},
            {"setpoint": {self.plant.variables[0]: [0, np.nan]}},
            {"manual": {"no such name": 1}},
        ][fault]
        with pytest.raises(InputError):
            self.controller.step(**{"x": reading, "loads": loads} | wrong)
        if passes:
            self.excused, self.promised = True, {}
            self.advance(self.inputs[-1])
        elif fault < 2:
            self.excused = True  # without a sound reading, it cannot know that no sample has passed
        self.step(sensed=None if passes else (reading, loads), interrupted=passes or fault < 2)

    @rule(way=st.sampled_from(["file", "pickle", "deepcopy"]))
    def hand_over(self, way):
        """The twin takes over, and its first move is the one that the original makes."""
        original = self.controller
        if way == "file":
            with TemporaryDirectory() as folder:
                original.save(path := Path(folder, "controller.json"))
                self.controller = Controller.load(path)
        else:
            self.controller = pickle.loads(pickle.dumps(original)) if way == "pickle" else deepcopy(original)
        reading, loads = sensed = self.sense()
        expected, move = original.step(reading, loads=loads), self.step(sensed=sensed)
        assert move.status == expected.status
        assert move.status == "relaxed" or move.u == pytest.approx(expected.u, abs=1e-3)

    @rule()
    def ask_what_if(self):
        before, (reading, loads) = self.saved(), self.sense()
        with suppress(InfeasibleError):
            self.controller.solve(reading, loads=loads)
        copy(self.controller).step(reading, loads=loads, manual={self.plant.inputs[0]: None})
        assert self.saved() == before

    def saved(self):
        with TemporaryDirectory() as folder:
            self.controller.save(path := Path(folder, "controller.json"))
            return path.read_bytes()

    def sense(self, silent=()):
        plant = self.plant
        values = plant.sensor_rows @ self.x + plant.noise * self.random.choice([-1, 1], len(plant.noise))
        told = zip(plant.loads.items(), self.loads[self.k], strict=True)
        loads = {name: None if name in silent else value for (name, load), value in told if load.measured}
        return [None if name in silent else value for name, value in zip(plant.sensors, values, strict=True)], loads

    def step(self, setpoint=None, silent=(), manual=None, sensed=None, interrupted=False):
        reading, loads = sensed or self.sense(silent)
        move = self.controller.step(reading, setpoint, loads=loads, manual=manual)
        interrupted = bool(interrupted or silent or manual)
        self.check(move, manual or {}, may_relax=self.excused or interrupted)
        self.excused = interrupted or (self.excused and move.status == "relaxed")
        self.advance(move.u)
        return move

    def check(self, move, manual, may_relax):
        controller, plant, k = self.controller, self.plant, self.k
        promise, rows = controller.promise, controller.limits.rows(plant)
        assert controller.parameter_set.contains(self.theta)
        true, (low, high) = np.append(self.x, self.loads[k]), controller.estimates().bounds.T
        assert (low - ROUNDING <= true).all()
        assert (true <= high + ROUNDING).all()
        assert move.status != "relaxed" or may_relax or promise.kind == "look_ahead", move.reason

        excess, on_plant = rows.excess(self.x, move.u, self.inputs[-1]), rows.state.any(axis=1)
        held = rows.input[:, [name in manual for name in plant.inputs]].any(axis=1)
        held &= rows.previous.any(axis=1) | (move.status == "relaxed")  # move limits do not bind the operator
        assert (excess[~on_plant & ~held] <= ROUNDING).all()
        for i in np.flatnonzero(on_plant & (rows.penalty == 0)) if move.status != "relaxed" else ():
            lag = promise.lags.get(rows.names[i], int(not rows.input[i].any()))
            self.promised.setdefault(k + lag, []).append((rows.names[i], k))
        jumping = [load.rate is None for load in plant.loads.values()]
        for name, since in self.promised.pop(k, []):
            jumped = np.ptp(self.loads[max(since - promise.quiet, 0) : k + 1, jumping], axis=0).any()
            if name in rows.names and not (jumped and promise.kind == "look_ahead"):
                i = rows.names.index(name)
                assert excess[i] <= ROUNDING, name
                if excess[i] > 0.2 * rows.excess(plant.x_operating, plant.u_operating, plant.u_operating)[i]:
                    self.seen.add("near a limit")

    def advance(self, u):
        self.inputs.append(u)
        acting = np.array([self.inputs[-1 - delay][i] for i, delay in enumerate(self.plant.delay)])
        bound = self.plant.disturbance_bound(self.x, acting, self.loads[self.k])
        outward = np.where(self.x[: len(bound)] > self.plant.x_operating[: len(bound)], 1, -1)
        self.x, self.k = self.process.advance(self.k, self.x, acting, bound * outward), self.k + 1


@pytest.mark.timeout(0 if LONG else 300)
@pytest.mark.parametrize("kind", KINDS)
def test_the_truth_and_the_covered_limits_are_kept_through_any_shift(kind):
    options = settings(
        max_examples=LONG or 3,
        stateful_step_count=25 if LONG else 14,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],
        suppress_health_check=list(HealthCheck),
    )
    run_state_machine_as_test(lambda: Shift(kind), settings=options)


@pytest.mark.parametrize("kind", KINDS)
def test_one_shift_with_every_event_comes_close_to_a_limit(kind):
    shift = Shift(kind)
    shift.start(choice=0, seed=1)
    shift.run(12)
    shift.gap(share=1, count=2)
    shift.hand_over("file")
    shift.manual(share=0, count=2, stays=False)
    shift.update(share=0, factor=1.1, horizon=4)
    shift.refused_call(fault=0, passes=True)
    shift.hand_over("pickle")
    shift.ask_what_if()
    shift.run(8)
    assert shift.seen == {"update", "near a limit"}
