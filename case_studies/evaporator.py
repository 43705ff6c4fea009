"""The evaporator is pushed against its product specification, with uncertain heat transfer and a varying feed.

Run it with ``python -m case_studies.evaporator``. The ranges, limits, weights and feed are our own.
"""

from pathlib import Path

import numpy as np

from ampc_pyomo import Case, ControllerSettings, Result, Simulation, from_pyomo
from case_studies.side_by_side import report, run_controllers
from models.evaporator import evaporator

SIGNALS = ["X2", "P2", "L2", "F2", "P100", "F200"]
FEED = {"F1": (9.9, 10.1), "X1": (4.95, 5.05)}
UNITS = {"time": "min", "L2": "m", "X2": "%", "P2": "kPa", "P100": "kPa", "F2": "kg/min", "F200": "kg/min"}


def study(steps: int | None = None) -> dict[str, Result]:
    model = evaporator()
    unit = from_pyomo(
        model,
        states=[model.L2, model.X2, model.P2],
        inputs=[model.F2, model.P100, model.F200],
        parameters={"heater": (0.15, 0.17), "condenser": (6.6, 7.1)},
        disturbances=FEED,
        steady={"L2": 1, "X2": 25, "P2": 50.5},
        sample_time=1,
        limits={
            "L2": (0.5, 1.5),
            "X2": (24, 27),
            "P2": (45, 56),
            "F2": (1.4, 2.6),
            "P100": (100, 300),
            "F200": (140, 290),
        },
        units=UNITS,
    )
    true = {"heater": 0.152, "condenser": 7.0}
    random = np.random.default_rng(0)
    feed = {name: np.repeat(random.choice(ends, 20), 5).item for name, ends in FEED.items()}
    setpoints = {0: {"L2": 1, "X2": 26, "P2": 50.5}, 25: {"L2": 1, "X2": 23.5, "P2": 52}}
    case = Case(
        unit.plant,
        unit.limits,
        ControllerSettings(horizon=10, Q={"L2": 10, "X2": 1, "P2": 1}, R={"F2": 1, "P100": 1e-3, "F200": 1e-3}),
        Simulation([1, 26, 50.5], true, steps=100, setpoints=setpoints, disturbance="none"),
        "Evaporator",
    )
    return run_controllers(case, unit.simulator(true | feed), steps)


if __name__ == "__main__":
    report(study(), SIGNALS, Path("results/evaporator.png"))
