"""Nonlinear models at length and at size.

python -m benchmarks.nonlinear_scale long [STEPS]    time and memory over one long run of the reactor
python -m benchmarks.nonlinear_scale import FOLDER   from_pyomo on a 32-state column, beside the checkout in FOLDER
"""

import os
import resource
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

from case_studies.cstr import GRADES, reactor

ROOT = Path(__file__).parents[1]
IMPORT = f"""
import runpy, time
from ampc_pyomo import from_pyomo
model = runpy.run_path({str(ROOT / "models" / "column.py")!r})["column"]()
started = time.process_time()
local = from_pyomo(model, [model.x], [model.reflux], {{"volatility": (1.55, 1.65)}}, 1.0)
seconds, plant = time.process_time() - started, local.plant
print(seconds, local.samples, plant.disturbance.mean(), plant.model_error.sum(axis=1).mean())
"""


def long_run(steps: int) -> None:
    """The reactor goes round its four grades, with a new one every 60 steps."""
    case, random, grades = reactor(), np.random.default_rng(0), list(GRADES.values())
    plant, controller, x = case.plant, case.controller(), case.simulation.start(case.plant)
    print("| Steps | Median step, ms | Peak memory, MB | Highest T | Moves not optimal |\n|---|---|---|---|---|")
    for part in np.array_split(np.arange(steps), 5):
        seconds, highest, marked = [], 0.0, 0
        for k in part:
            reading, started = x + plant.noise * random.uniform(-1, 1, len(x)), time.process_time()
            move = controller.step(reading, {"T": grades[k // 60 % len(grades)]})
            seconds.append(time.process_time() - started)
            x = plant.advance(x, move.u, case.simulation.true_parameters)
            highest, marked = max(highest, x[1]), marked + (move.status != "optimal")
        figures = f"{1e3 * np.median(seconds):.1f} | {resource.getrusage(0).ru_maxrss / 1024:.0f} | {highest:.2f}"
        print(f"| to {part[-1] + 1:,} | {figures} | {marked} |", flush=True)


def imports(other: Path) -> None:
    print("| Checkout | Processor time, s | Points | Mean constant | Mean sum of slopes |\n|---|---|---|---|---|")
    for folder in (ROOT, other.resolve()):
        environment = os.environ | {"PYTHONPATH": str(folder)}
        printed = subprocess.check_output([sys.executable, "-c", IMPORT], cwd=folder, env=environment, timeout=3000)
        print(f"| {folder.name} | {' | '.join(f'{float(figure):.5g}' for figure in printed.split())} |", flush=True)


if __name__ == "__main__":
    match sys.argv[1:]:
        case ["long", *steps]:
            long_run(int(steps[0]) if steps else 100_000)
        case ["import", folder]:
            imports(Path(folder))
        case _:
            raise SystemExit(__doc__)
