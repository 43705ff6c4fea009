"""CasADi's functions for a model's motion over one sample."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import casadi
import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.plant.dae.dynamics import Dynamics
from ampc_pyomo.plant.nonlinear.symbolic import Batch, semi_explicit

# Fixed steps stand where halving them shows less error than this. The extrapolated result is better still.
_FIXED_TOLERANCE = 3e-6
_ROUGH = 8.0  # the motion is not smooth where a radicand changes by this factor in a sample
_ROOT_TOLERANCE, _ROOT_STEPS = 1e-10, 30
_MOST_STEPS = 3000  # a run that needs more has met a singularity or endless switching
# The numbers of fixed steps that are tried, each against twice as many. One and two too often agree by chance.
_RUNGS = (2, 4, 8)
_LARGEST_GRAPH = 400_000  # operations; a larger formula for fixed steps takes too long to build


class Functions:
    """Takes the arguments of a ``Motion``. Each function is built on first use."""

    def __init__(self, dynamics: Dynamics, names: Sequence[str], duration: float, scale: Array, start: Array) -> None:
        self.dynamics, self.duration, self.scale, self.start = dynamics, duration, scale, start
        self._model = semi_explicit(dynamics, [dynamics.equations.formula(name) for name in names])
        self._sizes = np.array([abs(guess) or 1.0 for guess in dynamics.guess.values()])
        self._batches: dict[tuple[Any, ...], Batch] = {}

    def batch(self, *key: Any) -> Batch:
        """The function that the method of this name builds from the other arguments."""
        if key not in self._batches:
            self._batches[key] = Batch(getattr(self, key[0])(*key[1:]))
        return self._batches[key]

    @cached_property
    def dependence(self) -> np.ndarray:
        """Which given symbols each level can depend on."""
        point, z = self._model.sx_in()
        rates, levels, residuals, _ = self._model(point, z)
        both = casadi.vertcat(rates, levels)
        direct, through, inner = (
            np.array(casadi.DM(casadi.jacobian_sparsity(*pair), 1)) > 0
            for pair in ((both, point), (both, z), (residuals, point))
        )
        return direct | np.outer(through.any(axis=1), inner.any(axis=0))

    @cached_property
    def rungs(self) -> dict[bool, list[int]]:
        """The numbers of fixed steps that are worth trying, with slopes and without."""
        if not self._is_explicit or any(formula.switches for formula in self.dynamics.equations.residuals):
            return {False: [], True: []}
        point = self._model.sx_in(0)
        fastest = float(self._fastest(self.start))
        size = 8 * casadi.n_nodes(self._rates(point))
        return {
            sloped: [k for k in _RUNGS if k >= fastest and k * size * (1 + sloped * len(self.start)) < _LARGEST_GRAPH]
            for sloped in (False, True)
        }

    @cached_property
    def _is_explicit(self) -> bool:
        """Whether the rates need none of the implicit unknowns."""
        return not self._model.jac_sparsity(0, 1).nnz()

    def _rates(self, point: Any) -> Any:
        return self._model(point, self._sizes)[0]

    @cached_property
    def _fastest(self) -> Any:
        """point → about the speed of the fastest mode, per sample. It does not depend on the states' units."""
        point = self._model.sx_in(0)
        A = casadi.jacobian(self._rates(point), point[: len(self.scale)])
        speed = self.duration * casadi.sqrt(casadi.mmax(casadi.sum2(casadi.fabs(A * A.T))))
        return casadi.Function("fastest", [point], [speed])

    def _problem(self) -> dict[str, Any]:
        """The motion from a point in scales per sample, with each implicit unknown as a multiple of a size."""
        n, k = len(self.scale), 0 if self._is_explicit else len(self._sizes)
        moved, z, point, sizes = (casadi.SX.sym("v", size) for size in (n, k, len(self.start), k))
        here = casadi.vertcat(point[:n] + self.scale * moved, point[n:])
        rates, _, residuals = self._model(here, sizes * z)[:3] if k else (self._rates(here), None, z)
        ode = casadi.densify(rates * (self.duration / self.scale))
        return {"x": moved, "z": z, "p": casadi.vertcat(point, sizes), "ode": ode, "alg": residuals}

    def fixed(self, sloped: bool, steps: int) -> Any:
        """point → (error as a share of what is allowed, motion, its slopes)."""
        point, options = casadi.SX.sym("point", len(self.start)), {"simplify": True}
        coarse, fine = (
            casadi.integrator("rk", "rk", self._problem(), 0, 1, options | {"number_of_finite_elements": k}).expand()(
                p=point
            )["xf"]
            for k in (steps, 2 * steps)
        )
        correction = (fine - coarse) / 15
        error, parts = casadi.norm_inf(correction) / _FIXED_TOLERANCE, [self.scale * (fine + correction)]
        # Where a tank runs empty or starts to fill, the order is two, and coarse answers can agree by chance.
        end = casadi.vertcat(point[: len(self.scale)] + parts[0], point[len(self.scale) :])
        before, after = (casadi.fmax(self._model(at, self._sizes)[3], 0) for at in (point, end))
        rough = casadi.sum1(casadi.fmax(before, after) > _ROUGH * casadi.fmin(before, after)) > 0
        error += rough * (4 * error if steps == _RUNGS[-1] else 2)
        # Halving says little about a step that is longer than the fastest mode. At rest it still gives the right state.
        long = casadi.fmax(self._fastest(point), self._fastest(end)) > steps
        error += long * (2 if sloped else 14 * error)
        if sloped:
            parts.append(casadi.vec(casadi.jacobian(self.scale * fine, point).T))
        return casadi.Function("fixed", [point], [casadi.densify(casadi.vertcat(error, *parts))], {"cse": True})

    def adaptive(self, sloped: bool, tolerance: float) -> Any:
        """(point, implicit unknowns there) → (motion, its slopes)."""
        options = {"abstol": tolerance, "reltol": tolerance, "max_num_steps": _MOST_STEPS, "show_eval_warnings": False}
        integrator = casadi.integrator("rosenbrock", "rosenbrock", self._problem(), 0, 1, options)
        point, z = casadi.MX.sym("point", len(self.start)), casadi.MX.sym("z", len(self.dynamics.guess))
        sizes = casadi.fabs(z) + self._sizes
        start = {"p": point} if self._is_explicit else {"z0": z / sizes, "p": casadi.vertcat(point, sizes)}
        parts = [self.scale * integrator(**start)["xf"]]
        if sloped:
            parts.append(casadi.vec(casadi.jacobian(parts[0], point, {"allow_reverse": False}).T))
        return casadi.Function("adaptive", [point, z], [casadi.densify(casadi.vertcat(*parts))])

    def root(self) -> Any:
        """point → (Newton's next step as a share of what is allowed, implicit unknowns)."""
        (point, z), guess = self._model.sx_in(), np.array(list(self.dynamics.guess.values())) / self._sizes
        residuals = self._model(point, self._sizes * z)[2]
        slopes = casadi.jacobian(residuals, z)
        typical = np.abs(casadi.Function("slopes", [point, z], [slopes])(self.start, guess).full()).max(axis=1)
        options = {"abstol": _ROOT_TOLERANCE**1.5, "abstolStep": _ROOT_TOLERANCE, "max_iter": _ROOT_STEPS}
        problem = {"x": z, "p": point, "g": residuals / np.where(typical > 0, typical, 1.0)}
        finder = casadi.rootfinder(
            "root", "newton", problem, options | {"error_on_fail": False, "show_eval_warnings": False}
        )
        step = casadi.Function("step", [point, z], [casadi.norm_1(casadi.solve(slopes, residuals))])
        at = casadi.MX.sym("point", len(self.start))
        found = finder(guess, at)
        return casadi.Function("root", [at], [casadi.vertcat(step(at, found) / _ROOT_TOLERANCE, self._sizes * found)])

    def instant(self, sloped: bool) -> Any:
        point, z = self._model.sx_in()
        rates, levels, residuals, _ = self._model(point, z)
        parts = [self.duration * rates, levels]
        if sloped:
            parts.append(casadi.vec(casadi.jacobian(casadi.vertcat(*parts, residuals), casadi.vertcat(point, z)).T))
        return casadi.Function("instant", [point, z], [casadi.densify(casadi.vertcat(*parts))])
