"""Choosing a gain and an observer together, and a tube around them."""

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.design.automatic import TubeSearch
from ampc_pyomo.design.candidates import Gains
from ampc_pyomo.design.gain import no_gain
from ampc_pyomo.design.observer import Observer, fadings, observers, on_estimate, with_errors
from ampc_pyomo.design.reach import central_gain, centre_of, usage
from ampc_pyomo.design.vector_tube import TubeDesign
from ampc_pyomo.errors import AmpcError, DesignError, InputError
from ampc_pyomo.plant.family import Family
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.plant.sensed import SensedPlant
from ampc_pyomo.solvers.profile import Solvers

_log = logging.getLogger(__name__)

_AMPLE = 0.5  # of the limits: where the cost's own gain uses less, it is tried before others are even made
_QUICK, _THOROUGH = 3, 2  # how many of the best loops get each kind of shape search
_FACTORS = (0.7, 0.5, 0.3, 0.15, 0.05, 0.01)  # of the uncertainty, at which a failed design is tried again
_PROMISING = 0.8  # the usage below which such a try is worth a shape search
_TRIES = 2
_WITHIN_REACH = 0.3  # of the disturbance: more faces do not save a crowded loop whose quick tube has room for less


@dataclass(frozen=True, eq=False)
class Loop:
    """A gain on the estimate with its observer: the plant (x, e) that they make, and their share of its limits."""

    K: Array
    observer: Observer
    plant: ScaledPlant
    usage: float


class LoopSearch:
    """Finds gains, observers and tube shapes for a plant, or else says why there are none.

    Args:
        sensed: Its weight on the inputs is the one that gains are designed for.
        vertices: Of the parameter set, or None for the unit box.
        K: The user's gain, or None to have several tried.
    """

    def __init__(
        self, sensed: SensedPlant, vertices: Array | None, K: Array | None, solvers: Solvers, horizon: int
    ) -> None:
        self._sensed, self._vertices, self._K, self._solvers, self._horizon = sensed, vertices, K, solvers, horizon
        self._loops: list[Loop] = []
        self._rooms: dict[Loop, float] = {}

    @cached_property
    def central(self) -> Loop | None:
        """The best loop around the central plant's LQR gain, judged on that plant. It settles how the loads fade."""
        loops = []
        for fading in fadings(self._sensed):
            plant = self._sensed.with_fading_loads(fading)
            with suppress(DesignError):
                K = central_gain(plant, plant.family(self._vertices), self._K)
                loops.append(self._best_loop(K, fading, centre_only=True))
        return min(filter(None, loops), key=lambda loop: loop.usage, default=None)

    def designs(self, thorough: bool = True) -> Iterator[tuple[TubeDesign, Loop]]:
        """Sound designs: around the cost's own gain if that leaves ample room, and then the roomiest first."""
        fading = fadings(self._sensed)[0] if self.central is None else self.central.observer.fading
        plant = self._sensed.with_fading_loads(fading)
        gains, searched = Gains(plant.family(self._vertices), self._K, self._solvers), []
        for K in chain(gains.tuned(plant), gains.open_loop(plant)):
            if loop := self._best_loop(K, fading):
                self._loops.append(loop)
                if len(self._loops) == 1 and loop.usage < _AMPLE:
                    searched.append(loop)
                    yield from self._tubes(loop, thorough=False)
        self._loops.sort(key=lambda loop: loop.usage)
        stable = [loop for loop in self._loops if loop.usage < np.inf]
        for loop in (loop for loop in stable[:_QUICK] if loop not in searched):
            yield from self._tubes(loop, thorough=False)
        for loop in stable[: _THOROUGH * thorough]:
            if loop.usage < 1 or self._rooms[loop] > _WITHIN_REACH:
                yield from self._tubes(loop, thorough=True)

    def refusal(self) -> AmpcError:
        """Why there is no design, and a smaller uncertainty at which one was found."""
        if not self._loops:
            plant = self._sensed.with_fading_loads(fadings(self._sensed)[0])
            return no_gain(plant.family(self._vertices), self._solvers)
        best = self._loops[0]
        if best.usage == np.inf:
            cause = "no gain and observer tried are stable for every parameter value"
        elif best.usage >= _PROMISING:
            cause = "the limits leave no room for the disturbance, noise and loads under any gain and observer tried"
        else:
            cause = "no tube of bounded complexity around the state and the observer's error fits the limits"
        tries = 0
        for factor in _FACTORS:
            shrunk = LoopSearch(
                _shrunk(self._sensed, self._vertices, factor), self._vertices, self._K, self._solvers, self._horizon
            )
            loop = shrunk._best_loop(best.K[:, : len(self._sensed.known)], best.observer.fading)
            if (
                loop
                and loop.usage < _PROMISING
                and (tries := tries + 1) <= _TRIES
                and any(shrunk._tubes(loop, thorough=False))
            ):
                return DesignError(
                    f"{cause}; a design was found with the parameter ranges, disturbance, noise and loads "
                    f"at {factor:g} times their size. Or add a sensor, or widen the limits"
                )
        return DesignError(f"{cause}, nor with far less uncertainty; add a sensor, or widen the limits")

    def _best_loop(self, K: Array, fading: Array, centre_only: bool = False) -> Loop | None:
        sensed, loops = self._sensed, []
        gain = on_estimate(sensed, K)
        for observer in observers(sensed, sensed.plant.family(self._vertices), fading):
            plant = with_errors(sensed, observer)
            family = plant.family(self._vertices)
            loops.append(Loop(gain, observer, plant, usage(plant, centre_of(family) if centre_only else family, gain)))
        return min(loops, key=lambda loop: loop.usage, default=None)

    def _tubes(self, loop: Loop, thorough: bool) -> Iterator[tuple[TubeDesign, Loop]]:
        _log.info("Trying a gain and an observer whose disturbances take up %.0f %% of the limits.", 100 * loop.usage)
        search = TubeSearch(loop.plant, loop.plant.family(self._vertices), loop.K, self._solvers, self._horizon)
        with suppress(InputError):  # the search takes this gain for the user's, and finds it unstable at some point
            yield from ((tube, loop) for tube in search.designs(thorough))
        self._rooms[loop] = search.room


def _shrunk(sensed: SensedPlant, vertices: Array | None, factor: float) -> SensedPlant:
    """The plant with all its uncertainty ``factor`` times as large. A smaller load is one with a weaker column."""
    plant, n = sensed.plant, len(sensed.known)
    family: Family = plant.family(vertices).shrunk(factor)
    terms = np.concatenate([family.A, family.B, family.offset[:, :, None]], axis=2)
    is_load = np.isin(np.arange(n), sensed.loads)
    terms[:, :, :n] *= np.where(np.outer(~is_load, is_load), factor, 1.0)
    disturbance = np.where(is_load, 1.0, factor) * plant.disturbance
    plant = replace(plant, terms=terms, disturbance=disturbance, model_error=factor * plant.model_error)
    return replace(sensed, plant=plant, noise=factor * sensed.noise)
