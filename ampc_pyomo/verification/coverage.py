"""Which limits a controller's promise covered at each step of a run."""

from collections.abc import Iterator
from functools import cached_property
from itertools import pairwise

import numpy as np

from ampc_pyomo.plant.limits import LimitRows
from ampc_pyomo.simulation.result import Result
from ampc_pyomo.tubes.protocol import Promise


class Coverage:
    """Read from the run's schedules and statuses alone. A controller that promises nothing is held to ``always``.

    Attributes:
        relaxed: Which moves were.
        excused: Which moves may be: under ``look_ahead`` all; else those from a missing reading or a manual input
            until the first safe move after it.
    """

    def __init__(self, result: Result) -> None:
        self._result, self._promise = result, result.promise or Promise("none", "")
        self._ahead = self._promise.kind == "look_ahead"
        self.relaxed = np.array([status == "relaxed" for status in result.statuses], dtype=bool)
        scenario = result.scenario
        interrupted = [bool(silent or held) for silent, held in zip(scenario.missing, scenario.manual, strict=True)]
        self.excused, suspended = np.full(result.steps, True), False
        for k in range(0 if self._ahead else result.steps):
            self.excused[k] = interrupted[k] or suspended
            suspended = interrupted[k] or (suspended and self.relaxed[k])

    @cached_property
    def stretches(self) -> list[tuple[LimitRows, np.ndarray]]:
        """The limits that were in force in turn, and for each step and the end, which hard rows were promised."""
        return list(self._stretches())

    @property
    def covered_steps(self) -> int:
        """How many of the states that the moves led to had every hard limit on them covered."""
        whole = np.full(self._result.steps + 1, False)
        for (rows, held), first in zip(self.stretches, (0, *self._result.updates), strict=True):
            whole[first:] = held[first:, (rows.penalty == 0) & ~rows.input.any(axis=1)].all(axis=1)
        return int(whole[1:].sum())

    def covers(self, name: str, step: int) -> bool:
        return any(name in rows.names and held[step, rows.names.index(name)] for rows, held in self.stretches)

    def _stretches(self) -> Iterator[tuple[LimitRows, np.ndarray]]:
        result, limits = self._result, {0: self._result.case.limits, **self._result.updates}
        since = dict[str, int]()  # the step from which each row has been in force
        for first, end in pairwise([*limits, result.steps + 1]):
            rows = limits[first].rows(result.case.plant)
            since = {name: since.get(name, first) for name in rows.names}
            held = np.zeros((result.steps + 1, len(rows.names)), dtype=bool)
            for i in np.flatnonzero(rows.penalty == 0).tolist():
                promised = self._on_plant(rows, i, since) if rows.state[i].any() else self._on_inputs(rows, i)
                held[first:end, i] = promised[first:end]
            yield rows, held

    def _on_inputs(self, rows: LimitRows, i: int) -> np.ndarray:
        """Always, unless the move is marked and the operator holds such an input, or one is on its way back."""
        result, plant, promised = self._result, self._result.case.plant, np.full(self._result.steps + 1, True)
        names = {name for name, factor in zip(plant.inputs, rows.input[i], strict=True) if factor}
        bounds = ~rows.state.any(axis=1) & ~rows.previous.any(axis=1) & (rows.penalty == 0)
        for k in np.flatnonzero(self.relaxed):
            left = k and (rows.input @ result.inputs[k - 1] > rows.bound)[bounds].any()
            promised[k] = not (names & result.scenario.manual[k].keys() or left)
        return promised

    def _on_plant(self, rows: LimitRows, i: int, since: dict[str, int]) -> np.ndarray:
        """Where the move that first acts on the row was safe, or had no excuse not to be."""
        steps, name = self._result.steps, rows.names[i]
        # An update changes a row's name in its last word only.
        lags = {key.rpartition(" ")[0]: lag for key, lag in self._promise.lags.items()}
        lag = lags.get(name.rpartition(" ")[0], int(not rows.input[i].any()))
        safe = ~(self.relaxed & self.excused)
        if self._ahead:
            safe[: since[name]] = False
        promised = np.concatenate([np.full(lag, not self._ahead and not self.excused[:1].any()), safe, [False]])
        return promised[: steps + 1] & (self._loads_held(lag) if self._ahead else True)

    def _loads_held(self, lag: int) -> np.ndarray:
        """At each step, whether the loads without a rate have been constant for as long as the promise assumes."""
        steps, loads = np.arange(self._result.steps + 1), self._result.scenario.loads
        held = np.full(len(steps), True)
        for course, load in zip(loads.T, self._result.case.plant.loads.values(), strict=True):
            if load.rate is None:
                jumps = np.cumsum(np.diff(course, prepend=course[0]) != 0)
                held &= jumps[steps] == jumps[np.maximum(steps - lag - self._promise.quiet * (not load.measured), 0)]
        return held
