"""The extended Kalman filter whose estimate the cost is predicted with. No promise rests on it."""

from dataclasses import dataclass

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.files.forms import Form
from ampc_pyomo.tubes.linearised.enclosure import Enclosure
from ampc_pyomo.tubes.linearised.model import ScaledModel

# A parameter is taken to wander by this share of its learned range per sample, so that early errors fade.
_WANDER = 0.02
_STEP = 0.1  # the largest share of its range by which a load or a steady disturbance is expected to change
_WIDEST = 1.0  # typical sizes, as a standard deviation


@dataclass(frozen=True, eq=False)
class Estimate:
    """``mean`` is a point, followed by a steady disturbance on each state."""

    mean: Array
    covariance: Array


ESTIMATE = Form(Estimate, "mean", "covariance")


class Kalman:
    """Bounds stand for uniform distributions. Parameters that are not learned stay central, and count as noise."""

    def __init__(self, model: ScaledModel, learns: bool) -> None:
        self._model, self._learns, self._size = model, learns, len(model.point_size)
        wander = np.zeros(self._size + model.n)
        wander[model.theta], wander[model.d] = learns * model.drift, np.minimum(model.load_rate, _STEP)
        wander[model.x], wander[self._size :] = model.disturbance + model.accuracy, _STEP * model.disturbance
        self._variance = wander**2 / 3

    def start(self, points: Enclosure, parameters: Array) -> Estimate:
        """About a first set, with the parameters as they are estimated."""
        model, spread = self._model, np.hstack([points.slopes * points.half[self._model.theta], points.generators])
        spread[model.theta] *= self._learns
        mean, covariance = (
            np.zeros(self._size + model.n),
            np.diag(np.append(np.zeros(self._size), model.disturbance**2 / 3)),
        )
        mean[: self._size] = np.clip(points.centre + points.slopes @ parameters, points.low, points.high)
        covariance[: self._size, : self._size] = spread @ spread.T / 3
        return Estimate(mean, covariance)

    def advanced(self, last: Estimate, u: Array, loads: Array, widths: Array) -> Estimate:
        """After a sample under this input and these loads, NaN where unknown. ``widths`` are the parameters' ranges."""
        model, size, mean, covariance = self._model, self._size, last.mean.copy(), last.covariance.copy()
        mean[model.u], variance = u, self._variance.copy()
        variance[model.theta] += self._learns * (_WANDER * widths) ** 2
        exogenous = np.arange(model.n, len(mean))
        covariance[exogenous, exogenous] += variance[model.n :]
        if (known := model.d.start + np.flatnonzero(~np.isnan(loads))).size:
            mean[known], covariance[known], covariance[:, known] = loads[~np.isnan(loads)], 0.0, 0.0
        (following,), (slopes,) = model.linearise(mean[None, :size])
        transition, noise = np.eye(len(mean)), np.diag(variance[model.x])
        if np.isfinite(slopes.sum() + following.sum()):
            mean[model.x] = following + mean[size:]
            transition[model.x, :size], transition[model.x, size:] = slopes, np.eye(model.n)
            noise += (not self._learns) * slopes[:, model.theta] @ slopes[:, model.theta].T / 3
        else:
            noise += _WIDEST**2 * np.eye(model.n)
        covariance = transition @ covariance @ transition.T
        covariance[model.x, model.x] += noise
        shrink = _WIDEST / np.sqrt(np.maximum(covariance.diagonal(), _WIDEST**2))
        return Estimate(mean, covariance * np.outer(shrink, shrink))

    def corrected(self, last: Estimate, reading: Array) -> Estimate:
        model, read = self._model, ~np.isnan(reading)
        sensors, point = model.sensors[read], last.mean[: self._size]
        if (sensors < model.n).all():
            expected, C = point[sensors], np.eye(len(last.mean))[sensors]
        else:
            values, slopes = (part[0, sensors] for part in model.variables(point[None]))
            expected, C = values, np.pad(slopes, ((0, 0), (0, model.n)))
        if not read.any() or not np.isfinite(C.sum() + expected.sum()):
            return last
        noise = np.diag(model.noise[read] ** 2 / 3) + (not self._learns) * C[:, model.theta] @ C[:, model.theta].T / 3
        covariance = C @ last.covariance @ C.T + noise
        gain = np.linalg.solve(covariance + 1e-12 * np.diag(covariance.diagonal()), C @ last.covariance).T
        kept = np.eye(len(last.mean)) - gain @ C
        return Estimate(
            last.mean + gain @ (reading[read] - expected), kept @ last.covariance @ kept.T + gain @ noise @ gain.T
        )

    def projected(self, last: Estimate, points: Enclosure | None) -> Estimate:
        """Onto the set; without one, onto the stated ranges."""
        model, size, mean = self._model, self._size, last.mean.copy()
        mean[model.theta], mean[model.d] = (
            mean[model.theta].clip(-1, 1),
            mean[model.d].clip(model.load_low, model.load_high),
        )
        mean[size:] = mean[size:].clip(-model.disturbance, model.disturbance)
        if points is not None:
            mean[:size] = mean[:size].clip(points.low[:size], points.high[:size])
            mean[model.theta] = points.region.nearest(mean[model.theta])
        return Estimate(mean, last.covariance)
