"""The same closed loops under this checkout and another: ``python -m benchmarks.against_release FOLDER [WORK ...]``.

Each runs in a fresh process, the two checkouts taking turns, and the least of a few rounds counts.
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np

ROOT, ROUNDS = Path(__file__).parents[1], 3
# By name: the case, its method, the steps of a loop, and how many loops.
WORK = {
    "Paper's example, `fleming`": ("load_case('zhang_shi')", "fleming", None, 20),
    "Paper's example, `adaptive`": ("load_case('zhang_shi')", "adaptive", None, 20),
    "Paper's example, `zhang_shi`, steps that update": ("load_case('zhang_shi')", "zhang_shi", 8, 3),
    "Paper's example, horizon 100": ("longer(load_case('zhang_shi'), 100)", "adaptive", 100, 1),
    "`cooled_vessel`": ("load_case('cooled_vessel')", "adaptive", None, 3),
    "`quadruple_tank`": ("load_case('quadruple_tank')", "adaptive", None, 1),
    "`lorenzen`": ("load_case('lorenzen')", "adaptive", 200, 2),
    **{f"{zones} zones": (f"heated_chain({zones})", "adaptive", 12, 1) for zones in (4, 20, 50)},
    "6 states, 10 parameters": ("random_case(1, states=6, parameters=10)", "adaptive", 12, 1),
}
MEASURE = """
import time
from dataclasses import replace
from pathlib import Path
import numpy as np
started = time.process_time()
from ampc_pyomo import Controller, load_case, simulate
seconds = [time.process_time() - started]
from models.heated_chain import heated_chain
from models.random_plants import random_case

def longer(case, horizon):
    return replace(case, settings=replace(case.settings, horizon=horizon))

def timed(work, *arguments, **named):
    started = time.process_time()
    answer = work(*arguments, **named)
    seconds.append(time.process_time() - started)
    return answer

case = {0}
controller = timed(case.controller, {1!r})
vars(controller)["step"] = lambda *a, step=controller.step, **k: timed(step, *a, **k)
runs = [simulate(case, controller, steps={2}) for _ in range({3})]
assert not any(run.error or run.max_violation for run in runs)
peak = float(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0]) / 1024
print(*seconds[:2], 1e3 * np.median(seconds[2:]), 1e3 * max(seconds[2:]), peak, runs[0].total_cost)
"""


def measured(folder: Path, work: tuple) -> list[float]:
    environment = os.environ | {"PYTHONPATH": str(folder), "OMP_NUM_THREADS": "1"}
    command = [sys.executable, "-c", MEASURE.format(*work)]
    return list(map(float, subprocess.check_output(command, cwd=folder, env=environment, timeout=600).split()))


def main(other: Path, chosen: list[str]) -> None:
    print("Each figure is this checkout's, then the other's.\n")
    columns = "Work | Import, s | Design, s | Median step, ms | Worst step, ms | Peak memory, MB | Total cost"
    print(f"| {columns} |\n" + "|---" * 7 + "|")
    for name, work in WORK.items():
        if not chosen or any(word in name for word in chosen):
            least = np.min([[measured(folder, work) for folder in (ROOT, other)] for _ in range(ROUNDS)], axis=0)
            cells = [
                f"{a:.{digits}g} / {b:.{digits}g}" for (a, b), digits in zip(least.T, (2, 3, 3, 3, 3, 6), strict=True)
            ]
            print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        raise SystemExit(__doc__)
    main(Path(sys.argv[1]).resolve(), sys.argv[2:])
