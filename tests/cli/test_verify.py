import json
import subprocess
import sys
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from ampc_pyomo import load_case, simulate
from ampc_pyomo.cli.guard import guarded
from ampc_pyomo.cli.verify import verify

TIGHT = """
name: <b>Tight</b>
plant: {states: [x], inputs: [u], A: 1.1, B: 1, disturbance: 0.02}
limits: {x: [-1, 1], u: [-0.5, 0.5]}
controller: {horizon: 3, Q: 10, R: 1}
simulation: {x0: 0.3, steps: 6, setpoints: {0: {x: 1}}}
"""
KILLED = """
import os, signal, sys
from ampc_pyomo import load_case
from ampc_pyomo.verification import verify
die = lambda done: done == 5 and os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
verify(load_case(sys.argv[1]), solver="daqp", jobs=1, out=sys.argv[2], on_progress=die)
"""
app = typer.Typer()
app.command()(guarded(verify))


@pytest.fixture
def case(tmp_path):
    (path := tmp_path / "tight.yaml").write_text(TIGHT)
    return path


def ampc_verify(case, *options):
    return CliRunner().invoke(app, [str(case), "--out", str(case.parent / "out"), "--jobs", "1", *options])


def test_a_killed_campaign_resumes_and_passes(case):
    out = case.parent / "out"
    assert subprocess.run([sys.executable, "-c", KILLED, case, out], timeout=120).returncode != 0
    done = ampc_verify(case, "--runs", "8", "--solver", "daqp")
    assert done.exit_code == 0
    assert "Resumed: 5 of the runs" in done.output
    assert "Every certificate holds, and all 8 runs" in done.output
    assert json.loads((out / "summary.json").read_text("utf-8"))["runs"] == 8
    assert all((out / name).read_bytes().startswith(b"\x89PNG") for name in ("margins.png", "costs.png"))
    assert "&lt;b&gt;Tight" in (out / "report.html").read_text("utf-8")


def test_a_failure_exits_with_1_and_bad_input_with_2(case):
    done = ampc_verify(case, "--runs", "4", "--method", "nominal")
    assert done.exit_code == 1
    assert "broke x <= 1" in done.output
    assert "no certificate" in done.output
    assert ampc_verify(case, "--runs", "0").exit_code == 2


def test_a_python_case_is_verified_with_its_sampled_promise_and_its_failures_run(tmp_path):
    case = tmp_path / "tank.py"
    case.write_bytes((Path(__file__).parents[1] / "verification" / "draining_tank.py").read_bytes())
    done = ampc_verify(case, "--runs", "3", "--no-events")
    assert done.exit_code == 0
    assert "rests on sampling" in " ".join(done.output.split())
    summary = json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))
    assert (summary["guarantee"], summary["relaxed_share"], summary["eventful_runs"]) == ("look_ahead", 0, 0)
    assert ampc_verify(case, "--runs", "3", "--method", "nominal").exit_code == 1
    failures = json.loads((tmp_path / "out" / "summary.json").read_text("utf-8"))["failures"]
    assert all(failure["replays_alone"] for failure in failures)
    assert simulate(load_case(tmp_path / "out" / failures[0]["file"])).max_violation > 0
