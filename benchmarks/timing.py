"""Timing calls, and collecting what the benchmarks print."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

AGREEMENT = 1e-3  # between two controllers' inputs, as a share of the input's range


@dataclass
class Clock:
    """The durations of the calls made through it."""

    seconds: list[float] = field(default_factory=list)

    def __call__(self, work: Callable[..., Any], *arguments: Any) -> Any:
        started = time.perf_counter()
        answer = work(*arguments)
        self.seconds.append(time.perf_counter() - started)
        return answer

    def where(self, chosen: np.ndarray) -> "Clock":
        return Clock(np.array(self.seconds)[chosen].tolist())

    @property
    def median(self) -> float:
        return float(np.median(self.seconds))

    def __str__(self) -> str:
        return f"{milliseconds(self.median)} / {milliseconds(max(self.seconds))}"


def milliseconds(seconds: float) -> str:
    return f"{1e3 * seconds:.3g}" if seconds < 1 else f"{1e3 * seconds:,.0f}"


def require_agreement(ours: np.ndarray, theirs: np.ndarray, peer: str) -> None:
    if not np.abs(ours - theirs).max() <= AGREEMENT:
        raise SystemExit(f"{peer} disagrees: its scaled input is {theirs}, ours {ours}")


def ratio_row(work: str, ours: Clock, peer: str, theirs: Clock, target: float | None) -> str:
    ratio = theirs.median / ours.median
    verdict = "" if target is None else f"{target:g}: {'met' if ratio >= target else '**missed**'}"
    return f"| {work} | {ours} | {peer} | {theirs} | {ratio:.3g} | {verdict} |"
