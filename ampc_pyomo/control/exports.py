"""The blocks behind a design, for users' own models and for files."""

from pathlib import Path
from typing import Any

import numpy as np
import pyomo.environ as pyo

from ampc_pyomo.blocks.algebra import standalone
from ampc_pyomo.blocks.cost_bound import cost_bound_block
from ampc_pyomo.blocks.gain import gain_block
from ampc_pyomo.blocks.multipliers import affine_multiplier_block, multiplier_block
from ampc_pyomo.blocks.problem.builder import Frame
from ampc_pyomo.blocks.problem.room import room_block
from ampc_pyomo.blocks.support import support_block
from ampc_pyomo.control.formulation import Formulation
from ampc_pyomo.control.memory import Memory
from ampc_pyomo.control.planner import Planner
from ampc_pyomo.control.schemes import Paper
from ampc_pyomo.design.gain import gain_model
from ampc_pyomo.design.tube import TubeDesign
from ampc_pyomo.errors import InfeasibleError, InputError, NotApplicableError, SolverError, suggest
from ampc_pyomo.geometry.polytope import Polytope
from ampc_pyomo.plant.family import affine
from ampc_pyomo.solvers.export import export_model
from ampc_pyomo.solvers.program import Outcome
from ampc_pyomo.solvers.solve import solve_model

BLOCKS = ("problem", "cost_bound", "gain", "tube_shape", "invariant_set", "multipliers", "terminal")


def design_block(formulation: Formulation, memory: Memory, name: str) -> Any:
    """A fresh block other than P, for the parameter set as it stands."""
    scheme, design = formulation.scheme, memory.design
    plant, family, tube = scheme.plant, formulation.family(design), design.tube
    if name not in BLOCKS:
        raise InputError("block", f"{name!r} is unknown; {suggest(name, BLOCKS)}")
    if name == "cost_bound":
        return cost_bound_block(family, design.K, plant.Q, plant.R, scheme.horizon, formulation.trace_weights())
    if name == "gain":
        return gain_block(scheme.family, plant.Q, plant.R)
    if tube is None or (name in ("multipliers", "terminal") and not isinstance(tube, TubeDesign)):
        raise NotApplicableError("block", f"this method has no {name} LPs; choose another block or method")

    V, Φ, n = tube.shape, family.A + family.B @ design.K, len(plant.states)
    closed_loops = Φ if family.vertices is None else affine(Φ, family.vertices)
    if name in ("tube_shape", "invariant_set"):
        rows = design.terminal.invariant.rows if name == "invariant_set" and design.terminal else V
        return support_block(Polytope(rows, np.ones(len(rows))), (rows @ closed_loops).reshape(-1, n))
    if name == "multipliers":
        targets = [plant.limits.F + plant.limits.G @ design.K]
        targets += [design.terminal.invariant.rows] if design.terminal else []
        if family.vertices is not None:
            return multiplier_block(V, np.vstack([*targets, *(V @ closed_loops)]))
        faces = [affine_multiplier_block(V, terms) for terms in (V @ Φ).swapaxes(0, 1)]
        return _joined([multiplier_block(V, targets[0]), *faces])
    assert isinstance(tube, TubeDesign) and design.weights is not None
    if isinstance(scheme, Paper) and design.terminal:
        directions = scheme.designer(design).directions(
            design.weights[0, 0], memory.belief.estimate, design.terminal.steps
        )
        return support_block(design.terminal.invariant.polytope, directions.reshape(-1, n))
    return room_block(Frame(plant, design.K, 0, True, 1.0), tube.data(plant, design.weights[-1:], 0, invariant=True))


def export_block(formulation: Formulation, memory: Memory, planner: Planner, name: str, path: Path) -> float:
    """Write a block to a file and return its optimal value."""
    scheme, design = formulation.scheme, memory.design
    route = "nlp" if path.suffix.lower() == ".nl" else "lp"
    if name == "problem":
        export_model(planner.model, path)
        if (outcome := planner.solver.solve().outcome) != Outcome.OPTIMAL:
            raise InfeasibleError(f"{path} is written, but problem P has no optimal value there ({outcome})")
        return planner.solver.objective
    if name == "cost_bound":
        bound = formulation.cost_bound(design)
        model, value = bound.model(formulation.family(design), route, design.W, design.priced_plan)
    elif name == "gain":
        model, value = gain_model(scheme.family, scheme.plant.Q, scheme.plant.R, scheme.solvers, route)
    else:
        model = standalone(name, design_block(formulation, memory, name))
        if (outcome := solve_model(model, scheme.solvers.lp).outcome) != Outcome.OPTIMAL:
            raise SolverError(f"{scheme.solvers.lp.name} did not solve the {name} LPs ({outcome})")
        value = pyo.value(model.objective)
    export_model(model, path)
    return value


def _joined(blocks: list[Any]) -> Any:
    whole = pyo.Block(concrete=True)
    for number, block in enumerate(blocks):
        whole.add_component(f"part{number}", block)
    whole.cost = pyo.Expression(expr=sum(block.cost for block in blocks))
    return whole
