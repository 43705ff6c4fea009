"""What a verification found."""

from dataclasses import asdict, dataclass, fields
from typing import TYPE_CHECKING, Any

import numpy as np

from ampc_pyomo.tubes.certificates.algebra import Check
from ampc_pyomo.tubes.protocol import Promise

if TYPE_CHECKING:
    import pandas as pd

# Each fault's key, and its name in a report.
FAULTS = {
    "violation": "Violations",
    "lost_feasibility": "Lost feasibility",
    "lost_parameters": "Lost θ*",
    "lost_state": "Lost state",
    "contradiction": "Contradictions",
    "error": "Errors",
}


@dataclass(frozen=True)
class Run:
    """One closed loop of a campaign.

    Args:
        start, parameters, disturbance: How each was drawn; all are ``"case"`` in the case's own simulation. The start
            is ``"none"``, and the run has no steps, if none was feasible for its θ* and its first noise.
        cost: The total cost, or None if the run stopped early.
        margin: The least distance to a hard limit on states after the start, in typical sizes of those states.
            It counts where the promise covers the limit. Negative if one was broken, and None if there is none.
        max_violation: The most by which a hard limit was broken, covered or not.
        fallbacks: How many moves came from the shifted plan. They are safe, and so no fault.
        faults: What went wrong, in words, by the keys of ``FAULTS``.
        edge_in_doubt: Whether the solver failed in the search for this start, so that the edge may lie further out.
        replay: For a run with faults, the text of a case file that holds all its draws.
        replays_alone: Whether that file gave the same run with a controller designed anew from it.
        events: The schedules of live events that it had, by their names in a simulation.
        relaxed: How many moves were marked as outside the promise.
        covered: At how many steps the promise covered every hard limit on the plant.
        uncovered_violations: At how many steps a hard limit was broken that the promise did not cover. No fault.
        ran_away: Whether the plant got out of hand under such moves, which ended the run. No fault.
        replay_suffix: That of the case file, which for a nonlinear plant is Python.
    """

    number: int
    start: str
    parameters: str
    disturbance: str
    steps: int
    cost: float | None
    margin: float | None
    max_violation: float
    fallbacks: int
    fallback_reason: str
    faults: dict[str, str]
    edge_in_doubt: bool = False
    replay: str = ""
    replays_alone: bool = False
    events: str = ""
    relaxed: int = 0
    covered: int = 0
    uncovered_violations: int = 0
    ran_away: bool = False
    replay_suffix: str = ".yaml"

    @property
    def file(self) -> str:
        """Where ``replay`` is written, within the output folder."""
        return f"failures/run_{self.number}{self.replay_suffix}"


@dataclass(frozen=True, repr=False)
class Verification:
    """What :func:`verify` found. ``passed`` says whether every check and every run did.

    Attributes:
        case, method, solver: The names of what was verified.
        seed: That of the campaign.
        checks: Each with its ``name``, whether it ``passed``, and a ``detail`` in words.
        certified: Whether the method has certificates and all of them hold.
        runs: One record for each closed loop, in order.
        resumed: How many of them were taken from an earlier, interrupted campaign.
        promise: What the runs were held to.

    >>> from ampc_pyomo import load_case, verify
    >>> verify(load_case("lorenzen"), runs=2, steps=3).counts()["steps"]
    6
    """

    case: str
    method: str
    solver: str
    seed: int
    checks: tuple[Check, ...]
    certified: bool
    runs: tuple[Run, ...]
    resumed: int
    promise: Promise

    @property
    def failures(self) -> tuple[Run, ...]:
        return tuple(run for run in self.runs if run.faults)

    @property
    def passed(self) -> bool:
        return all(check.passed for check in self.checks) and not self.failures

    def counts(self) -> dict[str, int]:
        """Totals that can be added over campaigns. A fault counts the runs that had it; ``fallbacks``, ``relaxed``,
        ``covered`` and ``uncovered_violations`` count steps.
        """
        return {
            "runs": len(self.runs),
            "steps": sum(run.steps for run in self.runs),
            "failed_checks": sum(not check.passed for check in self.checks),
            "failed_runs": len(self.failures),
            **{fault: sum(fault in run.faults for run in self.runs) for fault in FAULTS},
            "fallbacks": sum(run.fallbacks for run in self.runs),
            "edges_in_doubt": sum(run.edge_in_doubt for run in self.runs),
            "eventful_runs": sum(bool(run.events) for run in self.runs),
            "relaxed": sum(run.relaxed for run in self.runs),
            "covered": sum(run.covered for run in self.runs),
            "uncovered_violations": sum(run.uncovered_violations for run in self.runs),
            "ran_away": sum(run.ran_away for run in self.runs),
            "not_started": sum(run.start == "none" for run in self.runs),
        }

    def summary(self) -> dict[str, Any]:
        """The content of ``summary.json``."""
        costs = [run.cost for run in self.runs if run.cost is not None]
        shares = {"least": 0.0, "5%": 0.05, "median": 0.5, "95%": 0.95, "most": 1.0}
        return {
            **{name: getattr(self, name) for name in ("case", "method", "solver", "seed", "passed", "certified")},
            "guarantee": self.promise.kind,
            "promise": self.promise.text,
            **(counts := self.counts()),
            "relaxed_share": counts["relaxed"] / max(counts["steps"], 1),
            "max_violation": max((run.max_violation for run in self.runs), default=0.0),
            "least_margin": min((run.margin for run in self.runs if run.margin is not None), default=None),
            "cost": {name: float(np.quantile(costs, share)) for name, share in shares.items() if costs},
            "checks": [asdict(check) for check in self.checks],
            "failures": [
                {"run": run.number, "faults": run.faults, "file": run.file, "replays_alone": run.replays_alone}
                for run in self.failures
            ],
        }

    def columns(self) -> dict[str, list[Any]]:
        """Named columns with one entry per run, as in ``runs.csv``."""
        names = [field.name for field in fields(Run) if not field.name.startswith(("faults", "replay"))]
        columns = {name: [getattr(run, name) for run in self.runs] for name in names}
        return columns | {fault: [run.faults.get(fault, "") for run in self.runs] for fault in FAULTS}

    def to_frame(self) -> "pd.DataFrame":
        """The campaign as a table with one row per run."""
        import pandas as pd

        return pd.DataFrame(self.columns())

    def __repr__(self) -> str:
        counts = self.counts()
        checks, runs = (
            f"{counts['failed_checks']} of {len(self.checks)}",
            f"{counts['failed_runs']} of {len(self.runs)}",
        )
        return f"Verification({self.method}, {checks} checks and {runs} runs failed)"
