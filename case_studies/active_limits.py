"""Why tubes, and why learning: a vessel is cooled as fast as its jacket's limit allows.

Run it with ``python -m case_studies.active_limits``.
"""

from pathlib import Path

from matplotlib.figure import Figure

from ampc_pyomo import Result, compare, load_case

LOOKS = {
    "nominal": {"color": "#555555", "ls": ":"},
    "fleming": {"color": "#e69f00"},
    "zhang_shi": {"color": "#56b4e9", "lw": 4},
    "lorenzen": {"color": "#009e73", "ls": "--", "zorder": 4},
    "adaptive": {"color": "#1668b0"},
}


def study(picture: Path) -> tuple[dict[str, Result], float]:
    """The runs by method, and the floor under their costs."""
    case = load_case("cooled_vessel")
    comparison = compare(case, list(LOOKS))
    figure = Figure(figsize=(9, 3.3), layout="constrained")
    jacket, vessel = figure.subplots(1, 2)
    for method, run in comparison.results.items():
        jacket.plot(run.signal("jacket"), label=method, **LOOKS[method])
        vessel.plot(run.signal("vessel"), **LOOKS[method])
    jacket.axhline(case.limits.bounds["jacket"][0], color="#c5362b", lw=1, label="limit", zorder=5)
    jacket.set(title="jacket (K)", xlabel="minutes", xlim=(0, 15), ylim=(-10.5, 1))
    vessel.set(title="vessel (K)", xlabel="minutes", xlim=(0, 15))
    figure.legend(loc="outside upper center", ncols=6, frameon=False)
    picture.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(picture, dpi=100)
    return comparison.results, comparison.floor


if __name__ == "__main__":
    runs, floor = study(Path("results/active_limits.png"))
    for name, result in runs.items():
        excess, broken = result.total_cost - floor, result.max_violation
        print(f"{name:10} cost {result.total_cost:7.1f} ({excess:+5.1f} on the floor), violation {broken:.3g}")
    print("Plot: results/active_limits.png")
