"""An IDAES flowsheet is heated toward its limit, with one thermometer and a feed whose temperature wanders.

Run it with ``python -m case_studies.heated_tank``, after ``pip install idaes-pse``. The case is our own.
"""

from pathlib import Path

from ampc_pyomo import Case, ControllerSettings, Load, NonlinearPlant, Simulation
from case_studies.side_by_side import report, run_controllers
from models.heated_tank import heated_tank

TEMPERATURE, DUTY, FEED = "fs.tank.outlet.temperature", "fs.tank.heat_duty", "fs.tank.inlet.temperature"
ESTER = "fs.tank.outlet.conc_mol_comp[EthylAcetate]"
STATEMENT = {
    "inputs": [DUTY],
    "parameters": {"fs.reactions.arrhenius": (2.5e6, 3.8e6), "fs.reactions.dh_rxn[R1]": (-60e3, -40e3)},
    "sample_time": 10,
    "steady": {TEMPERATURE: 310},
    "measured": [TEMPERATURE],
    "outputs": [ESTER],
    "noise": {TEMPERATURE: 0.05},
    "loads": {FEED: Load((298, 308), rate=0.1)},
    "limits": {DUTY: (0, 1.2e5), TEMPERATURE: (300, 320)},
    "units": {DUTY: "W", ESTER: "mol/m³", "fs.reactions.arrhenius": "m³/(mol s)"},
}


def tank() -> Case:
    plant, truth = NonlinearPlant(heated_tank(), **STATEMENT), [2.7e6, -55e3]
    setpoints = {0: {TEMPERATURE: 315}, 25: {TEMPERATURE: 320}}
    return Case(
        plant,
        plant.limits,
        ControllerSettings(15, Q={TEMPERATURE: 1}, move_suppression=[1e-9], guarantee="look_ahead"),
        Simulation(plant.steady_state(theta=truth), truth, 90, setpoints=setpoints, loads={40: {FEED: 307}}),
        "Heated tank",
    )


if __name__ == "__main__":
    report(run_controllers(tank()), [TEMPERATURE, DUTY, ESTER], Path("results/heated_tank.png"))
