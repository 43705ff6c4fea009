"""Zhang & Shi's sets: the contractive shape V, the invariant set Z, and the horizon M with its bound γ."""

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.design.automatic import TubeSearch
from ampc_pyomo.design.candidates import slowest_pole
from ampc_pyomo.design.invariant_set import InvariantSet, admissible_rows, maximal_invariant_set
from ampc_pyomo.design.multipliers import Multipliers
from ampc_pyomo.design.vector_tube import TubeDesign
from ampc_pyomo.errors import DesignError
from ampc_pyomo.plant.family import Family, affine
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.solvers.supports import Supports

_MOST_SHAPE_ROWS, _MOST_TERMINAL_ROWS, _MOST_STEPS = 60, 250, 1024
_LARGEST_GAMMA = 1e6  # γ is unbounded where there are no limits


@dataclass(frozen=True, eq=False)
class TerminalSets:
    """Z, the multipliers D with D V equal to its rows, M (``steps``) and γ."""

    invariant: InvariantSet
    multipliers: Array
    steps: int
    gamma: float


def contractive_tube(plant: ScaledPlant, family: Family, K: Array, solvers: Solvers) -> TubeDesign:
    """V as the maximal contractive set, at a rate halfway between the slowest pole and 1.

    On slow plants that set has too many faces, and the automatic design's shape stands in.
    """
    assert family.vertices is not None
    closed_loops, pole = affine(family.A + family.B @ K, family.vertices), slowest_pole(family, K)
    with suppress(DesignError):
        rows = admissible_rows(plant, K, far=2.0)
        V = maximal_invariant_set(rows, closed_loops, Supports(solvers.lp), _MOST_SHAPE_ROWS, (1 + pole) / 2).rows
        successors = Multipliers(V, solvers.lp).of_successors(V, family, K)
        return TubeDesign.complete(plant, family, K, V, successors, solvers.lp)
    search = TubeSearch(plant, family, K, solvers)
    for design in search.designs():
        return design
    raise search.refusal(tries_gains=False)


class TerminalDesigner:
    """Computes Z, M and γ for the stated parameter set, and updates them as it shrinks."""

    def __init__(self, plant: ScaledPlant, design: TubeDesign, solvers: Solvers) -> None:
        self.tube, self._supports = design, Supports(solvers.lp)
        self._multipliers = Multipliers(design.shape, solvers.lp)
        self._rows, self._limits = admissible_rows(plant, design.K), len(plant.limits.bound)
        family = plant.family(None)
        self._Φ = family.A + family.B @ design.K
        self._limit_norm = (design.limit_multipliers.sum(axis=1) / plant.limits.bound).max(initial=0.0)

    def first(self, weights: Array, estimate: Array) -> TerminalSets:
        """The sets for the vertices ``weights`` × the stated ones, with the least M that admits a γ."""
        Z = self._maximal_set(weights) or self._level_set()
        for steps in (2**power for power in range(_MOST_STEPS.bit_length())):
            if sets := self._shortest(Z, weights, estimate, steps, least_gamma=0.0):
                return sets
        raise DesignError(
            f"Zhang & Shi's terminal condition needs over {_MOST_STEPS} extra steps; use the method adaptive"
        )

    def update(self, old: TerminalSets, weights: Array, estimate: Array) -> TerminalSets:
        """Sets for a smaller parameter set with Z no smaller, M no larger and γ no smaller (Assumptions 1 and 2).

        The maximal set can only grow as the parameter set shrinks. If that would cost M or γ, the old Z stays.
        """
        for Z in (self._maximal_set(weights), old.invariant):
            if Z is not None and (new := self._shortest(Z, weights, estimate, old.steps, old.gamma)):
                return new
        return old

    def directions(self, weights: Array, estimate: Array, steps: int) -> Array:
        """For each vertex, the rows whose maxima over Z give f̄, c̄ and the two halves of ḡ at step N + ``steps``."""
        V, closed_loops = self.tube.shape, self.closed_loops(weights)
        limits = np.broadcast_to(self._rows[: self._limits], (len(closed_loops), self._limits, V.shape[1]))
        rows = [limits, V @ (closed_loops - affine(self._Φ, estimate)), V @ closed_loops, -V @ closed_loops]
        return np.concatenate(rows, axis=1) @ np.linalg.matrix_power(closed_loops, steps)

    def closed_loops(self, weights: Array) -> Array:
        return affine(self._Φ, weights @ self.tube.vertices)

    def _gamma(self, Z: InvariantSet, weights: Array, estimate: Array, steps: int) -> float | None:
        """The upper bound on γ at step N + ``steps``, if it is not below the lower one."""
        values = self._supports.values(Z.polytope, self.directions(weights, estimate, steps))
        f, (c, forth, back) = values[:, : self._limits], np.split(values[:, self._limits :], 3, axis=1)
        rate = (weights @ self.tube.successors[0].sum(axis=2)).max()
        lower = (np.abs(c).max(axis=1) + (forth + back).max(axis=1)).max() / (1 - rate)
        upper = (1 - np.abs(f).max(initial=0.0)) / max(self._limit_norm, 1 / _LARGEST_GAMMA)
        return float(upper) if upper >= lower else None

    def _shortest(
        self, Z: InvariantSet, weights: Array, estimate: Array, most: int, least_gamma: float
    ) -> TerminalSets | None:
        """The least M up to ``most``: step back in doubling strides, then bisect. The bounds widen with M."""
        low, high, gamma, stride = -1, most + 1, None, 1
        while high - low > 1:
            steps = max(high - max(stride // 2, 1), (low + high) // 2)
            found, stride = self._gamma(Z, weights, estimate, steps), 2 * stride
            if found is not None and found >= least_gamma:
                high, gamma = steps, found
            else:
                low = steps
        return None if gamma is None else TerminalSets(Z, self._multipliers.of_rows(Z.rows), high, gamma)

    def _maximal_set(self, weights: Array) -> InvariantSet | None:
        with suppress(DesignError):
            return maximal_invariant_set(self._rows, self.closed_loops(weights), self._supports, _MOST_TERMINAL_ROWS)
        return None

    def _level_set(self) -> InvariantSet:
        """The largest multiple of V x ≤ 1 within the limits: invariant, though not maximal."""
        usage = self._multipliers.of_rows(self._rows).sum(axis=1)
        return InvariantSet(self.tube.shape * usage.max(), np.full(len(self.tube.shape), usage.argmax()))
