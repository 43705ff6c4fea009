"""The ways to keep limits: each is a tube with its terminal condition."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import numbers_in
from ampc_pyomo.blocks.problem.builder import Builder
from ampc_pyomo.blocks.problem.homothetic_tube import HomotheticTube
from ampc_pyomo.blocks.problem.no_tube import NoTube
from ampc_pyomo.blocks.problem.paper_terminal import PaperTerminal
from ampc_pyomo.blocks.problem.vector_tube import VectorTube
from ampc_pyomo.control.design import Design
from ampc_pyomo.design.automatic import tube_designs
from ampc_pyomo.design.candidates import candidate_gains, slowest_pole
from ampc_pyomo.design.cost_bound import CostBound
from ampc_pyomo.design.gain import lqr_gain
from ampc_pyomo.design.homothetic import HomotheticDesign, homothetic_design
from ampc_pyomo.design.paper_sets import TerminalDesigner, contractive_tube
from ampc_pyomo.design.parameter_cover import ParameterCover
from ampc_pyomo.design.tube import TubeDesign
from ampc_pyomo.errors import DesignError, NotApplicableError, SolverError
from ampc_pyomo.estimation.estimator import Belief, Estimator
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.solvers.profile import Solvers

Parts = tuple[VectorTube | HomotheticTube | NoTube, PaperTerminal | None]
Sections = tuple[Array, Array, Polytope]  # a shape, its offsets at each step, and a safe set from then on

# The dual variables of a homothetic tube grow without bound on a flat parameter set.
_HOMOTHETIC_THICKNESS = 1e-5


@dataclass(eq=False)
class Scheme:
    """No tube: limits act on the prediction alone. The other schemes extend this one.

    Args:
        K: The user's gain, if any.
        updates: Whether terminal sets follow the shrinking parameter set.
    """

    plant: ScaledPlant
    estimator: Estimator
    horizon: int
    K: Array | None
    updates: bool
    solvers: Solvers

    tracking = True  # whether the steady move is free, so that setpoints can be followed
    needs_vertices = False

    def __post_init__(self) -> None:
        self.cover = ParameterCover(self.plant, self.estimator.prior, self.solvers.vertices, self.needs_vertices)
        self.family = self.plant.family(self.cover.vertices)

    def designs(self) -> Iterator[Design]:
        """Designs for the stated parameter set, in the order in which to try them on a start."""
        A, B, _ = self.family.at(self.estimator.start().estimate)
        yield Design(lqr_gain(A, B, self.plant.Q, self.plant.R), last=self.horizon + 1)

    def follow(self, design: Design, belief: Belief) -> Design:
        """The design for a newer belief."""
        return design

    def parts(self, design: Design, offsets: Array) -> Parts:
        """The tube and terminal condition of problem P, for a parameter set with these offsets."""
        return NoTube(design.last), None

    def sections(self, design: Design, builder: Builder) -> Sections:
        """The tube that P's variables hold now."""
        nothing = np.zeros((0, len(self.plant.states)))
        return nothing, np.zeros((0, 0)), Polytope(nothing, np.zeros(0))


class _VectorScheme(Scheme):
    def follow(self, design: Design, belief: Belief) -> Design:
        assert design.weights is not None
        return replace(design, weights=self.cover.follow(design.weights, belief.offsets, belief.estimate))

    def _weights(self, last: int) -> Array:
        return self.cover.first_weights(last, learns=type(self.estimator) is not Estimator)


class SelfInvariant(_VectorScheme):
    """An automatically designed vector tube whose last section maps into itself."""

    def designs(self) -> Iterator[Design]:
        for tube in tube_designs(self.plant, self.family, self.K, self.solvers):
            # Steps past the horizon let the tube settle before it must be invariant, and so widen the region.
            decay = -np.log(max(slowest_pole(self.family, tube.K), 0.01))
            for tail in sorted({min(int(np.ceil(1.5 / decay)), 10), min(int(np.ceil(5 / decay)), 50)}):
                yield Design(tube.K, self.horizon + tail, tube, self._weights(self.horizon + tail))

    def parts(self, design: Design, offsets: Array) -> Parts:
        return _vector(design).data(self.plant, design.weights, design.last, invariant=True), None

    def sections(self, design: Design, builder: Builder) -> Sections:
        V, offsets = _vector(design).shape, numbers_in(builder.section)
        return V, offsets, Polytope(V, offsets[-1])


