"""One shift on the Wood-Berry column: a lost analyser, a valve in manual, a tighter limit and a change of grade.

Run it with ``python -m case_studies.eventful_shift``.
"""

from collections import Counter
from pathlib import Path

from ampc_pyomo import Result, load_case
from case_studies.columns import draw, run


def study(picture: Path) -> dict[str, Result]:
    case = load_case("wood_berry_shift")
    results = {controller: run(case, controller) for controller in ("adaptive", "DMC")}
    draw(list(results.values()), picture)
    return results


if __name__ == "__main__":
    for name, result in study(Path("results/eventful_shift.png")).items():
        print(f"{name:8} cost {result.total_cost:.1f}, violation {result.max_violation:.2g}")
        print(
            f"  moves: {dict(Counter(map(str, result.statuses)))}; the new limit holds from step {min(result.updates)}"
        )
        for step, reason in result.refused_updates.items():
            print(f"  step {step}: {reason}")
    print("Plot: results/eventful_shift.png")
