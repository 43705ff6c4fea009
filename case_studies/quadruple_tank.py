"""The quadruple tank follows setpoints while it learns its valve splits, at both operating points.

Run it with ``python -m case_studies.quadruple_tank``. The ranges, limits, weights and setpoints are our own.
"""

from pathlib import Path

import pyomo.environ as pyo

from ampc_pyomo import Case, ControllerSettings, Result, Simulation, from_pyomo
from case_studies.side_by_side import report, run_controllers
from models.quadruple_tank import quadruple_tank

SIGNALS = ["h[1]", "h[2]", "h[3]", "h[4]", "v[1]", "v[2]"]


def study(minimum_phase: bool, steps: int | None = None) -> dict[str, Result]:
    model = quadruple_tank(minimum_phase)
    stated = {split.name: pyo.value(split) for split in model.split.values()}
    upper = (0.5, 3) if minimum_phase else (2, 8)
    tanks = from_pyomo(
        model,
        states=[model.h],
        inputs=[model.v],
        parameters={name: (split - 0.04, split + 0.04) for name, split in stated.items()},
        sample_time=5,
        limits={"h[1]": (8, 17), "h[2]": (8, 17), "h[3]": upper, "h[4]": upper},
        units={"time": "s"} | {name: "cm" if name.startswith("h") else "V" for name in SIGNALS},
    )
    true = {"split[1]": stated["split[1]"] + 0.03, "split[2]": stated["split[2]"] - 0.03}
    setpoints = {0: {"h[1]": 13, "h[2]": 12}, 40: {"h[1]": 14.5, "h[2]": 13}, 80: {"h[1]": 12, "h[2]": 11.5}}
    case = Case(
        tanks.plant,
        tanks.limits,
        ControllerSettings(horizon=10, Q={"h[1]": 1, "h[2]": 1}, R=[0.1, 0.1]),
        Simulation(tanks.plant.x_operating, true, steps=120, setpoints=setpoints, disturbance="none"),
        f"Quadruple tank, {'minimum' if minimum_phase else 'non-minimum'} phase",
    )
    return run_controllers(case, tanks.simulator(true), steps)


if __name__ == "__main__":
    report(study(minimum_phase=True), SIGNALS, Path("results/quadruple_tank_minimum_phase.png"))
    report(study(minimum_phase=False), SIGNALS, Path("results/quadruple_tank_non_minimum_phase.png"))
