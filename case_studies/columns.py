"""Two distillation columns, given as transfer matrices, beside textbook DMC.

Run it with ``python -m case_studies.columns``.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ampc_pyomo import Case, EstimatorSettings, Result, load_case, simulate
from ampc_pyomo.reports.plots.signals import plot_signals, signals
from ampc_pyomo.reports.plots.style import png

# The errors e1 to e5 of the fractionator's gains, and its two loads from step 5 on.
SHELL_TESTS = [
    ((0, 0, 0, 0, 0), (0.5, 0.5)),
    ((-1, -1, -1, 1, 1), (-0.5, -0.5)),
    ((1, -1, 1, 1, 1), (-0.5, -0.5)),
    ((1, 1, 1, 1, 1), (0.5, -0.5)),
    ((-1, 1, 0, 0, 0), (-0.5, -0.5)),
]
CONTROLLERS = {
    "adaptive": {},
    "no learning": {"estimator": EstimatorSettings(kind="none")},
    "DMC": {"method": "nominal"},
}


def shell_tests() -> list[Case]:
    case = load_case("shell")
    schedules = [{5: dict(zip(case.plant.loads, loads, strict=True))} for _, loads in SHELL_TESTS]
    return [
        replace(case, simulation=replace(case.simulation, true_parameters=errors, loads=schedule))
        for (errors, _), schedule in zip(SHELL_TESTS, schedules, strict=True)
    ]


def run(case: Case, controller: str) -> Result:
    return simulate(replace(case, settings=replace(case.settings, **CONTROLLERS[controller])))


def draw(results: Sequence[Result], picture: Path) -> None:
    """The outputs and inputs of some runs, with their limits, setpoints and events."""
    groups = signals(results)
    picture.parent.mkdir(parents=True, exist_ok=True)
    picture.write_bytes(png(plot_signals(results, [*groups["states"], *groups["inputs"]])))


def study(cases: Sequence[Case], picture: Path) -> None:
    """Print each controller's costs and violations, and plot the case on which DMC breaks a limit most."""
    print(cases[0].name)
    runs = {controller: [run(case, controller) for case in cases] for controller in CONTROLLERS}
    for controller, results in runs.items():
        cost, violations = sum(result.total_cost for result in results), [result.max_violation for result in results]
        print(f"  {controller:12} cost {cost:6.2f}, violations {', '.join(f'{value:.2g}' for value in violations)}")
    worst = max(range(len(cases)), key=lambda k: runs["DMC"][k].max_violation)
    draw([runs["adaptive"][worst], runs["DMC"][worst]], picture)
    print(f"  plot: {picture}")


if __name__ == "__main__":
    study([load_case("wood_berry_on_limits")], Path("results/wood_berry_on_limits.png"))
    study(shell_tests(), Path("results/shell.png"))
