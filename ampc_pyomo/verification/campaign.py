"""Verifying a case: check the certificates, run the campaign, write the evidence."""

import hashlib
import json
import warnings
from collections.abc import Callable
from contextlib import closing
from copy import copy
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

from joblib import cpu_count

from ampc_pyomo.arrays import whole_number
from ampc_pyomo.cases.case import Case
from ampc_pyomo.cases.scenario import MAX_STEPS, Simulation
from ampc_pyomo.cases.writer import run_data
from ampc_pyomo.control.controller import Controller
from ampc_pyomo.control.saved import plant_data
from ampc_pyomo.errors import InputError
from ampc_pyomo.reports.tables import check_folder
from ampc_pyomo.simulation.closed_loop import draw_scenario
from ampc_pyomo.solvers.profile import Solvers
from ampc_pyomo.tubes.certificates.algebra import Check
from ampc_pyomo.verification import workers
from ampc_pyomo.verification.certificates import check_certificates
from ampc_pyomo.verification.events import has_events_by_default
from ampc_pyomo.verification.findings import Run, Verification
from ampc_pyomo.verification.journal import Journal
from ampc_pyomo.verification.runner import RUNS_PER_RAY, Campaign, Runner
from ampc_pyomo.verification.shipping import Packed, additions, pack
from ampc_pyomo.verification.starts import find_anchor
from ampc_pyomo.version import __version__

_MAX_RUNS, _MAX_JOBS = 1_000_000, 1024


