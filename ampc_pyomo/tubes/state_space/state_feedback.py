"""Learning where every state is measured: each pair of consecutive readings is one transition."""

from dataclasses import dataclass, replace

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.estimation.estimator import Estimator, ParameterEstimate
from ampc_pyomo.files.forms import Form
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.tubes.protocol import Sample

# The share of each step's prediction error that enters the estimate of a constant disturbance:
# an offset fades in some twenty steps, and random disturbances are mostly averaged out.
_BIAS_GAIN = 0.15


@dataclass(frozen=True, eq=False)
class Knowledge:
    """What is known of a plant whose state is measured.

    Args:
        state: The latest scaled state, past inputs included.
        evidence: The running mean of [regressor, observed], from which the constant disturbance is estimated.
    """

    parameters: ParameterEstimate
    state: Array | None = None
    evidence: Array | None = None


PARAMETERS = Form(ParameterEstimate, "offsets", "estimate", "memory")
KNOWLEDGE = Form(Knowledge, "state", "evidence", parameters=PARAMETERS)


class StateFeedback:
    """Takes each reading as the state. ``checks_data`` says whether anything is claimed that data could contradict."""

    def __init__(self, plant: ScaledPlant, estimator: Estimator, checks_data: bool) -> None:
        self._plant, self._estimator, self._checks_data = plant, estimator, checks_data

    def suppose(self, known: Knowledge, sample: Sample) -> Knowledge:
        """The knowledge with the state that this sample makes with the past inputs."""
        plant = self._plant
        state = plant.scale_state(sample.reading)
        if len(plant.sources):
            u = plant.scale_input(sample.applied)
            past = u[plant.actuator] if known.state is None else np.concatenate([known.state, u])[plant.sources]
            state = np.concatenate([state, past])
        return Knowledge(known.parameters, state, known.evidence)

    def update(self, known: Knowledge, sample: Sample) -> Knowledge:
        """The same, after learning from the transition that led there."""
        plant, now = self._plant, self.suppose(known, sample)
        if known.state is None or now.state is None:
            return now
        transition = plant.transition(known.state, plant.scale_input(sample.applied), now.state[: plant.measured])
        parameters = self._estimator.learn(known.parameters, transition) if self._checks_data else known.parameters
        latest = np.column_stack([transition.regressor, transition.observed])
        evidence = _BIAS_GAIN * latest + (0.0 if known.evidence is None else (1 - _BIAS_GAIN) * known.evidence)
        return replace(now, parameters=parameters, evidence=evidence)

    def bias(self, known: Knowledge) -> Array | None:
        """The constant disturbance that explains the recent prediction errors."""
        if known.evidence is None:
            return None
        bias = np.zeros(len(self._plant.states))
        bias[: self._plant.measured] = known.evidence[:, -1] - known.evidence[:, :-1] @ known.parameters.estimate
        return bias
