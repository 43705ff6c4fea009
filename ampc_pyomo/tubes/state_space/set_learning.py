"""One sample's update of the sets in which the state and the parameters lie."""

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import ContradictionError, InputError
from ampc_pyomo.estimation.estimator import Estimator, ParameterEstimate
from ampc_pyomo.estimation.state_set import Box, SetFilter, StateSet, parameter_box
from ampc_pyomo.files.forms import Form
from ampc_pyomo.plant.sensed import SensedPlant

PARAMETERS = Form(ParameterEstimate, "offsets", "estimate", "memory")
STATE_SET = Form(StateSet, "center", "slopes", "generators", "low", "high")

_MOST_DOUBT = 1000  # samples; each costs a prediction
_BOUNDLESS = 1e6  # typical sizes: an unstable plant that is not read for long has bounds that overflow


class SetLearning:
    """In scaled units. A reading has NaN where a sensor gave nothing."""

    def __init__(self, sensed: SensedPlant, estimator: Estimator) -> None:
        self.filter, self._estimator = SetFilter(sensed), estimator
        self._hidden = [sensed.plant.states[i] for i in sensed.loads[~sensed.is_read]]

    def box(self, parameters: ParameterEstimate) -> Box:
        return parameter_box(parameters.offsets, len(parameters.estimate))

    def learn(
        self, bounds: StateSet, parameters: ParameterEstimate, u: Array, reading: Array
    ) -> tuple[StateSet, ParameterEstimate]:
        """Both sets after the next sample. Raises ContradictionError if that leaves one of them empty."""
        predicted = self.filter.predict(bounds, u, self.box(parameters))
        try:
            if np.isnan(reading).all():
                parameters = self._estimator.without_data(parameters)
            else:
                parameters = self._estimator.learn(parameters, self.filter.evidence(predicted, reading))
            return _finite(self.filter.correct(predicted[0], reading, self.box(parameters))), parameters
        except ContradictionError as error:
            raise ContradictionError(self.blaming_loads(str(error))) from None

    def blaming_loads(self, contradiction: str) -> str:
        """The message with the unmeasured loads named, since any of them may be the cause."""
        if not self._hidden or "the load" in contradiction:
            return contradiction
        return f"{contradiction}, unless the load {' or '.join(self._hidden)} is outside its range or beyond its rate"

    def across_gap(
        self, bounds: StateSet, parameters: ParameterEstimate, u: Array, reading: Array, doubt: int, drifts: bool = True
    ) -> tuple[StateSet, ParameterEstimate]:
        """The same with nothing learned of θ, where up to ``doubt`` more samples may have passed under the input u."""
        if doubt > _MOST_DOUBT:
            raise InputError("step", f"has been refused {doubt} times in a row; call reset(keep_learned=True)")
        low, high = bounds.low + np.inf, bounds.high - np.inf
        for _ in range(doubt + 1):
            bounds = self.filter.predict(bounds, u, self.box(parameters))[0]
            parameters = self._estimator.without_data(parameters) if drifts else parameters
            bounds = _finite(self.filter.unread(bounds, self.box(parameters)))
            low, high = np.minimum(low, bounds.low), np.maximum(high, bounds.high)
        if doubt:
            bounds = StateSet.box(low, high, len(parameters.estimate))
        return self.filter.correct(bounds, reading, self.box(parameters), drifted=False), parameters


def _finite(bounds: StateSet) -> StateSet:
    if max(-bounds.low.min(), bounds.high.max()) < _BOUNDLESS:
        return bounds
    low, high = np.clip([bounds.low, bounds.high], -_BOUNDLESS, _BOUNDLESS)
    return StateSet.box(low, high, bounds.slopes.shape[1])