def verify(
    case: Case,
    controller: Controller | None = None,
    *,
    method: str | None = None,
    solver: str | None = None,
    solvers: str | Path | Solvers | None = None,
    runs: int = 200,
    seed: int = 0,
    steps: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    out: str | Path | None = None,
    on_progress: Callable[[int], Any] | None = None,
    events: bool | None = None,
) -> Verification:
    """Check a controller's certificates against the case, and run it in a seeded campaign of closed loops.

    Args:
        case: Whose plant, limits and setpoints the controller is held to.
        controller: By default the case's own. One that is given keeps what it has learned. If you added to its model,
            the campaign runs in this process.
        method, solver, solvers: For the case's own controller, as for :meth:`Case.controller`.
        seed: With a run's number, it decides all that run's draws.
        runs: How many closed loops. A longer campaign begins like a shorter one.
        steps: The length of each; by default, that of the case's simulation.
        jobs: How many processes; by default, one per core.
        scheduler: The address of a Dask scheduler, whose workers then make the runs.
        out: A folder for the report and the failing cases. A campaign that was interrupted there is resumed.
        on_progress: Called with the number of finished runs.
        events: Whether two runs in five get missing readings, manual inputs, updates and previews. By default they do,
            unless the plant is linear with every state measured and no loads, and the case schedules no event.

    Returns:
        The checks and the runs. A controller that fails them raises nothing: see ``passed``.

    Raises:
        InputError: An argument is malformed, or the controller is for another plant.
        DesignError: The case has no safe controller.

    >>> from ampc_pyomo import load_case
    >>> verify(load_case("lorenzen"), runs=4, jobs=1).passed
    True
    """
    runs, seed = whole_number(runs, "runs", 1, _MAX_RUNS), whole_number(seed, "seed", 0, 2**64)
    if not isinstance(events, bool | None):
        raise InputError("events", f"is {events!r}; give True or False")
    if jobs is not None:
        jobs = whole_number(jobs, "jobs", 1, _MAX_JOBS)
        if scheduler is not None:
            raise InputError("jobs", "has no effect on a cluster; give either jobs or scheduler")
    if case.simulation is not None:
        steps = len(draw_scenario(case, steps).setpoints)
    steps = whole_number(Simulation.steps if steps is None else steps, "steps", 1, MAX_STEPS)
    folder = None if out is None else Path(out)
    if folder is not None:
        check_folder(folder)
    if controller is None:
        controller = case.controller(method, solver, solvers)
    elif (method, solver, solvers) != (None, None, None):
        raise InputError("controller", "has its own method and solvers; give either it or those")
    _require_same_names(case, controller)
    added = bool(additions(controller))
    if added and (scheduler is not None or (jobs or 1) > 1):
        problem = "has constraints or an objective of yours, which cannot be sent to workers"
        raise InputError("controller.model", f"{problem}; leave out jobs and scheduler")

    checks = check_certificates(case.plant, case.limits, controller)
    certified = controller.promise.kind != "none" and all(check.passed for check in checks)
    checks += [Check("Simulation", False, caution) for caution in case.cautions]
    controller = copy(controller)  # what a controller remembers is immutable, so the caller's stays as it was
    controller.reset()
    with warnings.catch_warnings(action="ignore"):  # the cautions have been given once
        case = replace(case, settings=controller.settings, source=None)
    packed, anchor = pack(controller), find_anchor(case, controller)

    done: dict[int, Run] = {}
    resumed = 0
    if anchor is None:
        checks.append(Check("Start", False, "no run is possible: neither the operating point nor x0 is feasible"))
    else:
        campaign = Campaign(case, seed, steps, anchor, has_events_by_default(case) if events is None else events)
        # The user's constraints read alike each time only now, with P posed at the anchor.
        journal = (
            None if folder is None else Journal(folder, _fingerprint(campaign, packed.saved, additions(controller)))
        )
        if journal is not None:
            done = {number: run for number, run in journal.recover().items() if number < runs}
        resumed, missing = len(done), [number for number in range(runs) if number not in done]
        progress = on_progress or (lambda _: None)
        progress(resumed)
        with closing(_dispatch(campaign, controller, packed, missing, 1 if added else jobs, scheduler)) as finishing:
            for run in finishing:
                if journal is not None:
                    journal.add(run)
                done[run.number] = run
                progress(len(done))

    names, made = (case.name, controller.method, controller.solvers.problem.name), tuple(done[n] for n in sorted(done))
    if made and all(run.relaxed == run.steps and not run.faults for run in made):
        checks.append(Check("Coverage", False, "the promise covered no move of any run, so the runs show nothing"))
    found = Verification(*names, seed, tuple(checks), certified, made, resumed, controller.promise)
    if folder is not None:
        from ampc_pyomo.verification.folder import write_verification  # workers need no matplotlib

        write_verification(found, case, packed.saved, folder)
    return found


def _require_same_names(case: Case, controller: Controller) -> None:
    for kind in ("states", "variables", "inputs", "parameters", "sensors", "loads"):
        if list(getattr(case.plant, kind)) != list(getattr(controller.plant, kind)):
            raise InputError("controller", f"has other {kind} than the case; give the case that it was designed for")


def _fingerprint(campaign: Campaign, saved: bytes, added: list[str]) -> str:
    """Differs if anything does that a run depends on. ``saved`` holds the method, the solvers and the design."""
    case = campaign.case
    stated = [case.name, plant_data(case.plant), run_data(case.plant, case.limits, case.settings, case.simulation)]
    text = json.dumps([__version__, stated, campaign.seed, campaign.steps, campaign.events, added])
    return hashlib.sha256(text.encode() + saved).hexdigest()[:16]


def _dispatch(
    campaign: Campaign,
    controller: Controller,
    packed: Packed,
    numbers: list[int],
    jobs: int | None,
    address: str | None,
) -> workers.Runs:
    batches = [tuple(batch) for _, batch in groupby(numbers, lambda number: number // RUNS_PER_RAY)]
    if address is not None and batches:
        return workers.on_cluster(campaign, packed, batches, address)
    if (jobs := min(jobs or cpu_count(), len(batches))) > 1:
        return workers.on_cores(campaign, packed, batches, jobs)
    return workers.in_this_process(Runner(campaign, controller), batches)
