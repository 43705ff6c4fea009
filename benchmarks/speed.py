"""Speed and memory, beside the peers. Run it with ``python -m benchmarks.speed [PART ...]`` on an idle machine."""

import os
import platform
import sys
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks import against_peers, at_scale, step_profile

RATIOS = "Work | Ours, ms | Peer | Peer, ms | Ratio | Target"
LONG_RUN = "Case | Up to step | Step, ms | Peak memory, MB"
PARTS = {
    "active": (RATIOS, against_peers.limit_active),
    "paper": (RATIOS, against_peers.paper_loop),
    "learning": (RATIOS, against_peers.learning_step),
    "updating": (RATIOS, against_peers.updating_step),
    "sensors": (RATIOS, against_peers.few_sensors),
    "chain": (RATIOS, against_peers.chain),
    "profile": (step_profile.HEADER, step_profile.profile),
    "drift": ("Plant | With drift, ms | Without, ms | Times slower", against_peers.drift),
    "do-mpc": ("Case | Controller | Step, ms | Total cost | Worst violation", against_peers.scenario_tree),
    "scale": (
        "Plant | Tube faces | Design, s | Step, ms | Peak memory, MB",
        lambda: at_scale.large_plants(Path("results/scaling.png")),
    ),
    "horizon": ("", at_scale.long_horizon),
    "long-run": (LONG_RUN, lambda: at_scale.in_fresh_process(at_scale.long_run, "lorenzen")),
    "long-run-sensors": (LONG_RUN, lambda: at_scale.in_fresh_process(at_scale.long_run, "two_sensor_tank")),
    "long-run-look-ahead": (
        LONG_RUN,
        lambda: at_scale.in_fresh_process(at_scale.long_run, "two_sensor_tank", "look_ahead"),
    ),
}


def main(parts: list[str]) -> None:
    if unknown := set(parts) - set(PARTS):
        raise SystemExit(f"unknown part {unknown.pop()}; choose from {', '.join(PARTS)}")
    os.environ["OMP_NUM_THREADS"] = "1"  # for the processes that this one starts
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}. CPU times: median / worst."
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
