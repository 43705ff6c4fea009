"""Zhang & Shi's estimator: least squares on a filtered regressor, with an ellipsoid that holds θ*."""

import numpy as np

from ampc_pyomo.errors import NotApplicableError
from ampc_pyomo.estimation.estimator import Estimator, ParameterEstimate, strips
from ampc_pyomo.estimation.settings import EstimatorSettings
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.scaled import ScaledPlant, Transition
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.tolerances import THICKNESS

# This share of the first ellipsoid is mixed into each update, so that Γ and 𝒱 neither underflow nor turn singular.
_REFILL = 1e-12


class FilteredLeastSquares(Estimator):
    """In the user's units, with the regression y = g θ:

        w⁺ = g − K_e w        Γ⁺ = λΓ + wᵀw        θ̂⁺ = θ̂ + (Γ⁺)⁻¹ wᵀ x̃        𝒱⁺ = λ𝒱

    The paper's state estimator starts at the measured state, so its error is x̃ = ȳ − w θ̂, with ȳ filtered like w.
    The set is the last polytope cut by the one around ‖θ − θ̂‖²_Γ ≤ 𝒱. 𝒱 also takes up the data's rounding error.
    """

    learns = True

    def __init__(self, plant: ScaledPlant, solvers: Solvers, settings: EstimatorSettings) -> None:
        if plant.disturbance.any() or plant.model_error.any() or plant.drifts:
            raise NotApplicableError(
                "controller.estimator.kind",
                "Zhang & Shi's least_squares loses the true parameters under disturbance, noise, model error or "
                "drift; use set_membership, as the method adaptive does",
            )
        super().__init__(plant, solvers)
        self._settings, prior = settings, plant.prior
        scale = np.where(prior.scale > 0, prior.scale, prior.scale.max() or 1.0)
        self._information = settings.initial_information * np.diag(scale**2)
        self._center = super().start().estimate
        farthest = (scale * (1 + np.abs(self._center))) ** 2
        self._bound = settings.initial_information * (farthest.sum() if prior.radius is None else farthest.max())

    def start(self) -> ParameterEstimate:
        memory = {
            "filtered": np.zeros((self.plant.measured, len(self._center) + 2)),
            "information": self._information,
            "bound": np.asarray(self._bound),
            "fit": self._center,
        }
        return ParameterEstimate(self.prior.offsets, self._center, memory)

    def update(self, learned: ParameterEstimate, transition: Transition) -> ParameterEstimate:
        if len(transition.bound) != self.plant.measured:  # the filter needs a row for each state
            return super().update(learned, transition)
        settings, memory, λ = self._settings, dict(learned.memory), self._settings.forgetting
        Γ, bound, fit = memory["information"], memory["bound"], memory["fit"]
        if not memory["filtered"].any():  # the paper's step 0, at which w = 0
            Γ, bound = λ * Γ, λ * bound
        raw = np.column_stack([transition.regressor, transition.observed, transition.bound])
        gains = np.append(np.full(len(fit) + 1, settings.filter_gain), -abs(settings.filter_gain))
        filtered = raw * self.plant.size[: self.plant.measured, None] - gains * memory["filtered"]
        w, rounding = filtered[:, :-2], filtered[:, -1]
        state_error = filtered[:, -2] - w @ fit
        offsets, estimate = learned.offsets, learned.estimate

        if np.linalg.norm(state_error) >= settings.state_tolerance or bound >= settings.bound_tolerance:
            Γ = λ * Γ + w.T @ w
            refill = _REFILL * max(1.0, Γ.trace() / self._information.trace())
            Γ, bound = Γ + refill * self._information, λ * bound + refill * self._bound + rounding @ rounding
            normals = self.prior.normals
            fit = fit + np.linalg.solve(Γ, w.T @ state_error + refill * self._information @ (self._center - fit))
            radii = np.sqrt(bound * (normals * np.linalg.solve(Γ, normals.T).T).sum(axis=1))
            offsets = np.minimum(offsets, normals @ fit + radii + THICKNESS)
            self.extremes(ParameterEstimate(offsets, estimate), strips(transition), normals[:1], transition)
            estimate = Polytope(normals, offsets).project(fit)
        else:
            self.require_explained(learned, transition)
        memory.update(filtered=filtered, information=Γ, bound=np.asarray(bound), fit=fit)
        return ParameterEstimate(offsets, estimate, memory)
