"""The quadruple tank follows setpoints over most of its height while it learns its valve splits.

Run it with ``python -m case_studies.quadruple_tank``. The ranges, noise, weights and setpoints are our own.
"""

from pathlib import Path

import pyomo.environ as pyo

from ampc_pyomo import Case, ControllerSettings, NonlinearPlant, Simulation
from case_studies.side_by_side import report, run_controllers
from models.quadruple_tank import quadruple_tank

SIGNALS = ["h[1]", "h[2]", "h[3]", "h[4]", "v[1]", "v[2]"]


def tanks(minimum_phase: bool = True) -> Case:
    model = quadruple_tank(minimum_phase)
    stated = {split.name: pyo.value(split) for split in model.split.values()}
    plant = NonlinearPlant(
        model,
        states=[model.h],
        inputs=[model.v],
        parameters={name: (split - 0.1, split + 0.1) for name, split in stated.items()},
        sample_time=5,
        noise={"h": 0.02},
        units={"time": "s"} | {name: "cm" if name.startswith("h") else "V" for name in SIGNALS},
    )
    true = {"split[1]": stated["split[1]"] + 0.07, "split[2]": stated["split[2]"] - 0.07}
    setpoints = {0: {"h[1]": 19.8, "h[2]": 18}, 70: {"h[1]": 6, "h[2]": 6}}
    return Case(
        plant,
        plant.limits,
        ControllerSettings(20, Q={"h[1]": 1, "h[2]": 1}, move_suppression=[0.5, 0.5], guarantee="look_ahead"),
        Simulation(None, true, steps=150, setpoints=setpoints),
        f"Quadruple tank, {'minimum' if minimum_phase else 'non-minimum'} phase",
    )


if __name__ == "__main__":
    report(run_controllers(tanks(True)), SIGNALS, Path("results/quadruple_tank_minimum_phase.png"))
    report(run_controllers(tanks(False)), SIGNALS, Path("results/quadruple_tank_non_minimum_phase.png"))
