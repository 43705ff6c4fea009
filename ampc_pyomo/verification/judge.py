"""From a closed loop to the record of what went wrong in it."""

import numpy as np

from ampc_pyomo.arrays import Array
from ampc_pyomo.errors import ContradictionError, InfeasibleError, SolverError
from ampc_pyomo.simulation.result import Result
from ampc_pyomo.verification.findings import Run


def judge(result: Result, number: int, kinds: tuple[str, str, str], state_size: Array) -> Run:
    """``kinds`` say how the start, the parameters and the disturbance were drawn."""
    fallbacks = [k for k, status in enumerate(result.statuses) if status == "fallback"]
    return Run(
        number,
        *kinds,
        steps=result.steps,
        cost=result.total_cost if result.error is None else None,
        margin=_margin(result, state_size),
        max_violation=result.max_violation,
        fallbacks=len(fallbacks),
        fallback_reason=f"step {fallbacks[0]}: {result.reasons[fallbacks[0]]}" if fallbacks else "",
        faults=_faults(result),
    )


def _faults(result: Result) -> dict[str, str]:
    faults, error = {}, result.error
    if result.broken_limits:
        name, step = min(result.broken_limits.items(), key=lambda entry: entry[1])
        faults["violation"] = f"step {step}: broke {name}"
    if not result.parameters_kept:
        kept = [known.contains(true) for known, true in zip(result.parameter_sets, result.true_parameters, strict=True)]
        faults["lost_parameters"] = f"step {kept.index(False)}: θ* is outside the parameter set"
    for k, (status, reason) in enumerate(zip(result.statuses, result.reasons, strict=True)):
        if status == "relaxed" and "contradict" in reason:
            faults.setdefault("contradiction", reason)
        elif status == "relaxed":
            faults.setdefault("lost_feasibility", f"step {k}: {reason}")
    if isinstance(error, InfeasibleError):
        faults.setdefault("lost_feasibility", str(error))
    elif isinstance(error, ContradictionError):
        faults.setdefault("contradiction", str(error))
    elif isinstance(error, SolverError):
        faults["error"] = str(error)
    elif error is not None:
        faults["error"] = f"step {result.steps}: {type(error).__name__}: {error}"
    return faults


def _margin(result: Result, state_size: Array) -> float | None:
    rows = result.case.limits.rows(result.case.plant)
    chosen = (rows.penalty == 0) & rows.state.any(axis=1) & ~rows.input.any(axis=1)
    if not (chosen.any() and result.steps):
        return None
    room = rows.bound[chosen] - result.states[1:] @ rows.state[chosen].T
    return float((room / (np.abs(rows.state[chosen]) @ state_size)).min())
