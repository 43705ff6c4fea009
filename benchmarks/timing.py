"""Timing calls, and collecting what the benchmarks print."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from ampc_pyomo import Case, Controller, Result, simulate

AGREEMENT = 1e-3  # between two controllers' inputs, as a share of the input's range


@dataclass
class Clock:
    """The CPU time of each call made through it."""

    seconds: list[float] = field(default_factory=list)

    def __call__(self, work: Callable[..., Any], *arguments: Any, **named: Any) -> Any:
        started = time.process_time()
        answer = work(*arguments, **named)
        self.seconds.append(time.process_time() - started)
        return answer

    def where(self, chosen: np.ndarray) -> "Clock":
        return Clock(np.array(self.seconds)[chosen].tolist())

    @property
    def median(self) -> float:
        return float(np.median(self.seconds))

    def __str__(self) -> str:
        return f"{milliseconds(self.median)} / {milliseconds(max(self.seconds))}"


def timed_run(clock: Clock, case: Case, controller: Controller, **options: Any) -> Result:
    """The case's closed loop, with each whole step on the clock. Every move must be optimal and safe."""
    vars(controller)["step"] = partial(clock, controller.step)
    try:
        run = simulate(case, controller, **options)
    finally:
        del vars(controller)["step"]
    if run.error or run.max_violation or set(run.statuses) != {"optimal"}:
        raise SystemExit(f"{case.name} failed: {run}")
    return run


def milliseconds(seconds: float) -> str:
    return f"{1e3 * seconds:.3g}" if seconds < 1 else f"{1e3 * seconds:,.0f}"


def require_agreement(ours: np.ndarray, theirs: np.ndarray, peer: str) -> None:
    if not np.abs(ours - theirs).max() <= AGREEMENT:
        raise SystemExit(f"{peer} disagrees: its scaled input is {theirs}, ours {ours}")


def ratio_row(work: str, ours: Clock, peer: str, theirs: Clock, target: float | None) -> str:
    ratio = theirs.median / ours.median
    verdict = "" if target is None else f"{target:g}: {'met' if ratio >= target else '**missed**'}"
    return f"| {work} | {ours} | {peer} | {theirs} | {ratio:.3g} | {verdict} |"
