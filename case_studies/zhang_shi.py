"""Zhang & Shi's four figures and their table, for their four controllers.

Run it with ``python -m case_studies.zhang_shi``.
"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ampc_pyomo import Result, compare, load_case

# Each method with its name and its index J̄p in the paper, and its look here.
METHODS = {
    "zhang_shi": ("Algorithm 1", 9.2023, {"color": "#1668b0", "lw": 2}),
    "zhang_shi_simplified": ("Simplified", 9.2524, {"color": "#e69f00", "lw": 2}),
    "fleming": ("Fleming (RMPC1)", 9.2524, {"color": "#222222", "ls": ":"}),
    "lorenzen": ("Lorenzen (RMPC2)", 9.3747, {"color": "#009e73", "ls": "--"}),
}
SET_STEPS = (0, 3, 7, 20)


def study(folder: Path) -> dict[str, Result]:
    """Write the figures and the table into ``folder``."""
    comparison = compare(load_case("zhang_shi"), list(METHODS))
    runs = comparison.results
    figures = {name: _signal(runs, name) for name in ("x1", "x2", "u")} | {"sets": _sets(runs["zhang_shi"])}
    folder.mkdir(parents=True, exist_ok=True)
    for name, figure in figures.items():
        figure.savefig(folder / f"zhang_shi_{name}.png", dpi=90)
    lines = ["| Controller | Total cost | J̄p | Ratio | Paper's J̄p | Paper's ratio |", "|---" * 6 + "|"]
    for row in comparison.rows():
        name, published, _ = METHODS[row["method"]]
        ours = row["total_cost"], row["performance_index"], row["total_cost"] / runs["zhang_shi"].total_cost
        theirs = published, published / METHODS["zhang_shi"][1]
        lines.append("| {} | {:.3f} | {:.4f} | {:.5f} | {:.4f} | {:.5f} |".format(name, *ours, *theirs))
    lines += ["", f"Floor: {comparison.floor:.3f}", ""]
    (folder / "zhang_shi_table.md").write_text("\n".join(lines), encoding="utf-8")
    return runs


def _signal(runs: dict[str, Result], name: str) -> Figure:
    figure = Figure(figsize=(5, 3.2), layout="constrained")
    panel = figure.add_subplot(xlabel="step k", ylabel=name, xlim=(0, 20))
    for method, run in runs.items():
        label, _, look = METHODS[method]
        panel.plot(run.signal(name), drawstyle="steps-post" if name == "u" else "default", label=label, **look)
    panel.xaxis.set_major_locator(MaxNLocator(5, integer=True))
    panel.legend(frameon=False)
    return figure


def _sets(run: Result) -> Figure:
    figure = Figure(figsize=(5, 3.2), layout="constrained")
    panel = figure.add_subplot(xlabel="θ₁", ylabel="θ₂", aspect="equal")
    for k, colour, dashes in zip(SET_STEPS, ["#9ecae1", "#4292c6", "#08306b", "#e69f00"], "---:", strict=True):
        corners = run.parameter_sets[k].vertices
        panel.plot(*np.vstack([corners, corners[:1]]).T, color=colour, ls=dashes, lw=2, label=f"k = {k}")
    panel.plot(*run.true_parameters[0], "*", color="#c5362b", ms=11, label="θ*")
    panel.plot(*run.estimates[-1], "o", color="#222222", ms=4, label="last estimate")
    panel.legend(frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure


if __name__ == "__main__":
    study(Path("results"))
    print(Path("results/zhang_shi_table.md").read_text(encoding="utf-8"), "Figures: results/zhang_shi_*.png", sep="")
