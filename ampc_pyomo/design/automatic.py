"""Automatic design: a gain and a tube that contract and leave room for the disturbance."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.problem.builder import Frame
from ampc_pyomo.blocks.problem.room import MOST_ROOM, room_block
from ampc_pyomo.design.candidates import candidate_gains
from ampc_pyomo.design.shape_search import Attempt, ShapeSearch
from ampc_pyomo.design.vector_tube import TubeDesign
from ampc_pyomo.errors import DesignError, SolverError
from ampc_pyomo.plant.family import Family
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.solvers.repeated_lp import RepeatedLp

_ROOMY = 1.02  # a tube that the disturbance all but fills has no interior to work in
_SHRINK_ROUNDS = 6


@dataclass(frozen=True)
class _Effort:
    """When a shape search stops: at so many faces or rounds, or once a round gains less than ``gain``."""

    faces: int
    faces_per_state: int
    rounds: int
    gain: float


_QUICK, _THOROUGH = _Effort(40, 10, 8, 0.08), _Effort(300, 14, 24, 0.01)


def disturbance_room(plant: ScaledPlant, design: TubeDesign, solvers: Solvers) -> float:
    """The factor by which the disturbance could grow; 0 if no section is invariant even without it."""
    if not plant.is_perturbed:
        return MOST_ROOM
    tube = design.data(plant, None, last=0, invariant=True)
    block = room_block(Frame(plant, design.K, 0, tracking=True, cost_size=1.0), tube)
    room = RepeatedLp(block, block.room, solvers.lp).solve()
    return 0.0 if room is None else float(room[0])


class TubeSearch:
    """Finds gains and tube shapes for a plant, or else says why there are none."""

    def __init__(self, plant: ScaledPlant, family: Family, K: Array | None, solvers: Solvers) -> None:
        self._plant, self._family, self._K, self._solvers = plant, family, K, solvers
        self._rate, self._room = np.inf, 0.0
        self._failure: SolverError | None = None

    def designs(self, thorough: bool = True) -> Iterator[TubeDesign]:
        """Sound designs, simplest first."""
        gains = candidate_gains(self._plant, self._family, self._K, self._solvers)
        tried: list[tuple[tuple[float, float], Array]] = []
        for K in gains:
            if attempt := self._best_shape(K, _QUICK):
                yield from self._if_sound(K, attempt)
                tried.append((_merit(attempt), K))
        for _, K in sorted(tried, key=lambda entry: entry[0])[: 2 * thorough]:
            if attempt := self._best_shape(K, _THOROUGH):
                yield from self._if_sound(K, attempt)

    def refusal(self) -> DesignError | SolverError:
        """Why there is no design, and by how much what must shrink."""
        return self._failure if self._failure is not None and self._rate == np.inf else DesignError(self._explain())

    def _explain(self) -> str:
        if self._room > 0:
            factor = 0.99 * self._room / _ROOMY
            return (
                "the limits leave no room for the disturbance under any gain and tube tried; "
                f"disturbance and noise must shrink to {factor:.3g} times their size, or the limits must widen"
            )
        cause = "no steady state keeps the limits for every parameter value"
        if self._rate >= 1:
            cause = f"no tube of bounded complexity contracts (the best grows by {self._rate:.4g} a step)"
        low, high = 0.0, 1.0
        for _ in range(_SHRINK_ROUNDS):
            middle = (low + high) / 2
            low, high = (middle, high) if self._works_when_shrunk(middle) else (low, middle)
        given = "" if self._K is None else "; or leave controller.K out to have other gains tried"
        if not low:
            return f"{cause}, even with {high:.2g} times the uncertainty; widen the limits{given}"
        return f"{cause}; the uncertainty must shrink to {low:.2g} times its size{given}"

    def _works_when_shrunk(self, factor: float) -> bool:
        plant, family = self._plant, self._family.shrunk(factor)
        terms = np.concatenate([family.A, family.B, family.offset[:, :, None]], axis=2)
        plant = replace(
            plant, terms=terms, model_error=factor * plant.model_error, disturbance=factor * plant.disturbance
        )
        try:
            return any(TubeSearch(plant, family, self._K, self._solvers).designs(thorough=False))
        except DesignError:
            return False

    def _best_shape(self, K: Array, effort: _Effort) -> Attempt | None:
        faces = max(effort.faces, effort.faces_per_state * len(self._plant.states))
        search, best, stalls = ShapeSearch(self._plant, self._family, K, self._solvers.lp), None, 0
        with self._surviving():
            for attempt in search.rounds(faces, effort.rounds):
                if best is None or _gain(best, attempt) > _worthwhile(best, attempt, effort):
                    best, stalls = attempt, 0
                elif (stalls := stalls + 1) == 2 + (best.rate >= 1):
                    break
        return best

    def _if_sound(self, K: Array, attempt: Attempt) -> Iterator[TubeDesign]:
        self._rate = min(self._rate, attempt.rate)
        plant, solvers, room = self._plant, self._solvers, 0.0
        if attempt.rate < 1:
            with self._surviving():
                design = TubeDesign.complete(plant, self._family, K, attempt.shape, attempt.successors, solvers.lp)
                room = disturbance_room(plant, design, solvers) if design.rate(plant) < 1 else 0.0
        self._room = max(self._room, room)
        if room >= _ROOMY:
            yield design

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        """A failed LP costs one candidate, not the whole search."""
        try:
            yield
        except SolverError as error:
            self._failure = error


def _worthwhile(old: Attempt, new: Attempt, effort: _Effort) -> float:
    """The gain that justifies the new shape. Once a shape is ample, faces must pay for the time that they cost."""
    if old.rate >= 1 or old.usage > 0.7:
        return effort.gain
    return max(_QUICK.gain, 0.3 * (len(new.shape) / len(old.shape) - 1))


def _merit(attempt: Attempt) -> tuple[float, float]:
    """Smaller is better: contracting comes first, then using little of the limits."""
    return max(attempt.rate, 1.0), attempt.usage


def _gain(old: Attempt, new: Attempt) -> float:
    """The share of the old attempt's shortfall that the new one removes."""
    if old.rate >= 1:
        return (old.rate - new.rate) / (old.rate - 1 + 1e-9)
    return 1 - new.usage / old.usage if new.rate < 1 else 0.0
