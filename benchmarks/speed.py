"""Speed and memory, beside the peers. Run it with ``python -m benchmarks.speed [PART ...]`` on an idle machine."""

import os
import platform
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import against_peers, at_scale

RATIOS = "Work | Ours, ms | Peer | Peer, ms | Ratio | Target"
PARTS = {
    "unchanged": (RATIOS, against_peers.set_unchanged),
    "learning": (RATIOS, against_peers.learning_step),
    "updating": (RATIOS, against_peers.updating_step),
    "chain": (RATIOS, against_peers.chain),
    "do-mpc": ("Case | Controller | Step, ms | Total cost | Worst violation", against_peers.scenario_tree),
    "scale": (
        "Plant | Tube faces | Design, s | Step, ms | Peak memory, MB",
        lambda: at_scale.large_plants(Path("results/scaling.png")),
    ),
    "horizon": ("", at_scale.long_horizon),
    "long-run": ("Up to step | Step, ms | Peak memory, MB", lambda: at_scale.in_fresh_process(at_scale.long_run)),
}


def main(parts: list[str]) -> None:
    if unknown := set(parts) - set(PARTS):
        raise SystemExit(f"unknown part {unknown.pop()}; choose from {', '.join(PARTS)}")
    os.environ["OMP_NUM_THREADS"] = "1"  # for the processes that this one starts
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}. Times are median / worst."
    )
    shown = None
    for header, rows in (PARTS[part] for part in parts or PARTS):
        if header != shown:
            print(f"\n| {header} |\n" + "|---" * (header.count("|") + 1) + "|" if header else "")
        with threadpool_limits(1):
            for row in rows():
                print(row, flush=True)
        shown = header


if __name__ == "__main__":
    main(sys.argv[1:])
