"""What a plant log says about a case's parameters and disturbance bounds."""

from ampc_pyomo.identification.replay import identify
from ampc_pyomo.identification.result import Identification

__all__ = ["Identification", "identify"]
