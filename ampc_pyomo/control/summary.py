"""A design and its margins, in words."""

import numpy as np

from ampc_pyomo.blocks.problem.room import MOST_ROOM
from ampc_pyomo.control.design import Design
from ampc_pyomo.control.formulation import Formulation
from ampc_pyomo.design.automatic import disturbance_room
from ampc_pyomo.design.candidates import slowest_pole
from ampc_pyomo.design.tube import TubeDesign


def describe(formulation: Formulation, design: Design, method: str, estimator: str) -> dict[str, str]:
    scheme, tube = formulation.scheme, design.tube
    plant, vertices = scheme.plant, scheme.family.vertices
    K = design.K * plant.input_size[:, None] / plant.state_size
    lines = {
        "Method": method,
        "Estimator": estimator,
        "Cost": "predicted with the estimate" if design.W is None else "worst case",
        "Horizon": f"{scheme.horizon} moves; limits imposed for {design.last} steps",
        "Parameter set": "a box, parameter by parameter" if vertices is None else f"{len(vertices)} vertices",
        "Gain K": np.array2string(K, precision=4, threshold=64, max_line_width=100),
        "Slowest pole": f"{slowest_pole(scheme.family, design.K):.4f}",
    }
    if tube is None:
        return lines | {"Tube": "none: limits are not guaranteed"}
    rate = tube.rate(plant) if isinstance(tube, TubeDesign) else tube.rate
    lines["Tube"] = f"{len(tube.shape)} faces; contracts by {rate:.4f} a step"
    if isinstance(tube, TubeDesign) and plant.disturbance.any():
        room = disturbance_room(plant, tube, scheme.solvers)
        lines["Disturbance margin"] = f"fits {'over ' * (room >= MOST_ROOM)}{room:.4g} times the stated bounds"
    if sets := design.terminal:
        lines["Terminal sets"] = f"Z has {len(sets.invariant.rows)} faces; M = {sets.steps}; γ = {sets.gamma:.4g}"
    if design.W is not None:
        lines["Cost bound"] = f"trace W = {formulation.trace_weights() @ design.W.diagonal():.6g}"
    return lines