class _Published(Scheme):
    """The published methods hold a plant at its operating point, with one design for each gain."""

    tracking, needs_vertices = False, True
    covers_disturbances = False

    def designs(self) -> Iterator[Design]:
        plant, failure, found = self.plant, None, False
        obstacles = {
            "disturbances or noise": plant.disturbance.any() and not self.covers_disturbances,
            "an offset": plant.terms[:, :, -1].any(),
            "model error, such as sampling or linearising leaves": plant.model_error.any(),
            "drifting parameters": plant.drift.any(),
            "soft limits": not plant.limits.hard.all(),
            "an operating point on a limit": (plant.limits.bound <= 0).any(),
        }
        for obstacle in filter(obstacles.get, obstacles):
            raise NotApplicableError("controller.method", f"this method does not cover {obstacle}; use adaptive")
        for K in candidate_gains(plant, self.family, self.K, self.solvers):
            try:
                design, found = self._design_for(K), True
            except (DesignError, NotApplicableError) as error:
                failure = failure or error
            else:
                yield design
        if failure and not found:
            raise failure

    @abstractmethod
    def _design_for(self, K: Array) -> Design: ...


class Paper(_Published, _VectorScheme):
    """Zhang & Shi's vector tube, which ends in the invariant set Z and, M steps later, in the γ box."""

    _designer: TerminalDesigner | None = None

    def _design_for(self, K: Array) -> Design:
        design = Design(K, 0, contractive_tube(self.plant, self.family, K, self.solvers), weights := self._weights(0))
        terminal = self.designer(design).first(weights[0, 0], self.estimator.start().estimate)
        return replace(design, last=self.horizon + terminal.steps, terminal=terminal)

    def designer(self, design: Design) -> TerminalDesigner:
        if self._designer is None or self._designer.tube is not design.tube:
            self._designer = TerminalDesigner(self.plant, _vector(design), self.solvers)
        return self._designer

    def follow(self, design: Design, belief: Belief) -> Design:
        design = super().follow(design, belief)
        if not self.updates:
            return design
        assert design.terminal is not None and design.weights is not None
        try:
            terminal = self.designer(design).update(design.terminal, design.weights[0, 0], belief.estimate)
        except SolverError:  # the old sets hold for the smaller parameter set too
            return design
        return replace(design, last=self.horizon + terminal.steps, terminal=terminal)

    def parts(self, design: Design, offsets: Array) -> Parts:
        tube, sets, limits = _vector(design), design.terminal, self.plant.limits
        assert sets is not None
        origins = np.diag([*1 / limits.bound, 1.0])[np.minimum(sets.invariant.origins, len(limits.bound))]
        terminal = PaperTerminal(tube.shape, sets.multipliers, origins, sets.gamma)
        return tube.data(self.plant, design.weights, design.last, invariant=False), terminal

    def sections(self, design: Design, builder: Builder) -> Sections:
        assert design.terminal is not None
        return _vector(design).shape, numbers_in(builder.section), design.terminal.invariant.polytope


class Homothetic(_Published):
    """Lorenzen et al.'s tube of one shape, moved and scaled, which ends inside that invariant shape."""

    covers_disturbances = True

    def _design_for(self, K: Array) -> Design:
        plant = self.plant
        tube = homothetic_design(plant, self.family, K, self.solvers)
        # With one move that all but does not count, W's corner is the least terminal weight.
        weights = np.concatenate([plant.state_size**-2, 1e-3 * plant.input_size**-2])
        W = CostBound(K, plant.Q, plant.R, 1, self.solvers, weights).solve(self.family)
        return Design(K, self.horizon, tube, terminal_weight=W[: len(plant.states), : len(plant.states)])

    def parts(self, design: Design, offsets: Array) -> Parts:
        tube, offsets = _homothetic(design), offsets + _HOMOTHETIC_THICKNESS
        parameters = self.cover.polytope(np.minimum(offsets, self.estimator.prior.offsets))
        return HomotheticTube(tube.shape, tube.corners, parameters, design.last), None

    def sections(self, design: Design, builder: Builder) -> Sections:
        shape = _homothetic(design).shape
        offsets = numbers_in(builder.center) @ shape.T + numbers_in(builder.scaling)[:, None]
        return shape, offsets, Polytope(shape, np.ones(len(shape)))


def _vector(design: Design) -> TubeDesign:
    assert isinstance(design.tube, TubeDesign)
    return design.tube


def _homothetic(design: Design) -> HomotheticDesign:
    assert isinstance(design.tube, HomotheticDesign)
    return design.tube
