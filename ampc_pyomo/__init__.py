"""Robust adaptive tube MPC, written as Pyomo blocks.

Names are imported on first use, so that the command starts at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from ampc_pyomo._registration import register_with_pyomo
from ampc_pyomo.version import __version__ as __version__

if TYPE_CHECKING:
    from ampc_pyomo.cases.case import Case, load_case, save_case
    from ampc_pyomo.cases.scenario import Scenario, Simulation
    from ampc_pyomo.control.controller import Controller
    from ampc_pyomo.control.move import Move, Status
    from ampc_pyomo.control.settings import ControllerSettings
    from ampc_pyomo.errors import (
        AmpcError,
        ContradictionError,
        DesignError,
        InfeasibleError,
        InputError,
        NotApplicableError,
        SolverError,
    )
    from ampc_pyomo.estimation.settings import EstimatorSettings
    from ampc_pyomo.geometry.polytope import Polytope
    from ampc_pyomo.identification import Identification, StepTestFit, identify
    from ampc_pyomo.plant.conversions import from_state_space, from_vertex_models
    from ampc_pyomo.plant.dae import Linearisation, from_pyomo
    from ampc_pyomo.plant.limits import Limits, MixedLimit
    from ampc_pyomo.plant.loads import Load
    from ampc_pyomo.plant.nonlinear.plant import NonlinearPlant
    from ampc_pyomo.plant.parameter_set import ParameterSet
    from ampc_pyomo.plant.plant import Parameter, Plant
    from ampc_pyomo.plant.transfer.from_control import from_transfer_functions
    from ampc_pyomo.plant.transfer.plant import TransferPlant
    from ampc_pyomo.simulation.closed_loop import simulate
    from ampc_pyomo.simulation.comparison import Comparison, compare
    from ampc_pyomo.simulation.result import Result
    from ampc_pyomo.simulation.setpoints import MissedSetpoint
    from ampc_pyomo.solvers.configuration.reader import load_solvers
    from ampc_pyomo.solvers.export import export_model
    from ampc_pyomo.solvers.matrix_inequality import lower
    from ampc_pyomo.solvers.profile import Profile, Solvers
    from ampc_pyomo.tubes.protocol import Promise, StateEstimate
    from ampc_pyomo.verification import Verification, verify

_HOMES = {
    "control.controller": "Controller",
    "control.move": "Move Status",
    "control.settings": "ControllerSettings",
    "errors": "AmpcError ContradictionError DesignError InfeasibleError InputError NotApplicableError SolverError",
    "estimation.settings": "EstimatorSettings",
    "plant.conversions": "from_state_space from_vertex_models",
    "plant.dae": "Linearisation from_pyomo",
    "plant.limits": "Limits MixedLimit",
    "plant.loads": "Load",
    "plant.nonlinear.plant": "NonlinearPlant",
    "plant.parameter_set": "ParameterSet",
    "plant.plant": "Parameter Plant",
    "plant.transfer.from_control": "from_transfer_functions",
    "plant.transfer.plant": "TransferPlant",
    "solvers.configuration.reader": "load_solvers",
    "solvers.export": "export_model",
    "solvers.matrix_inequality": "lower",
    "cases.case": "Case load_case save_case",
    "simulation.comparison": "Comparison compare",
    "simulation.setpoints": "MissedSetpoint",
    "solvers.profile": "Profile Solvers",
    "tubes.protocol": "Promise StateEstimate",
    "geometry.polytope": "Polytope",
    "identification": "Identification StepTestFit identify",
    "verification": "Verification verify",
    "simulation.result": "Result",
    "cases.scenario": "Scenario Simulation",
    "simulation.closed_loop": "simulate",
}

__all__ = [
    "AmpcError",
    "Case",
    "Comparison",
    "ContradictionError",
    "Controller",
    "ControllerSettings",
    "DesignError",
    "EstimatorSettings",
    "Identification",
    "InfeasibleError",
    "InputError",
    "Limits",
    "Linearisation",
    "Load",
    "MissedSetpoint",
    "MixedLimit",
    "Move",
    "NonlinearPlant",
    "NotApplicableError",
    "Parameter",
    "ParameterSet",
    "Plant",
    "Polytope",
    "Profile",
    "Promise",
    "Result",
    "Scenario",
    "Simulation",
    "SolverError",
    "Solvers",
    "StateEstimate",
    "Status",
    "StepTestFit",
    "TransferPlant",
    "Verification",
    "compare",
    "export_model",
    "from_pyomo",
    "from_state_space",
    "from_transfer_functions",
    "from_vertex_models",
    "identify",
    "load_case",
    "load_solvers",
    "lower",
    "save_case",
    "simulate",
    "verify",
]


def __getattr__(name: str) -> Any:
    for module, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


register_with_pyomo()
