"""Finding a tube and a design under which the first step is feasible."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import count

from ampc_pyomo.errors import AmpcError, DesignError, NotApplicableError, SolverError
from ampc_pyomo.solvers.program import Outcome, Solution
from ampc_pyomo.tubes.planner import Planner
from ampc_pyomo.tubes.protocol import Memory, Sample, Task, Tube


class Starter:
    """Holds a fresh memory for each design of a method's tubes. Each is computed once, and only when asked for."""

    def __init__(self, task: Task, tubes: Sequence[type[Tube]]) -> None:
        self._tried: list[Memory] = []
        self._untried = _fresh_memories(task, suitable(task, tubes), tubes)

    def candidates(self) -> Iterator[Memory]:
        for number in count():
            if number == len(self._tried):
                if (memory := next(self._untried, None)) is None:
                    return
                self._tried.append(memory)
            yield self._tried[number]

    def solve(self, planner: Planner, memory: Memory, sample: Sample) -> tuple[Memory, Solution]:
        """Solve P at the first sample; if the memory's design leaves it infeasible, take the first that does not."""
        solution = planner.solve(memory.tube.problem(memory))
        if solution.outcome != Outcome.INFEASIBLE or memory.manual or memory.tube.is_hopeless(memory):
            return memory, solution
        with suppress(DesignError, SolverError):
            for fresh in self.candidates():
                if fresh.design is not memory.design:
                    told = replace(memory, tube=fresh.tube, first=fresh.first, design=fresh.design)
                    trial = fresh.tube.update(replace(told, knowledge=fresh.knowledge), sample)
                    if (found := planner.solve(trial.tube.problem(trial))).outcome == Outcome.OPTIMAL:
                        return trial, found
        return memory, planner.solve(memory.tube.problem(memory))


def suitable(task: Task, kinds: Sequence[type[Tube]]) -> list[type[Tube]]:
    """Those of a method's tubes that can serve a task. If there is none, the first one's obstacle is raised."""
    obstacles = {kind: kind.obstacle(task) for kind in kinds if isinstance(task.plant, kind.plant_kind)}
    if all(obstacles.values()):
        other = NotApplicableError("controller.method", "this method needs a linear state-space plant; use adaptive")
        raise next(iter(obstacles.values()), None) or other
    return [kind for kind, obstacle in obstacles.items() if obstacle is None]


def fresh_memory(tube: Tube, design: object) -> Memory:
    return Memory(tube, design, design, tube.prior())


def _fresh_memories(task: Task, kinds: Sequence[type[Tube]], others: Sequence[type[Tube]]) -> Iterator[Memory]:
    tubes, found = [kind(task) for kind in kinds], False
    if len(tubes) > 1:
        tubes.sort(key=lambda tube: tube.back_off())
    for tube in tubes:
        for design in tube.designs():
            found = True
            yield fresh_memory(tube, design)
    if not found:
        refusal = tubes[0].refusal()
        if isinstance(refusal, DesignError) and (advice := task.plant.advice(task.limits)):
            raise DesignError(f"{str(refusal).rstrip('.')}. {advice}")
        if isinstance(refusal, DesignError) and "look_ahead" not in str(refusal) and _looks_ahead(task, others):
            offer = "Or set controller.guarantee to look_ahead, which has a design and promises only the next samples"
            raise DesignError(f"{str(refusal).rstrip('.')}. {offer}")
        raise refusal


def _looks_ahead(task: Task, kinds: Sequence[type[Tube]]) -> bool:
    """Whether the weaker guarantee has a design."""
    if task.guarantee == "always":
        with suppress(AmpcError):
            weaker = replace(task, guarantee="look_ahead")
            return any(any(kind(weaker).designs()) for kind in suitable(weaker, kinds))
    return False
