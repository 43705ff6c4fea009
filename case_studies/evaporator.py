"""The evaporator changes grade and is pushed against its specification, while its feed wanders.

Run it with ``python -m case_studies.evaporator``. The ranges, noise, limits, weights and feed are our own.
"""

from pathlib import Path

from ampc_pyomo import Case, ControllerSettings, Load, NonlinearPlant, Simulation
from case_studies.side_by_side import report, run_controllers
from models.evaporator import evaporator

SIGNALS = ["X2", "P2", "L2", "F2", "P100", "F200"]
UNITS = {"time": "min", "L2": "m", "X2": "%", "P2": "kPa", "P100": "kPa", "F2": "kg/min", "F200": "kg/min"}


def unit() -> Case:
    model = evaporator()
    plant = NonlinearPlant(
        model,
        states=[model.L2, model.X2, model.P2],
        inputs=[model.F2, model.P100, model.F200],
        parameters={"heater": (0.128, 0.192), "condenser": (5.5, 8.2)},
        sample_time=1,
        loads={"F1": Load((8, 12), rate=0.2, measured=True), "X1": Load((4, 6), rate=0.05)},
        noise={"L2": 0.01, "X2": 0.1, "P2": 0.2},
        limits={"L2": (0.3, 1.7), "X2": (24, 40), "P2": (35, 80)},
        units=UNITS,
    )
    weights = {"Q": {"L2": 10, "X2": 1, "P2": 0.2}, "move_suppression": {"F2": 1, "P100": 1e-4, "F200": 1e-4}}
    run = Simulation(
        [1, 25, 50.5],
        {"heater": 0.14, "condenser": 7.6},
        steps=120,
        setpoints={0: {"L2": 1, "X2": 33, "P2": 65}, 50: {"L2": 1, "X2": 23.5, "P2": 50}},
        loads={20: {"F1": 11}, 70: {"F1": 9}, 80: {"X1": 4.3}},
    )
    return Case(plant, plant.limits, ControllerSettings(15, **weights, guarantee="look_ahead"), run, "Evaporator")


if __name__ == "__main__":
    report(run_controllers(unit()), SIGNALS, Path("results/evaporator.png"))
