"""From a closed loop to the record of what went wrong in it."""

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import ContradictionError, InfeasibleError, InputError, SolverError
from ampc_pyomo.simulation.result import Result
from ampc_pyomo.verification.coverage import Coverage
from ampc_pyomo.verification.events import event_names
from ampc_pyomo.verification.findings import Run

_LOST = 1e3  # typical sizes from the operating point: a plant there has run away


def judge(result: Result, number: int, kinds: tuple[str, str, str], sizes: Array) -> Run:
    """``kinds`` say how the start, the parameters and the disturbance were drawn. ``sizes`` are typical ones.

    Raises:
        InputError: The one that stopped the run, where the fault is the caller's.
    """
    coverage, sizes = Coverage(result), sizes[: result.states.shape[1]]
    ran_away = _ran_away(result, coverage, sizes)
    if isinstance(result.error, InputError) and result.error.field != "reading" and not ran_away:
        raise result.error
    fallbacks = [k for k, status in enumerate(result.statuses) if status == "fallback"]
    broken = [(step, name) for name, steps in result.violations.steps.items() for step in steps]
    covered = [(step, name) for step, name in broken if coverage.covers(name, step)]
    return Run(
        number,
        *kinds,
        steps=result.steps,
        cost=result.total_cost if result.error is None else None,
        margin=_margin(result, coverage, sizes),
        max_violation=result.max_violation,
        fallbacks=len(fallbacks),
        fallback_reason=f"step {fallbacks[0]}: {result.reasons[fallbacks[0]]}" if fallbacks else "",
        faults=_faults(result, coverage, covered, None if ran_away else result.error),
        events=event_names(result.case.simulation) if result.case.simulation else "",
        relaxed=int(coverage.relaxed.sum()),
        covered=coverage.covered_steps,
        uncovered_violations=len({step for step, _ in set(broken) - set(covered)}),
        ran_away=ran_away,
    )


def _ran_away(result: Result, coverage: Coverage, sizes: Array) -> bool:
    """Whether the run was stopped by a plant that had got out of hand, after moves that said that it might."""
    if result.error is None or not (coverage.relaxed & coverage.excused)[-1:].any():
        return False
    is_far = (np.abs(result.states[-1] - result.case.plant.x_operating) > _LOST * sizes).any()
    return bool(is_far) or "the simulated" in str(result.error)


def _faults(
    result: Result, coverage: Coverage, broken: list[tuple[int, str]], error: BaseException | None
) -> dict[str, str]:
    faults = {}
    if broken:
        faults["violation"] = "step {}: broke {}".format(*min(broken, key=lambda entry: entry[0]))
    if not result.parameters_kept:
        kept = [known.contains(true) for known, true in zip(result.parameter_sets, result.true_parameters, strict=True)]
        faults["lost_parameters"] = f"step {kept.index(False)}: θ* is outside the parameter set"
    if result.promise and result.promise.kind != "none" and result.first_lost_state:
        faults["lost_state"] = "step {}: {} is outside its bounds".format(*result.first_lost_state)
    for k in np.flatnonzero(coverage.relaxed):
        if "contradict" in result.reasons[k]:
            faults.setdefault("contradiction", result.reasons[k])
        elif not coverage.excused[k]:
            faults.setdefault("lost_feasibility", f"step {k}: {result.reasons[k]}")
    if isinstance(error, InfeasibleError):
        faults.setdefault("lost_feasibility", str(error))
    elif isinstance(error, ContradictionError):
        faults.setdefault("contradiction", str(error))
    elif isinstance(error, SolverError):
        faults["error"] = str(error)
    elif error is not None:
        faults["error"] = f"step {result.steps}: {type(error).__name__}: {error}"
    return faults


def _margin(result: Result, coverage: Coverage, sizes: Array) -> float | None:
    margins = []
    for rows, promised in coverage.stretches:
        chosen = rows.state.any(axis=1) & ~rows.input.any(axis=1)
        room = rows.bound[chosen] - result.states[1:] @ rows.state[chosen].T
        margins += (room / (np.abs(rows.state[chosen]) @ sizes))[promised[1:, chosen]].tolist()
    return min(margins, default=None)
