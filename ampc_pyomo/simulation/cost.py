"""The point from which a run's stage cost is measured."""

import numpy as np
from scipy.linalg import null_space

from ampc_pyomo.arrays import Array, square_root
from ampc_pyomo.cases.scenario import Scenario, Setpoint
from ampc_pyomo.plant.description import AnyPlant
from ampc_pyomo.tolerances import ZERO


def references(plant: AnyPlant, weight: Array, scenario: Scenario) -> Array:
    """For each step, the (x, u) at which the stage cost is zero. ``weight`` is diag(Q, R).

    Without a setpoint or loads this is the operating point. Else it is the true plant's steady state that meets
    the setpoint and is nearest to the operating point in the cost's own norm, so perfect tracking is free.
    What has a setpoint is measured from it even where no steady state meets it.
    """
    rows = np.tile(plant.operating_point, (len(scenario.setpoints), 1))
    for k, (setpoint, theta) in enumerate(zip(scenario.setpoints, scenario.parameters, strict=True)):
        loads = scenario.loads[k] if plant.loads else np.zeros(0)
        still = (
            k
            and (theta == scenario.parameters[k - 1]).all()
            and (not plant.loads or (loads == scenario.loads[k - 1]).all())
        )
        if still and setpoint is scenario.setpoints[k - 1]:
            rows[k] = rows[k - 1]
        elif setpoint or plant.loads:
            rows[k] += _steady_deviation(plant, weight, plant.steady_balance(theta, loads), setpoint)
    return rows


def natural_scale(weight: Array) -> Array:
    """The size of each variable at which it costs 1; one that costs nothing keeps its own unit."""
    diagonal = np.diag(weight)
    return 1 / np.sqrt(np.where(diagonal > 0, diagonal, 1.0))


def _steady_deviation(plant: AnyPlant, weight: Array, balance: Array, setpoint: Setpoint) -> Array:
    scale, n = natural_scale(weight), len(plant.variables)
    balance = balance * np.append(scale, 1.0) / (scale[:n, None] if len(balance) == n else 1.0)
    signals = np.reshape([plant.signal(name, "setpoint") for name in setpoint], (-1, len(scale)))
    lengths = np.linalg.norm(signals * scale, axis=1).clip(min=np.finfo(float).tiny)
    wanted = (np.array(list(setpoint.values())) - signals @ plant.operating_point) / lengths
    signals = signals * scale / lengths[:, None]
    unitless = weight * np.outer(scale, scale)
    # Against a load, what Q weighs is held first, as the controller does.
    weights = [unitless * (np.arange(len(scale)) < n)] * bool(plant.loads) + [unitless]
    aims = [
        (balance[:, :-1], -balance[:, -1]),
        (signals, wanted),
        *((square_root(w, ZERO), np.zeros(len(scale))) for w in weights),
    ]
    point, free = np.zeros(len(scale)), np.eye(len(scale))
    for matrix, target in aims:  # each is met as well as the earlier ones leave room for
        reach = matrix @ free
        if np.abs(reach).max(initial=0.0) > ZERO:
            point = point + free @ np.linalg.lstsq(reach, target - matrix @ point, rcond=ZERO)[0]
            free = free @ null_space(reach, rcond=ZERO)
    if not setpoint:
        return scale * point
    return scale * (point + np.linalg.lstsq(signals, wanted - signals @ point, rcond=ZERO)[0])
