"""A semi-batch reactor follows a recipe, and feeds only as fast as a cooling failure would allow.

Run it with ``python -m case_studies.semibatch``. The recipe, ranges, noise, limits and weights are our own.
"""

from pathlib import Path

import numpy as np

from ampc_pyomo import Case, ControllerSettings, NonlinearPlant, Simulation
from case_studies.side_by_side import report, run_controllers
from models.semibatch import semibatch

SIGNALS = ["T", "runaway", "V", "Cb", "feed", "Tc"]
STEPS = 120
RANGES = {
    "k[1]": (12, 18),
    "k[2]": (68, 102),
    "heat[1]": (36000, 44000),
    "heat[2]": (45000, 55000),
    "jacket": (0.64, 0.96),
    "coil": (0.56, 0.84),
}
UNITS = {"time": "s", "T": "K", "runaway": "K", "Tc": "K", "V": "m³", "Cb": "kmol/m³", "feed": "kmol/s"}


def batch() -> Case:
    model = semibatch()
    plant = NonlinearPlant(
        model,
        inputs=[model.feed, model.Tc],
        parameters=RANGES,
        sample_time=120,
        measured=["T", "V", "Ca"],
        noise={"T": 0.1, "V": 0.002, "Ca": 0.02},
        start_bounds={"Cb": (0, 0.01), "Cc": (0, 0.01)},
        limits={"T": (280, 350), "runaway": (None, 375), "V": (0.5, 1.62)},
        units=UNITS,
    )
    temperature = np.interp(range(STEPS), [0, 20, 85, 110], [300, 345, 345, 315])
    volume = np.interp(range(STEPS), [5, 60], [1, 1.6])
    recipe = {k: {"T": temperature[k], "V": volume[k]} for k in range(STEPS)}
    weights = {"Q": {"T": 1, "V": 1000}, "move_suppression": {"feed": 1e5, "Tc": 0.01}}
    return Case(
        plant,
        plant.limits,
        ControllerSettings(15, **weights, guarantee="look_ahead"),
        Simulation(None, [13, 95, 43000, 52000, 0.7, 0.6], STEPS, setpoints=recipe, preview=15),
        "Semi-batch reactor",
    )


if __name__ == "__main__":
    report(run_controllers(batch()), SIGNALS, Path("results/semibatch.png"))
