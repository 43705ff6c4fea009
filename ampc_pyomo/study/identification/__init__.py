"""What a plant log says about a case's parameters and disturbance bounds."""

from ampc_pyomo.study.identification.replay import identify
from ampc_pyomo.study.identification.result import Identification

__all__ = ["Identification", "identify"]
