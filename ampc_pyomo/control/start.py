"""Finding a design under which the first step is feasible."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import count

from ampc_pyomo.arrays import Array
from ampc_pyomo.control.design import Design
from ampc_pyomo.control.formulation import Formulation
from ampc_pyomo.control.memory import Memory
from ampc_pyomo.control.observer import Observer
from ampc_pyomo.control.planner import Planner
from ampc_pyomo.control.schemes import Scheme
from ampc_pyomo.errors import DesignError, SolverError
from ampc_pyomo.solvers.program import Outcome, Solution


class Starter:
    """Holds the method's designs, each computed once and only when asked for."""

    def __init__(self, formulation: Formulation, observer: Observer) -> None:
        self._scheme, self._observer = formulation.scheme, observer
        self._tried: list[Design] = []
        self._untried = formulation.designs()

    def designs(self) -> Iterator[Design]:
        for number in count():
            if number == len(self._tried):
                if (design := next(self._untried, None)) is None:
                    return
                self._tried.append(design)
            yield self._tried[number]

    def solve(self, planner: Planner, memory: Memory, state: Array) -> tuple[Memory, Solution]:
        """Solve P at the start; if the memory's design leaves it infeasible, take the first that does not."""
        data = self._observer.data
        solution = planner.solve(data(memory), state)
        if solution.outcome != Outcome.INFEASIBLE or self._is_hopeless(memory.design, state):
            return memory, solution
        with suppress(DesignError, SolverError):
            for trial in (replace(memory, first=d, design=d) for d in self.designs() if d is not memory.design):
                if (found := planner.solve(data(trial), state)).outcome == Outcome.OPTIMAL:
                    return trial, found
        return memory, planner.solve(data(memory), state)

    def _is_hopeless(self, design: Design, state: Array) -> bool:
        """No design helps where even the central plant, known exactly, must break a limit."""
        own = self._scheme
        scheme = Scheme(own.plant, own.estimator, own.horizon, None, False, own.solvers)
        untubed = Design(design.K, last=own.horizon + 1)
        data = Formulation(scheme, False).data(untubed, self._observer.prior, None, self._observer.no_setpoints)
        return Planner(scheme, data).solve(data, state).outcome == Outcome.INFEASIBLE
