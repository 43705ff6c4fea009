"""Learning where every state is measured: each pair of consecutive readings is one transition."""

from dataclasses import dataclass, replace

import numpy as np

from ampc_pyomo.arrays import Array, has_nan
from ampc_pyomo.errors import ContradictionError
from ampc_pyomo.estimation.estimator import Estimator, ParameterEstimate
from ampc_pyomo.estimation.start_set import lost_set, start_set
from ampc_pyomo.estimation.state_set import StateSet
from ampc_pyomo.files.forms import Form
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.plant.sensed import sense
from ampc_pyomo.tolerances import FEASIBILITY
from ampc_pyomo.tubes.protocol import Sample
from ampc_pyomo.tubes.state_space.set_learning import PARAMETERS, STATE_SET, SetLearning

# The share of each step's prediction error that enters the estimate of a constant disturbance:
# an offset fades in some twenty steps, and random disturbances are mostly averaged out.
_BIAS_GAIN = 0.15


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What is known of a plant whose state is measured.

    Args:
        state: The latest scaled state, past inputs included.
        evidence: The running mean of [regressor, observed], from which the constant disturbance is estimated.
        bounds: Where the state lies, while missing readings leave it in doubt. ``state`` is then their middle.
    """

    parameters: ParameterEstimate
    state: Array | None = None
    evidence: Array | None = None
    bounds: StateSet | None = None


KNOWLEDGE = Form(Knowledge, "state", "evidence", parameters=PARAMETERS, bounds=STATE_SET)


class StateFeedback:
    """Takes each reading as the state. ``checks_data`` says whether anything is claimed that data could contradict."""

    def __init__(self, stated: Plant, plant: ScaledPlant, estimator: Estimator, checks_data: bool) -> None:
        self._plant, self._estimator, self._checks_data = plant, estimator, checks_data
        self._order = np.array([stated.sensors.index(name) for name in stated.states])
        self.noise = np.pad(stated.noise[self._order], (0, len(plant.sources))) / plant.state_size
        # The state is the reading itself, so its sensors are exact, and its stated start is wider by their noise.
        sensed = sense(stated, plant, np.zeros(len(self._order)))
        self._sensed = replace(sensed, start=sensed.start + np.outer(self.noise, [-1, 1]))
        self.sets, self._has_start = SetLearning(self._sensed, estimator), bool(stated.start_bounds)

    def prior(self, parameters: ParameterEstimate) -> Knowledge:
        return Knowledge(parameters)

    def suppose(self, known: Knowledge, sample: Sample) -> Knowledge:
        """The knowledge with the state that this sample makes with the past inputs."""
        if known.bounds is not None or np.isnan(sample.reading).any():
            return self._in_doubt(known, sample, learn=False)
        return Knowledge(known.parameters, self._state(known, sample), known.evidence)

    def update(self, known: Knowledge, sample: Sample) -> Knowledge:
        """The same, after learning from the transition that led there."""
        if sample.doubt or known.bounds is not None or has_nan(sample.reading):
            return self._in_doubt(known, sample, learn=True)
        plant, state = self._plant, self._state(known, sample)
        if known.state is None:
            return (
                self._in_doubt(known, sample, learn=True)
                if self._has_start
                else Knowledge(known.parameters, state, known.evidence)
            )
        transition = plant.transition(known.state, plant.scale_input(sample.applied), state[: plant.measured])
        parameters = self._estimator.learn(known.parameters, transition) if self._checks_data else known.parameters
        latest = np.concatenate([transition.regressor, transition.observed[:, None]], axis=1)
        evidence = _BIAS_GAIN * latest + (0.0 if known.evidence is None else (1 - _BIAS_GAIN) * known.evidence)
        return Knowledge(parameters, state, evidence)

    def restart(self, known: Knowledge, sample: Sample, parameters: ParameterEstimate) -> Knowledge:
        """The knowledge with no more than this sample and these parameters."""
        state, reading = self._state(known, sample), self._sensed.scale_reading(sample.reading, np.zeros(0))
        guess = np.where(np.isnan(state), 0.0 if known.state is None else known.state, state)
        bounds = lost_set(self._sensed, reading, guess, len(parameters.estimate))
        return self._within(bounds, sample, parameters, known.evidence)

    def rearranged(self, known: Knowledge, selection: Array) -> Knowledge:
        """The same knowledge of the state selection · x."""
        if known.state is None:
            return known
        return replace(known, state=selection @ known.state, bounds=known.bounds and known.bounds.rearranged(selection))

    def extent(self, known: Knowledge) -> tuple[Array, Array, Array] | None:
        """The estimate of the true state, and its lower and upper bounds."""
        if known.state is None:
            return None
        radius = self.noise if known.bounds is None else self.noise + known.bounds.radius
        return known.state, known.state - radius, known.state + radius

    def bias(self, known: Knowledge) -> Array | None:
        """The constant disturbance that explains the recent prediction errors."""
        if known.evidence is None:
            return None
        bias = np.zeros(len(self._plant.states))
        bias[: self._plant.measured] = known.evidence[:, -1] - known.evidence[:, :-1] @ known.parameters.estimate
        return bias

    def _state(self, known: Knowledge, sample: Sample) -> Array:
        plant = self._plant
        state = plant.scale_state(sample.reading[self._order])
        if not len(plant.sources):
            return state
        u = plant.scale_input(sample.applied)
        past = u[plant.actuator] if known.state is None else np.concatenate([known.state, u])[plant.sources]
        return np.concatenate([state, past])

    def _in_doubt(self, known: Knowledge, sample: Sample, learn: bool) -> Knowledge:
        """The knowledge where this state or the last is known only within bounds."""
        reading, u = self._sensed.scale_reading(sample.reading, np.zeros(0)), self._plant.scale_input(sample.applied)
        parameters = known.parameters
        try:
            if known.state is None:
                bounds = start_set(self._sensed, reading, u, self.sets.box(parameters), self._estimator.supports)
            else:
                bounds = known.bounds or StateSet.box(known.state, known.state, len(parameters.estimate))
                if learn and not sample.doubt:
                    bounds, parameters = self.sets.learn(bounds, parameters, u, reading)
                else:
                    # Whatever happened across a gap, a complete reading shows where the plant is.
                    told = np.full(len(reading), np.nan) if not np.isnan(reading).any() else reading
                    bounds, parameters = self.sets.across_gap(bounds, parameters, u, told, sample.doubt, drifts=learn)
        except ContradictionError:
            if learn and self._checks_data:
                raise
            return self.restart(known, sample, parameters)
        return self._within(bounds, sample, parameters, known.evidence)

    def _within(
        self, bounds: StateSet, sample: Sample, parameters: ParameterEstimate, evidence: Array | None
    ) -> Knowledge:
        state, own = bounds.middle, self._plant.measured
        if np.isnan(sample.reading).any():
            return Knowledge(parameters, state, evidence, bounds)
        state[:own] = self._plant.scale_state(sample.reading[self._order])
        radius = np.where(np.arange(len(state)) < own, 0.0, bounds.radius)
        doubtful = StateSet.box(state - radius, state + radius, len(parameters.estimate))
        return Knowledge(parameters, state, evidence, doubtful if radius.max() > FEASIBILITY / 100 else None)
