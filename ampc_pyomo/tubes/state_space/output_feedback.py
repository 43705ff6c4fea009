"""Learning from the outputs: guaranteed sets of the state and the parameters, and a best guess of both."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import ContradictionError, InputError
from ampc_pyomo.estimation.estimator import Estimator, ParameterEstimate
from ampc_pyomo.estimation.kalman import Gaussian, KalmanFilter
from ampc_pyomo.estimation.start_set import lost_set, start_set
from ampc_pyomo.estimation.state_set import StateSet
from ampc_pyomo.files.forms import Form
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.plant.sensed import SensedPlant
from ampc_pyomo.tubes.protocol import Sample
from ampc_pyomo.tubes.state_space.set_learning import PARAMETERS, STATE_SET, SetLearning

# Costs are predicted with a parameter estimate that follows the filter's only in steps of this share of the stated
# half-range, because each step refactors problem P. What that leaves out is added to the constant disturbance.
_MATERIAL = 0.05


@dataclass(frozen=True, eq=False)
class Estimates:
    """What is known of a plant from its outputs, in scaled units.

    Args:
        bounds: Where the state lies.
        guess: The Kalman filter's estimate.
        held: The parameters that costs are predicted with.
        applied: The input that led to the latest sample.
        preview: The measured loads' values at the samples after it, by column; NaN for the others.
        observer, section: An output-feedback tube's own estimate of the state, and its first cross-section.
    """

    parameters: ParameterEstimate
    bounds: StateSet | None = None
    guess: Gaussian | None = None
    held: Array | None = None
    applied: Array | None = None
    preview: Array | None = None
    observer: Array | None = None
    section: Array | None = None


ESTIMATES = Form(
    Estimates,
    *("held", "applied", "preview", "observer", "section"),
    parameters=PARAMETERS,
    bounds=STATE_SET,
    guess=Form(Gaussian, "mean", "covariance"),
)


class OutputFeedback:
    """Estimates the state. ``checks_data`` says whether anything is claimed that data could contradict."""

    def __init__(self, sensed: SensedPlant, estimator: Estimator, checks_data: bool) -> None:
        self.sensed, self._plant, self._estimator, self._checks_data = sensed, sensed.plant, estimator, checks_data
        self.sets, self._kalman = SetLearning(sensed, estimator), KalmanFilter(sensed, estimator.learns)

    def prior(self, parameters: ParameterEstimate) -> Estimates:
        return Estimates(parameters)

    def update(self, known: Estimates, sample: Sample) -> Estimates:
        """The estimates after a sample."""
        try:
            return self._first(known, sample) if known.bounds is None else self._next(known, sample, learn=True)
        except (ContradictionError, InputError):
            if self._checks_data:
                raise
        return self.restart(known, sample, known.parameters)

    def suppose(self, known: Estimates, sample: Sample) -> Estimates:
        """The estimates at this sample as the next one or, if it cannot be that, as a first one."""
        if known.bounds is not None:
            with suppress(ContradictionError):
                return self.ahead(known, sample)
        return self.update(Estimates(known.parameters), sample)

    def ahead(self, known: Estimates, sample: Sample) -> Estimates:
        """The estimates at the next sample, with nothing learned about the parameters."""
        return self._next(known, sample, learn=False)

    def restart(self, known: Estimates, sample: Sample, parameters: ParameterEstimate) -> Estimates:
        """The estimates with no more than this sample and these parameters, around the last guess."""
        reading, u = self._scaled(sample)
        if known.guess is None:
            guess, state = None, np.concatenate([np.zeros(self._plant.measured), u[self._plant.actuator]])
        else:
            guess = self._kalman.correct(self._kalman.predict(known.guess, u), reading)
            state = guess.mean[self._kalman.state]
        bounds = lost_set(self.sensed, reading, state, len(parameters.estimate))
        if guess is None or self._checks_data:
            guess = self._kalman.start(bounds, parameters.estimate, self.sets.box(parameters))
        return Estimates(parameters, bounds, guess, parameters.estimate, u, self._preview(sample))

    def rearranged(self, known: Estimates, selection: Array) -> Estimates:
        """The same knowledge of the state selection · x."""
        if known.bounds is None or known.guess is None:
            return known
        whole = block_diag(selection, np.eye(len(known.guess.mean) - selection.shape[1]))
        guess = Gaussian(whole @ known.guess.mean, whole @ known.guess.covariance @ whole.T)
        return replace(known, bounds=known.bounds.rearranged(selection), guess=guess, observer=None, section=None)

    def extent(self, known: Estimates) -> tuple[Array, Array, Array] | None:
        """The estimate of the state, and its lower and upper bounds."""
        if known.bounds is None or known.guess is None:
            return None
        bounds = self.sets.filter.now(known.bounds)
        return np.clip(known.guess.mean[self._kalman.state], bounds.low, bounds.high), bounds.low, bounds.high

    def predicted_from(
        self, known: Estimates, model: ScaledPlant, steps: int
    ) -> tuple[Array, Array, Array, Array | None]:
        """The state, parameters and constant disturbance with which ``model`` predicts as the filter does, and what
        previewed loads add to that at each of some steps ahead."""
        n = len(self._plant.states)
        if known.guess is None or known.held is None or known.applied is None:
            return np.zeros(n), known.parameters.estimate, np.zeros(n), None
        state = known.guess.mean[:n]
        parts = model.terms[:, :n] @ np.concatenate([state, np.zeros(model.errors), known.applied, [1.0]])
        bias = self._kalman.successor(known.guess, known.applied) - parts[0] - known.held @ parts[1:]
        if known.preview is None:
            return state, known.held, bias, None
        loads = self.sensed.loads
        course = np.vstack([np.zeros(len(loads)), np.nan_to_num(known.preview[:steps] - state[loads]), 0 * loads])
        course[-1] = course[-2]
        pushes = np.zeros((len(course) - 1, n))
        pushes[:, loads] = course[1:] - model.terms[0, loads, loads] * course[:-1]
        return state, known.held, bias, pushes

    def _scaled(self, sample: Sample) -> tuple[Array, Array]:
        return self.sensed.scale_reading(sample.reading, sample.loads[0]), self._plant.scale_input(sample.applied)

    def _preview(self, sample: Sample) -> Array | None:
        if len(sample.loads) == 1 or not (np.abs(sample.loads - sample.loads[0]) > 0).any():
            return None
        loads = self.sensed.loads
        return (sample.loads[1:] - self._plant.origin[loads]) / self._plant.size[loads]

    def _first(self, known: Estimates, sample: Sample) -> Estimates:
        (reading, u), parameters = self._scaled(sample), known.parameters
        box = self.sets.box(parameters)
        bounds = start_set(self.sensed, reading, u, box, self._estimator.supports)
        guess = self._kalman.start(bounds, parameters.estimate, box)
        return Estimates(parameters, bounds, guess, parameters.estimate, u, self._preview(sample))

    def _next(self, known: Estimates, sample: Sample, learn: bool) -> Estimates:
        assert known.bounds is not None and known.guess is not None and known.held is not None
        (reading, u), kalman, parameters = self._scaled(sample), self._kalman, known.parameters
        if sample.doubt or not learn:
            bounds, parameters = self.sets.across_gap(known.bounds, parameters, u, reading, sample.doubt, drifts=learn)
        if sample.doubt:
            guess = kalman.start(bounds, parameters.estimate, self.sets.box(parameters))
            guess.mean[kalman.bias] = known.guess.mean[kalman.bias]
        else:
            guess = kalman.correct(kalman.predict(known.guess, u), reading)
            if learn:
                proposed = (
                    replace(parameters, estimate=guess.mean[kalman.theta]) if self._estimator.learns else parameters
                )
                bounds, parameters = self.sets.learn(known.bounds, proposed, u, reading)
            guess = kalman.given(guess, parameters.estimate)
        stale = np.abs(known.held - parameters.estimate).max(initial=0.0) > _MATERIAL
        if not stale and parameters.offsets is not known.parameters.offsets:
            stale = not self._estimator.polytope(parameters).contains(known.held)
        return Estimates(
            parameters, bounds, guess, parameters.estimate if stale else known.held, u, self._preview(sample)
        )
