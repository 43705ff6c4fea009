"""What a plant log says: about a case's parameters and disturbance bounds, or as transfer functions."""

from ampc_pyomo.identification.entry import identify
from ampc_pyomo.identification.result import Identification
from ampc_pyomo.identification.step_test.result import StepTestFit

__all__ = ["Identification", "StepTestFit", "identify"]
