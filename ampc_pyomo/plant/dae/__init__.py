"""From a Pyomo.DAE model to an uncertain plant, its limits and a simulator."""

from ampc_pyomo.plant.dae.linearisation import Linearisation, from_pyomo

__all__ = ["Linearisation", "from_pyomo"]
