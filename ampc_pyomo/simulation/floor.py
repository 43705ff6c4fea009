"""The floor under a case's total cost."""

import numpy as np
import pyomo.environ as pyo
from scipy.linalg import block_diag

from ampc_pyomo.blocks.algebra import standalone
from ampc_pyomo.blocks.floor import KnownRun, floor_block
from ampc_pyomo.cases.case import Case
from ampc_pyomo.cases.scenario import Scenario
from ampc_pyomo.errors import InfeasibleError, SolverError
from ampc_pyomo.plant.limits import LimitRows
from ampc_pyomo.plant.plant import Plant
from ampc_pyomo.simulation.cost import natural_scale, references
from ampc_pyomo.solvers.profile import Profile
from ampc_pyomo.solvers.program import Outcome
from ampc_pyomo.solvers.solve import solve_model

# Beyond this many matrix entries over the run, Pyomo needs minutes and gigabytes to state the problem.
MAX_ENTRIES = 2_000_000


def floor_cost(case: Case, scenario: Scenario, profile: Profile) -> float:
    """The least total cost of any inputs that keep the hard limits on this run of the linear plant.

    The floor knows the true state, θ* and every disturbance and setpoint of the run in advance. It ignores
    soft limits and what comes after the last step. So no run that keeps the hard limits costs less.
    """
    if not isinstance(case.plant, Plant):
        raise SolverError("it is computed for state-space plants only")
    if case.updates():
        raise SolverError("it is not computed for a run whose limits or settings change")
    plant, steps, n = case.plant, len(scenario.setpoints), len(case.plant.states)
    if steps * plant.terms[0].size > MAX_ENTRIES:
        raise SolverError("the run is too long for one optimisation over all of it; run fewer steps")
    weight = block_diag(*case.settings.matrices(plant)[:2])
    matrices = np.array(list(map(plant.transitions(scenario.parameters, scenario.loads), range(steps))))
    matrices[:, :, -1] += scenario.disturbances
    start = scenario.x0 - plant.x_operating
    targets = references(plant, weight, scenario) - plant.operating_point

    # Solvers' tolerances are absolute, so choose units in which what drives the run has size 1.
    unit = natural_scale(weight)
    size = max(np.abs(part).max() for part in (np.vstack([start, matrices[:, :, -1]]) / unit[:n], targets / unit))
    size = float(size) or 1.0
    scale = size * unit
    run = KnownRun(
        start / scale[:n],
        matrices * np.append(scale, 1.0) / scale[:n, None],
        targets / scale,
        weight * np.outer(unit, unit),
        _scaled_limits(case, scale),
        plant.delay,
        case.settings.move_weight(plant) * np.outer(unit[n:], unit[n:]),
    )
    model = standalone("floor", floor_block(run))
    solution = solve_model(model, profile)
    if solution.outcome == Outcome.INFEASIBLE:
        raise InfeasibleError("no inputs keep the hard limits on this run, even with full knowledge")
    if solution.outcome != Outcome.OPTIMAL:
        raise SolverError(f"{profile.name} did not solve it ({solution.outcome}); try another with --solver")
    return size**2 * float(pyo.value(model.objective))


def _scaled_limits(case: Case, scale: np.ndarray) -> LimitRows:
    plant, n = case.plant, len(case.plant.states)
    rows = case.limits.rows(plant)
    parts = rows.state * scale[:n], rows.input * scale[n:], rows.previous * scale[n:]
    lengths = np.linalg.norm(np.hstack(parts), axis=1)
    real = lengths > 0
    state, inputs, previous = (part[real] / lengths[real, None] for part in parts)
    room = -rows.excess(plant.x_operating, plant.u_operating, plant.u_operating)[real] / lengths[real]
    names = tuple(name for name, kept in zip(rows.names, real, strict=True) if kept)
    return LimitRows(state, inputs, previous, room, rows.penalty[real], names)
