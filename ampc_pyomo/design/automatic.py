"""Automatic design: a gain and a tube that contract and leave room for the disturbance."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import chain

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.problem.builder import Frame
from ampc_pyomo.blocks.problem.room import MOST_ROOM, room_block
from ampc_pyomo.design.candidates import Gains
from ampc_pyomo.design.diagnosis import ROOMY, Outcome, explain
from ampc_pyomo.design.exact_faces import with_exact_faces
from ampc_pyomo.design.memory import bytes_available, bytes_expected, bytes_needed
from ampc_pyomo.design.screening import room_ceiling
from ampc_pyomo.design.shape_search import Attempt, ShapeSearch
from ampc_pyomo.design.vector_tube import TubeDesign
from ampc_pyomo.errors import DesignError, SolverError
from ampc_pyomo.plant.family import Family
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.solvers.repeated_lp import RepeatedLp

_log = logging.getLogger(__name__)

_HOPELESS = (1 + ROOMY) / 2  # a ceiling on the room below this is below ROOMY beyond any solver's error
_MANY_FACES = 250  # from here on a round takes seconds


@dataclass(frozen=True)
class _Effort:
    """When a shape search stops: at so many faces or rounds, or once a round gains less than ``gain``."""

    faces: int
    faces_per_state: int
    rounds: int
    gain: float
    plain: bool = False


_QUICK, _THOROUGH = _Effort(40, 10, 8, 0.08), _Effort(300, 14, 24, 0.01)
_PLAIN = replace(_QUICK, plain=True)


def disturbance_room(plant: ScaledPlant, design: TubeDesign, solvers: Solvers) -> float:
    """The factor by which the disturbance could grow; 0 if no cross-section is an RPI set even without it."""
    if not plant.is_perturbed:
        return MOST_ROOM
    tube = design.data(plant, None, last=0, invariant=True)
    block = room_block(Frame(plant, design.K, 0, tracking=True, cost_size=1.0), tube)
    room = RepeatedLp(block, block.room, solvers.lp).solve()
    return 0.0 if room is None else float(room[0])


class TubeSearch:
    """Finds gains and tube shapes for a plant, or else says why there are none.

    Args:
        K: The user's gain, or None to have several tried.
        horizon: That of problem P, whose size must fit the memory.
    """

    def __init__(
        self, plant: ScaledPlant, family: Family, K: Array | None, solvers: Solvers, horizon: int = 10
    ) -> None:
        self._horizon, self._memory, self._oversize = horizon, bytes_available(), 0.0
        self._plant, self._family, self._K, self._solvers = plant, family, K, solvers
        self._gains, self._outcome = Gains(family, K, solvers), Outcome()
        self._failure: SolverError | None = None

    def designs(self, thorough: bool = True) -> Iterator[TubeDesign]:
        """Sound designs, simplest first."""
        tried: list[tuple[tuple[float, float], Array]] = []
        troubled = []
        for K in filter(self._is_promising, self._gains.tuned(self._plant)):
            fits = self._fits(bytes_expected(self._family, K, self._horizon))
            if attempt := self._best_shape(K, _QUICK) if fits else None:
                yield from self._if_sound(K, attempt)
                tried.append((_merit(attempt), K))
            if attempt is None or self._failure is not None or self._oversize:
                troubled.append(K)
            if self._oversize:
                break
        tried.sort(key=lambda entry: entry[0])
        for _, K in tried[: 2 * (thorough and not self._oversize)]:
            if attempt := self._best_shape(K, _THOROUGH):
                yield from self._if_sound(K, attempt)
        for K in troubled:
            if self._outcome.room < ROOMY and (attempt := self._best_shape(K, _PLAIN)):
                yield from self._if_sound(K, attempt)
        for K in filter(self._is_promising, self._gains.open_loop(self._plant)):
            if attempt := self._quick_shape(K):
                yield from self._if_sound(K, attempt)
                best = not self._oversize and (not tried or _merit(attempt) < tried[0][0])
                if thorough and best and self._outcome.room < ROOMY and (attempt := self._best_shape(K, _THOROUGH)):
                    yield from self._if_sound(K, attempt)

    @property
    def room(self) -> float:
        """The factor by which the disturbance could grow, for the best tube so far; 0 if none contracts."""
        return self._outcome.room

    def refusal(self, tries_gains: bool = True) -> DesignError | SolverError:
        """Why there is no design, and a smaller uncertainty at which one was found.

        ``tries_gains`` says whether the method, given no gain, would try several.
        """
        outcome = self._outcome
        if outcome.K is not None and 0 < outcome.ceiling.room < _HOPELESS:
            self._measure(outcome.K)
        if self._oversize and not outcome.room:
            return DesignError(
                f"this plant's controller would need at least {self._oversize / 1e9:.1f} GB of memory, and "
                f"{self._memory / 1e9:.1f} GB is available; the need grows with the square of the number of states, "
                "and in proportion to the horizon and to the vertices of the parameter set"
            )
        if self._failure is not None and outcome.rate == np.inf:
            return self._failure
        given = "" if self._K is None or not tries_gains else "; or leave controller.K out to have other gains tried"
        return DesignError(explain(self._plant, self._family, outcome, self._trial) + given)

    def _trial(self, plant: ScaledPlant, family: Family, near: Array | None) -> Outcome:
        """A part of the search on another plant: what this finds, the whole search finds too."""
        search = TubeSearch(plant, family, self._K, self._solvers, self._horizon)
        if family is self._family:
            search._gains = self._gains
        gains = chain(search._gains.tuned(plant), search._gains.open_loop(plant))
        K = next(gains, None) if near is None else _nearest(gains, near)
        if K is not None:
            search._is_promising(K)
            if search._outcome.ceiling.room > 0:
                search._measure(K)
        return search._outcome

    def _measure(self, K: Array) -> None:
        """Find how much room a quick tube around this gain has."""
        if attempt := self._quick_shape(K):
            next(self._if_sound(K, attempt), None)

    def _quick_shape(self, K: Array) -> Attempt | None:
        fits = not self._oversize and self._fits(bytes_expected(self._family, K, self._horizon))
        return (self._best_shape(K, _QUICK) if fits else None) or self._best_shape(K, _PLAIN)

    def _fits(self, needed: float) -> bool:
        if needed > self._memory:
            _log.info("A tube would need about %.1f GB of memory. Trying a plainer one.", needed / 1e9)
            self._oversize = min(needed, self._oversize or needed)
        return needed <= self._memory

    def _is_promising(self, K: Array) -> bool:
        """False only where no tube around the gain can have room, which spares the search for its shape."""
        outcome, ceiling = self._outcome, room_ceiling(self._plant, self._family, K)
        outcome.gains += 1
        if ceiling.room > outcome.ceiling.room:
            outcome.ceiling, outcome.K = ceiling, outcome.K if outcome.room else K
        if ceiling.room < _HOPELESS:
            _log.info("Gain %d leaves no room at the limit %s.", outcome.gains, ceiling.limit)
        return ceiling.room >= _HOPELESS

    def _best_shape(self, K: Array, effort: _Effort) -> Attempt | None:
        faces = max(effort.faces, effort.faces_per_state * len(self._plant.states))
        search = ShapeSearch(self._plant, self._family, K, self._solvers.lp, effort.plain)
        best, stalls = None, 0
        with self._surviving():
            for attempt in search.rounds(faces, effort.rounds):
                if effort is _THOROUGH or len(attempt.shape) >= _MANY_FACES:
                    _log.info("Shaping a tube: %d faces, growth %.4g a step.", len(attempt.shape), attempt.rate)
                if best is None or _gain(best, attempt) > _worthwhile(best, attempt, effort):
                    best, stalls = attempt, 0
                elif (stalls := stalls + 1) == 2 + (best.rate >= 1):
                    break
            if best is not None and self._plant.errors and len(self._family.A) == 1:
                best = with_exact_faces(search, self._plant, K, best, self._solvers.lp)
        return best

    def _if_sound(self, K: Array, attempt: Attempt) -> Iterator[TubeDesign]:
        plant, solvers, outcome, room = self._plant, self._solvers, self._outcome, 0.0
        if not self._fits(bytes_needed(attempt.successors, self._horizon)):
            return
        outcome.rate = min(outcome.rate, attempt.rate)
        if attempt.rate < 1:
            with self._surviving():
                design = TubeDesign.complete(plant, self._family, K, attempt.shape, attempt.successors, solvers.lp)
                room = disturbance_room(plant, design, solvers) if design.rate(plant) < 1 else 0.0
        if room > outcome.room:
            outcome.room, outcome.K = room, K
        if room >= ROOMY:
            yield design
        else:
            fault = f"has room for {room:.3g} times the disturbance" if attempt.rate < 1 else "does not contract"
            _log.info("A tube of %d faces %s.", len(attempt.shape), fault)

    @contextmanager
    def _surviving(self) -> Iterator[None]:
        """A failed LP costs one candidate, not the whole search."""
        try:
            yield
        except SolverError as error:
            _log.info("A tube was given up: %s.", error)
            self._failure = error


def _nearest(gains: Iterator[Array], wanted: Array) -> Array | None:
    seen = []
    for K in gains:
        if np.array_equal(K, wanted):
            return K
        seen.append(K)
    return min(seen, key=lambda K: float(np.linalg.norm(K - wanted)), default=None)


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
