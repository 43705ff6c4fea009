"""How large a disturbance a tube has room for."""

from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from ampc_pyomo.blocks.algebra import dot, indices
from ampc_pyomo.blocks.problem.builder import Builder, Frame
from ampc_pyomo.blocks.problem.vector_tube import VectorTube

MOST_ROOM = 1000.0  # keeps the LP bounded where no limit is in the way


def room_block(frame: Frame, tube: VectorTube) -> Any:
    """Maximise ``room`` such that some section is invariant and within the hard limits at ``room`` times w̄.

        β ≥ Hʲ β + V Bʲ v_s + V cʲ + room · w̄,    H β + G v_s ≤ bound

    Problem P is feasible somewhere just if room ≥ 1.
    """
    block, limits = pyo.Block(concrete=True), frame.plant.limits
    tube = replace(tube, last=0, invariant=True)
    builder = Builder(block, replace(frame, horizon=0), last=0)
    builder.corrections = [builder.variables("steady_move", frame.plant.inputs)]
    builder.section = builder.variables("section", 1, len(tube.shape))
    block.room = pyo.Var(bounds=(0, MOST_ROOM))
    builder.add_numbers(tube)
    tube.declare_steps(builder, builder.section, [w * block.room for w in tube.disturbance.tolist()])

    @builder.constraint(row for row in indices(len(limits.names)) if limits.hard[row])
    def limit(row: int) -> Any:
        return tube.reach(builder, 0, row) + dot(limits.G[row], builder.corrections[0]) <= float(limits.bound[row])

    block.cost = pyo.Expression(expr=-block.room)
    return block
