"""The blocks behind a design, for users' own models and for files."""

from typing import Any

import numpy as np
import pyomo.environ as pyo

from ampc_pyomo.arrays import Array
from ampc_pyomo.blocks.algebra import standalone
from ampc_pyomo.blocks.cost_bound import cost_bound_block
from ampc_pyomo.blocks.gain import gain_block
from ampc_pyomo.blocks.multipliers import affine_multiplier_block, multiplier_block
from ampc_pyomo.blocks.support import support_block
from ampc_pyomo.design.gain import gain_model
from ampc_pyomo.errors import InputError, NotApplicableError, SolverError, suggest
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.family import affine
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.solvers.program import Outcome
from ampc_pyomo.solvers.solve import solve_model
from ampc_pyomo.tubes.state_space.design import Design
from ampc_pyomo.tubes.state_space.formulation import Formulation

BLOCKS = ("problem", "cost_bound", "gain", "tube_shape", "invariant_set", "multipliers", "terminal")


def shared_block(formulation: Formulation, design: Design, name: str) -> Any:
    """A fresh block that means the same for every tube, for the parameter set as it stands."""
    plant = formulation.plant
    if name not in BLOCKS:
        raise InputError("block", f"{name!r} is unknown; {suggest(name, BLOCKS)}")
    if name == "cost_bound":
        family, weights = formulation.covered(design), formulation.trace_weights()
        return cost_bound_block(family, design.K, plant.Q, plant.R, formulation.horizon, weights)
    if name == "gain":
        return gain_block(formulation.family, plant.Q, plant.R)
    if design.tube is not None and name in ("tube_shape", "invariant_set"):
        return pre_image_block(formulation, design, design.tube.shape)
    raise NotApplicableError("block", f"this method has no {name} LPs; choose another block or method")


def pre_image_block(formulation: Formulation, design: Design, rows: Array) -> Any:
    """The LPs that test whether the set rows · x ≤ 1 maps into itself."""
    images = rows @ _closed_loops(formulation, design)
    return support_block(Polytope(rows, np.ones(len(rows))), images.reshape(-1, rows.shape[1]))


def multipliers_block(formulation: Formulation, design: Design, *more: Array) -> Any:
    """The LPs for a vector tube's multipliers: of the limits, of ``more`` rows, and of its successors."""
    V, limits = design.tube.shape, formulation.plant.limits
    targets, images = [limits.F + limits.G @ design.K, *more], V @ _closed_loops(formulation, design)
    if formulation.family.vertices is not None:
        return multiplier_block(V, np.vstack([*targets, *images]))
    parts = [multiplier_block(V, targets[0]), *(affine_multiplier_block(V, terms) for terms in images.swapaxes(0, 1))]
    whole = pyo.Block(concrete=True)
    for number, block in enumerate(parts):
        whole.add_component(f"part{number}", block)
    whole.cost = pyo.Expression(expr=sum(block.cost for block in parts))
    return whole


def lowered_model(
    formulation: Formulation, design: Design, name: str, route: str, solvers: Solvers
) -> tuple[Any, float] | None:
    """A block with a matrix inequality, lowered by ``route``, and its optimal value. None for other blocks."""
    if name == "cost_bound":
        return formulation.cost_bound(design).model(formulation.covered(design), route, design.W, design.priced_plan)
    if name == "gain":
        return gain_model(formulation.family, formulation.plant.Q, formulation.plant.R, solvers, route)
    return None


def solved_lp(block: Any, name: str, solvers: Solvers) -> tuple[Any, float]:
    model = standalone(name, block)
    if (outcome := solve_model(model, solvers.lp).outcome) != Outcome.OPTIMAL:
        raise SolverError(f"{solvers.lp.name} did not solve the {name} LPs ({outcome})")
    return model, pyo.value(model.objective)


def _closed_loops(formulation: Formulation, design: Design) -> Array:
    """Φ at each vertex; for a box, its terms."""
    family = formulation.covered(design)
    Φ = family.A + family.B @ design.K
    return Φ if family.vertices is None else affine(Φ, family.vertices)
