"""The exothermic reactor is lit, taken through its unstable range to 2 K below its limit, and put out again.

Run it with ``python -m case_studies.cstr``. The range, noise, limits, weights and setpoints are our own.
"""

from pathlib import Path

from ampc_pyomo import Case, ControllerSettings, NonlinearPlant, Simulation
from case_studies.side_by_side import report, run_controllers
from models.cstr import cstr

SIGNALS = ["T", "c", "Tc"]
FOULED, CLEAN = 4.5e4, 5.5e4  # UA, in J/(min K)
GRADES = {0: 324, 10: 350, 70: 370, 130: 330}


def reactor(transfer: float = FOULED) -> Case:
    model = cstr(coolant=(250, 350))
    plant = NonlinearPlant(
        model,
        states=[model.c, model.T],
        inputs=[model.Tc],
        parameters={"UA": (FOULED, CLEAN)},
        sample_time=0.05,
        noise={"c": 0.002, "T": 0.1},
        limits={"T": (300, 372)},
        units={"time": "min", "c": "mol/L", "T": "K", "Tc": "K", "UA": "J/(min K)"},
    )
    return Case(
        plant,
        plant.limits,
        ControllerSettings(horizon=20, Q={"T": 1}, move_suppression={"Tc": 0.02}, guarantee="look_ahead"),
        Simulation([0.877, 324.5], [transfer], steps=190, setpoints={k: {"T": T} for k, T in GRADES.items()}),
        f"Exothermic CSTR, UA = {transfer:g}",
    )


if __name__ == "__main__":
    report(run_controllers(reactor(FOULED)), SIGNALS, Path("results/cstr.png"))
    report(run_controllers(reactor(CLEAN)), SIGNALS, Path("results/cstr_clean.png"))
