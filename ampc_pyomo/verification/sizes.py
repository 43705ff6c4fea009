"""The scale on which a campaign measures distances."""

from ampc_pyomo.arrays import Array
from ampc_pyomo.control.controller import Controller


def typical_sizes(controller: Controller) -> Array:
    """A typical size of each of the plant's variables, and then of each input."""
    plant = controller.plant
    return controller._start.tube.sizes[: len(plant.variables) + len(plant.inputs)]
