"""Where the nonlinear plant can be a sample later, and what a reading rules out."""

from dataclasses import replace

import numpy as np

from ampc_pyomo.arrays import Array, Indices
from ampc_pyomo.errors import ContradictionError
from ampc_pyomo.solvers.supports import Supports
from ampc_pyomo.tubes.linearised.enclosure import Enclosure
from ampc_pyomo.tubes.linearised.inversion import near_reading
from ampc_pyomo.tubes.linearised.model import ScaledModel
from ampc_pyomo.tubes.linearised.sampling import Plane

# Times a state's typical size and its way from the start: wider bounds would only take the integrator out of range.
_WIDEST = 3.0
_ALGEBRAIC_ACCURACY = 1e-9


class Reach:
    """Operations on enclosures of points. They give None where the model cannot be evaluated throughout.

    Args:
        supports: Solves the LPs of learning. Without it, the parameter set stays as it is.
        window: How many samples' half-planes are kept.
    """

    def __init__(self, model: ScaledModel, supports: Supports | None, window: int) -> None:
        self.model, self._supports, size = model, supports, len(model.point_size)
        self._most = 4 * len(model.drift) + 2 * window * len(model.sensors)
        self._following = np.concatenate([size + np.arange(model.n), np.arange(model.n, size)])
        self._hides = not np.isin(np.arange(model.n), model.sensors).all()  # only there do errors pile up
        self._loads = np.arange(size)[model.d]
        # Where each state and watched variable stands in a set that has been through ``observed``.
        self.place = np.arange(model.count)
        self.place[model.n + model.watched] = size + np.arange(len(model.watched))

    def advanced(self, now: Enclosure, u: Array) -> Enclosure | None:
        """The states after a sample under this input, beside the parameters and loads that acted during it."""
        model, now = self.model, now.pinned(self.model.u, u, u)
        plane = now.plane(model.advance, model.accuracy, model.n, self._hides)
        if not np.isfinite(plane.error).all():
            return None
        following = now.joined(replace(plane, own=plane.own + model.disturbance)).rows(self._following)
        return following if (following.half < _WIDEST * (1 + np.abs(following.middle)))[model.x].all() else None

    def observed(self, points: Enclosure, which: Indices | None = None) -> Enclosure:
        """With rows at the end for some algebraic variables, by default the watched. An undefined one is NaN."""
        which = self.model.watched if which is None else which
        if not len(which):
            return points
        return points.joined(self._plane(points, which))

    def read(self, points: Enclosure, reading: Array) -> Enclosure:
        """Like ``observed``, but its new rows hold only where the sensors can give this reading."""
        if not len(self.model.watched):
            return points
        return points.joined(near_reading(self.model, points, self._plane(points, self.model.watched), reading))

    def onward(self, points: Enclosure, loads: Array | None, jumps: Array) -> Enclosure:
        """The parameters and loads of the next sample. ``loads`` are their readings, or NaN.

        Of the loads without a rate, those marked in ``jumps`` may go anywhere, and the others stay.
        """
        model = self.model
        if model.drift.any():
            region, low, high = points.region.widened(model.drift), points.low.copy(), points.high.copy()
            low[model.theta], high[model.theta], moved = region.low, region.high, points.slopes * model.drift
            moved[model.theta] = 0.0
            points = Enclosure(points.centre, points.slopes, np.hstack([points.generators, moved]), low, high, region)
        if not len(self._loads):
            return points
        rate, low, high = np.where(model.jumps & ~jumps, 0.0, model.load_rate), points.low.copy(), points.high.copy()
        low[model.d], high[model.d] = (
            np.maximum(low[model.d] - rate, model.load_low),
            np.minimum(high[model.d] + rate, model.load_high),
        )
        steps = np.eye(len(low))[:, model.d] * rate
        points = replace(points, generators=np.hstack([points.generators, steps]), low=low, high=high)
        if (free := rate >= model.load_high - model.load_low - 1e-12).any():
            points = points.pinned(self._loads[free], model.load_low[free], model.load_high[free])
        if loads is not None and (read := ~np.isnan(loads)).any():
            points = points.pinned(self._loads[read], loads[read], loads[read])
        return points

    def corrected(self, seen: Enclosure, reading: Array) -> Enclosure:
        """The part of an observed set that can give this reading. Raises ContradictionError if there is none."""
        model, read = self.model, np.flatnonzero(~np.isnan(reading))
        if not len(read):
            return seen.tidied()
        rows, noise, y = self.place[model.sensors[read]], model.noise[read], reading[read]
        if (beyond := np.maximum(y - seen.high[rows], seen.low[rows] - y) - noise).max() > 0:
            raise self._contradiction(read[beyond.argmax()], beyond.max())
        # innovation = slopes · t + errors · ξ, with each sensor's noise among the ξ.
        innovation, slopes, errors = (
            y - seen.centre[rows],
            seen.slopes[rows],
            np.hstack([seen.generators[rows], np.diag(noise)]),
        )
        region, shared = seen.region, errors @ errors.T
        if self._supports is not None and slopes.size:
            # Differences between sensors cancel what an unmeasured state or load does to several.
            mixes = np.eye(len(rows))
            if (
                np.abs(shared - np.diag(shared.diagonal()))
                > 0.5 * np.sqrt(np.outer(shared.diagonal(), shared.diagonal()))
            ).any():
                mixes = np.vstack([mixes, np.linalg.pinv(shared / np.abs(shared).max(), hermitian=True)])
            normals, middles, widths = mixes @ slopes, mixes @ innovation, np.abs(mixes @ errors).sum(axis=1)
            cut = region.cut(
                np.vstack([normals, -normals]),
                np.concatenate([widths + middles, widths - middles]),
                self._supports,
                self._most,
            )
            if cut is None:
                raise ContradictionError("no parameter values within their ranges explain the readings so far")
            region = cut
        # Any gain gives a valid set. Kalman's keeps it small, with the parameters' effect counted as noise.
        spread = region.axes.T * (region.tilted[1] - region.tilted[0]) / 2
        effect = slopes @ spread
        cross = seen.generators @ seen.generators[rows].T + seen.slopes @ spread @ effect.T
        covariance = shared + effect @ effect.T
        gain = np.linalg.solve(covariance + 1e-12 * np.diag(covariance.diagonal()), cross.T).T
        gain[model.theta] = 0.0
        generators = -gain @ errors
        generators[:, : seen.generators.shape[1]] += seen.generators
        low, high = seen.low.copy(), seen.high.copy()
        low[rows], high[rows] = np.maximum(low[rows], y - noise), np.minimum(high[rows], y + noise)
        narrowed = Enclosure(
            seen.centre + gain @ innovation, seen.slopes - gain @ slopes, generators, low, high, region
        ).tidied()
        if (narrowed.low > narrowed.high).any():
            raise ContradictionError("no state within its bounds explains all the readings together")
        return narrowed

    def _plane(self, points: Enclosure, which: Indices) -> Plane:
        return points.plane(lambda at: self.model.algebraic(at)[:, which], _ALGEBRAIC_ACCURACY, self.model.n)

    def _contradiction(self, sensor: int, distance: float) -> ContradictionError:
        name, size = self.model.plant.sensors[sensor], self.model.size[self.model.sensors[sensor]]
        return ContradictionError(
            f"the reading of {name} lies {distance * size:.3g} beyond all that the model can give"
        )
