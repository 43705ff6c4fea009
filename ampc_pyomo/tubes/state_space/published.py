"""What the tubes of the published methods share."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import ClassVar

from ampc_pyomo.arrays import Array
from ampc_pyomo.design.candidates import candidate_gains
from ampc_pyomo.errors import AmpcError, DesignError, NotApplicableError
from ampc_pyomo.tubes.protocol import Memory
from ampc_pyomo.tubes.state_space.design import Design
from ampc_pyomo.tubes.state_space.formulation import Start
from ampc_pyomo.tubes.state_space.reading import ReadsStates


class PublishedTube(ReadsStates):
    """Holds a plant at its operating point, with one design for each gain."""

    tracking, needs_vertices = False, True
    covers_disturbances: ClassVar[bool] = False
    _failure: AmpcError | None = None

    def shapes(self) -> Iterator[Design]:
        plant = self.scaled
        obstacles = {
            "disturbances or noise": plant.disturbance.any() and not self.covers_disturbances,
            "an offset": plant.terms[:, :, -1].any(),
            "model error, such as sampling or linearising leaves": plant.model_error.any(),
            "drifting parameters": plant.drifts,
            "soft limits": not plant.limits.hard.all(),
            "an operating point on a limit": (plant.limits.bound <= 0).any(),
        }
        for obstacle in filter(obstacles.get, obstacles):
            raise NotApplicableError("controller.method", f"this method does not cover {obstacle}; use adaptive")
        for K in candidate_gains(plant, self.family, self.K, self.task.solvers):
            try:
                yield self.design_for(K)
            except (DesignError, NotApplicableError) as error:
                self._failure = self._failure or error

    def start(self, memory: Memory) -> Start:
        if memory.manual:
            raise NotApplicableError("manual", "this method does not cover inputs in manual; use adaptive")
        if memory.knowledge.bounds is not None:
            cure = "use adaptive, or call reset(keep_learned=True) once the plant is at rest and every state is read"
            raise NotApplicableError("measured state", f"this method does not cover missing readings; {cure}")
        return super().start(memory)

    def refusal(self) -> AmpcError:
        return self._failure or super().refusal()

    @abstractmethod
    def design_for(self, K: Array) -> Design: ...
