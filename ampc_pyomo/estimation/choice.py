"""Estimators by name."""

from ampc_pyomo.estimation.estimator import Estimator
from ampc_pyomo.estimation.filtered_least_squares import FilteredLeastSquares
from ampc_pyomo.estimation.point_estimates import least_mean_squares, least_squares
from ampc_pyomo.estimation.set_membership import SetMembership
from ampc_pyomo.estimation.settings import EstimatorSettings
from ampc_pyomo.plant.scaled import ScaledPlant
from ampc_pyomo.solvers.profile import Solvers


def make_estimator(plant: ScaledPlant, settings: EstimatorSettings, solvers: Solvers) -> Estimator:
    kind = settings.kind
    if kind == "none" or not plant.prior.dimension:
        return Estimator(plant, solvers)
    if kind == "least_squares":
        return FilteredLeastSquares(plant, solvers, settings)
    return SetMembership(plant, solvers, settings.window, least_mean_squares if kind == "lms" else least_squares)
