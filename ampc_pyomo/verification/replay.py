"""Writing a failing run as a case, and trying whether that gives the same run."""

import pickle
from copy import copy
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from pprint import pformat
from tempfile import TemporaryDirectory

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.cases.case import Case, load_case, save_case
from ampc_pyomo.cases.writer import run_data
from ampc_pyomo.control.controller import Controller
from ampc_pyomo.errors import AmpcError
from ampc_pyomo.files.atomic import replacing, write_text
from ampc_pyomo.plant.nonlinear.plant import NonlinearPlant
from ampc_pyomo.simulation.closed_loop import simulate
from ampc_pyomo.simulation.result import Result
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.verification.findings import Run
from ampc_pyomo.verification.upsets import crashed

_SAME_RUN = 1e-6  # in typical sizes: solvers' warm starts move only the last digits
_SHARED = "plant.pickle"
_SCRIPT = '''"""A failing run of ``ampc verify``. The plant, its limits and the settings are in {shared}."""

import pickle
from pathlib import Path

from ampc_pyomo import Case, Simulation

simulation = {simulation}
case = Case(*pickle.loads(Path(__file__).with_name("{shared}").read_bytes()), Simulation(**simulation), {name!r})
'''


class Replays:
    def __init__(self, case: Case, solvers: Solvers, sizes: Array) -> None:
        self._case, self._solvers, self._sizes = case, solvers, sizes[: len(case.plant.variables)]

    def added_to(self, run: Run, result: Result) -> Run:
        """Add the case file, and try it as ``ampc run`` would. That chooses its design for the file's own start."""
        with TemporaryDirectory() as folder:
            path = _write(replace(result.as_case(), name=f"{result.case.name}, run {run.number}"), Path(folder))
            run = replace(run, replay=path.read_text(encoding="utf-8"), replay_suffix=path.suffix)
            try:
                again = run_as_stated(load_case(path), copy(self._designed_anew), None)
            except AmpcError:
                return run
        same = again.statuses == result.statuses and type(again.error) is type(result.error)
        states = again.states / self._sizes, result.states / self._sizes
        return replace(run, replays_alone=same and np.allclose(*states, rtol=_SAME_RUN, atol=_SAME_RUN))

    @cached_property
    def _designed_anew(self) -> Controller:
        return Controller(self._case.plant, self._case.limits, self._case.settings, self._solvers)


def write_shared_case(case: Case, folder: Path) -> None:
    """Write what the replays of a nonlinear plant need beside them."""
    if isinstance(case.plant, NonlinearPlant):
        with replacing(folder / _SHARED) as path:
            path.write_bytes(pickle.dumps((case.plant, case.limits, case.settings)))


def _write(case: Case, folder: Path) -> Path:
    if not isinstance(case.plant, NonlinearPlant):
        save_case(case, path := folder / "case.yaml")
        return path
    simulation = run_data(case.plant, case.limits, case.settings, case.simulation)["simulation"]
    text = _SCRIPT.format(shared=_SHARED, simulation=pformat(simulation, width=120, compact=True), name=case.name)
    write_shared_case(case, folder)
    write_text(path := folder / "case.py", text)
    return path


def run_as_stated(case: Case, controller: Controller, steps: int | None) -> Result:
    """The case's own simulation, also where the controller ends it with a foreign exception."""
    try:
        return simulate(case, controller, steps=steps)
    except Exception as error:
        return crashed(error)
