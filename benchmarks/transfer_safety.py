"""Closed loops on random transfer matrices, judged by what each controller promised.

    python -m benchmarks.transfer_safety [--runs 200] [--first 0] [--steps 60]

The truth lies at a corner of its ranges or inside them. Noise is on its bounds, loads run to the ends of their ranges
at full rate, and setpoints lie on and beyond the limits. Each plant has four runs, and three of them have live events.
"""

import argparse
import pickle
import sys
import tempfile
from collections import Counter
from dataclasses import replace
from functools import lru_cache
from pathlib import Path

import numpy as np

from ampc_pyomo import AmpcError, Case, Controller, DesignError, InfeasibleError, InputError
from ampc_pyomo.plant.loads import load_ranges, load_rates
from ampc_pyomo.plant.parameter_draws import draw_parameters
from models.random_transfer_matrices import random_case

_ROUNDING = 1e-9
_GUARANTEES, _RUNS = ("always", "look_ahead"), 4
_REPORTED = 100  # the totals are printed after every so many runs


def run(seed: int, steps: int = 60, most: int = 4) -> tuple[Counter, list[str]]:
    """One closed loop: counts of what happened, and each way in which the promise failed."""
    try:
        loop = _Loop(_case(seed // _RUNS, most), np.random.default_rng([seed, 1]), steps, eventful=seed % _RUNS > 0)
    except DesignError:
        return Counter({"refused": 1}), []
    for k in range(steps):
        try:
            loop.step(k)
        except AmpcError as error:
            if isinstance(error, InfeasibleError) and k == 0:
                return Counter({"refused": 1}), []
            loop.failures.append(f"{type(error).__name__}: {error}")
            break
    return loop.counts + Counter({"loops": 1, "with events": int(loop.eventful)}), loop.failures


@lru_cache(maxsize=1)
def _case(plant: int, most: int) -> Case:
    return random_case(plant, _GUARANTEES[plant % 2], most)


class _Loop:
    def __init__(self, case: Case, random: np.random.Generator, steps: int, eventful: bool) -> None:
        self.plant, self.random, self.eventful = case.plant, random, eventful
        self.controller = case.controller()
        self.theta = draw_parameters(self.plant.parameter_set, random, vertex=random.random() < 0.6)
        self.loads = self._draw_loads(steps)
        self.process = self.plant.process(np.zeros(0), self.theta[None], self.loads)
        self.y, self.u = self.process.start, self.plant.u_operating
        self.setpoint, self.manual, self.silent, self.upset = {}, {}, [], False
        self.promised = {}  # by step, the rows that are promised there, with the first step that counts
        self.counts, self.failures = Counter(), []

    def step(self, k: int) -> None:
        plant, random = self.plant, self.random
        if k % 20 == 0:
            ends = np.array([self.controller.limits.bounds[name] for name in plant.outputs])
            aims = [random.choice([*pair, pair[1] + 0.5, pair.mean()]) for pair in ends]
            self.setpoint = {
                name: [aim] * random.integers(1, 4) + [aim + 0.01]
                for name, aim in zip(plant.outputs, aims, strict=True)
            }
        if self.eventful and k and self._event():
            self.promised.clear()  # a sample passes unseen, with the input held
            self.y = self.process.advance(k, self.y, self.u, np.zeros(0))
            return
        noisy = self.y + plant.noise * random.choice([-1, 1], len(self.y))
        reading = [None if name in self.silent else value for name, value in zip(plant.outputs, noisy, strict=True)]
        told = zip(plant.loads.items(), self.loads[k], strict=True)
        loads = {name: None if name in self.silent else value for (name, load), value in told if load.measured}
        move = self.controller.step(reading, self.setpoint if k % 20 == 0 else None, loads=loads, manual=self.manual)
        self.counts.update({str(move.status): 1, "unsolved": move.route == "none"})
        self._judge(k, move)
        self.u, self.y = move.u, self.process.advance(k, self.y, move.u, np.zeros(0))

    def _judge(self, k: int, move) -> None:
        plant, controller, promise = self.plant, self.controller, self.controller.promise
        rows = controller.limits.rows(plant)
        if move.status != "relaxed":
            self.upset &= bool(self.manual or self.silent)
            for r in np.flatnonzero(rows.state.any(axis=1)):
                lag = promise.lags.get(rows.names[r], int(not rows.input[r].any()))
                self.promised.setdefault(k + lag, []).append((rows, r, k - promise.quiet))
        elif promise.kind == "always" and not self.upset:
            self.failures.append(f"step {k} is relaxed without cause: {move.reason}")
        jumping = [load.rate is None for load in plant.loads.values()]
        for stated, r, since in self.promised.pop(k, []):
            if promise.kind == "always" or not np.ptp(self.loads[max(since, 0) : k + 1, jumping], axis=0).any():
                excess = stated.excess(self.y, move.u, self.u)[r]
                self.counts.update({"covered": 1, "within 0.1 of a limit": int(excess > -0.1)})
                if excess > _ROUNDING:
                    self.failures.append(f"step {k} breaks {stated.names[r]} by {excess:.3g}")
        on_inputs = ~rows.state.any(axis=1)
        if (rows.excess(self.y, move.u, self.u)[on_inputs] > _ROUNDING).any() and not self.upset:
            self.failures.append(f"step {k} breaks a limit on an input")
        low, high = np.vstack([controller.state_bounds, controller.load_bounds]).T
        true = np.append(self.y, self.loads[k])
        if (true < low - _ROUNDING).any() or (true > high + _ROUNDING).any():
            self.failures.append(f"step {k} loses an output or a load")
        if k % 10 == 9 and not controller.parameter_set.contains(self.theta):
            self.failures.append(f"step {k} loses the true parameters")

    def _event(self) -> bool:
        """Perhaps one live event. Returns whether it was a refused call that lets a sample pass."""
        plant, random, controller = self.plant, self.random, self.controller
        if random.random() < 0.25:
            self.manual, self.silent = {}, []
        kinds = ("gap", "manual", "update", "refused call", "save", "pickle", "none")
        kind = str(random.choice(kinds, p=[0.06, 0.05, 0.04, 0.03, 0.01, 0.01, 0.8]))
        self.counts[kind] += kind != "none"
        self.upset |= kind in ("gap", "manual", "refused call")
        if kind == "gap":
            self.silent = [name for name in (*plant.outputs, *plant.loads) if random.random() < 0.7]
        elif kind == "manual":
            moved = self.u + random.uniform(-0.1, 0.1, len(self.u))
            self.manual = {
                name: value for name, value in zip(plant.inputs, moved, strict=True) if random.random() < 0.6
            }
        elif kind == "update":
            name = str(random.choice(plant.outputs))
            bounds = {
                **controller.limits.bounds,
                name: np.add(controller.limits.bounds[name], random.uniform(-0.1, 0.1, 2)),
            }
            try:
                controller.update(
                    replace(controller.limits, bounds=bounds),
                    replace(controller.settings, horizon=random.integers(1, 7)),
                )
            except InfeasibleError:
                self.counts["update refused"] += 1
        elif kind == "refused call":
            try:
                controller.step(np.full(len(self.y), np.nan))
            except InputError:
                return random.random() < 0.7
        elif kind == "save":
            with tempfile.TemporaryDirectory() as folder:
                controller.save(Path(folder, "controller.json"))
                self.controller = Controller.load(Path(folder, "controller.json"))
        elif kind == "pickle":
            self.controller = pickle.loads(pickle.dumps(controller))
        return False

    def _draw_loads(self, steps: int) -> np.ndarray:
        ranges, rates, random = load_ranges(self.plant.loads), load_rates(self.plant.loads), self.random
        aims = np.array([random.choice(ends) for ends in ranges])
        rows, turning = [aims], random.choice([0.01, 0.1, 0.5])
        for _ in range(steps):
            aims = np.where(random.random(len(aims)) < turning, ranges.sum(axis=1) - aims, aims).clip(*ranges.T)
            rows.append(rows[-1] + (aims - rows[-1]).clip(-rates, rates))
        return np.array(rows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    for name, default in (("runs", 200), ("first", 0), ("steps", 60)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options, totals, failed = parser.parse_args(), {name: Counter() for name in _GUARANTEES}, 0
    for done, seed in enumerate(range(options.first, options.first + options.runs), start=1):
        counts, failures = run(seed, options.steps)
        totals[_GUARANTEES[seed // _RUNS % 2]] += counts
        failed += bool(failures)
        for failure in failures[:2]:
            print(f"seed {seed}: {failure}", flush=True)
        if done % _REPORTED == 0 or done == options.runs:
            for guarantee, counts in totals.items():
                print(f"{guarantee}: {', '.join(f'{name} {count}' for name, count in sorted(counts.items()))}")
            print(f"{failed} of {done} runs broke a promise", flush=True)
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())
