"""The exothermic reactor is held at its unstable steady state while its cooling jacket fouls.

Run it with ``python -m case_studies.cstr``. The fouling, limits, weights and start are our own.
"""

from pathlib import Path

import numpy as np

from ampc_pyomo import Case, ControllerSettings, Result, Simulation, from_pyomo
from case_studies.side_by_side import report, run_controllers
from models.cstr import cstr

SIGNALS = ["T", "c", "Tc"]
CLEAN, FOULED, FOULING = 5e4, 4.2e4, 100.0  # UA in J/(min K), and its largest loss per step


def study(steps: int | None = None) -> dict[str, Result]:
    model = cstr()
    reactor = from_pyomo(
        model,
        states=[model.c, model.T],
        inputs=[model.Tc],
        parameters={"UA": (FOULED, CLEAN)},
        drift={"UA": FOULING},
        sample_time=0.05,
        limits={"c": (0.44, 0.56), "T": (347, 353)},
        units={"time": "min", "c": "mol/L", "T": "K", "Tc": "K", "UA": "J/(min K)"},
    )
    transfer = np.maximum(CLEAN - FOULING * np.arange(120), FOULED)
    case = Case(
        reactor.plant,
        reactor.limits,
        ControllerSettings(horizon=10, Q={"c": 100, "T": 1}, R=[0.01]),
        Simulation([0.5, 350], transfer[:, None], steps=120, setpoints={0: {"T": 350}}, disturbance="none"),
        "Exothermic CSTR",
    )
    return run_controllers(case, reactor.simulator({"UA": lambda step: transfer[step]}), steps)


if __name__ == "__main__":
    report(study(), SIGNALS, Path("results/cstr.png"))
