import json
import signal
import subprocess
import sys
from pathlib import Path

import highspy
import pandas as pd
import pytest
from typer.testing import CliRunner

from ampc_pyomo.cli import app
from ampc_pyomo.control.controller import Controller
from ampc_pyomo.files.bundled import bundled

# The input has a fifth of the effect that the nominal controller expects, and x doubles each step.
TIGHT = """
name: "[red]tight[/x] \\e[2J"
plant:
  states: [x]
  inputs: [u]
  A: 2
  B: 1
  parameters: {loss: {B: -1}}
  parameter_set: {radius: 0.1}
limits: {x: [-1, 1]}
controller: {method: nominal, horizon: 3, Q: 1, R: 1}
simulation: {x0: 0.9, true_parameters: 0.8, steps: 1}
"""


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def ampc(*arguments):
    return CliRunner().invoke(app, arguments)


def summary(folder):
    return json.loads(Path(folder, "summary.json").read_bytes())


def test_help_imports_neither_pyomo_nor_numpy():
    command = [sys.executable, "-X", "importtime", "-m", "ampc_pyomo", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, cwd=Path(__file__).parents[2], check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"pyomo", "numpy"}
    assert "compare" in done.stdout


def test_the_starter_checks_and_runs_and_is_never_overwritten():
    assert ampc("new", "my tank").exit_code == 0
    assert "The start is feasible" in ampc("check", "my tank.yaml").output
    assert ampc("run", "my tank.yaml").exit_code == 0
    table = pd.read_csv("results/my tank/run/trajectory.csv")
    assert table["water"][[39, 59]].tolist() == pytest.approx([66, 58], abs=0.3)
    Path("my tank.yaml").write_text("mine")
    assert ampc("new", "my tank.yaml").exit_code == 2
    assert Path("my tank.yaml").read_text() == "mine"


def test_the_summary_agrees_with_the_trajectory():
    done = ampc("run", "zhang_shi", "--method", "fleming", "--solver", "daqp", "--steps", "4", "--out", "out")
    figures, table = summary("out"), pd.read_csv("out/trajectory.csv")
    assert done.exit_code == 0
    assert [figures[key] for key in ("method", "solver", "steps", "max_violation")] == [
        "fleming",
        "daqp",
        4,
        0,
    ]
    assert figures["total_cost"] == pytest.approx((table[["x1", "x2", "u"]] ** 2).to_numpy().sum())


def test_a_broken_limit_fails_the_run_and_names_stay_text():
    Path("tight.yaml").write_text(TIGHT)
    done = ampc("run", "tight.yaml", "--out", "out")
    assert done.exit_code == 1
    assert "warning: simulation.true_parameters lies outside" in done.output
    assert "[red]tight[/x] \\x1b[2J" in done.output
    assert summary("out")["broken_limits"] == {"x <= 1": 1}


@pytest.mark.parametrize(
    ("stop", "status"),
    [
        (lambda: signal.raise_signal(signal.SIGINT), 130),
        (lambda: signal.raise_signal(signal.SIGTERM), 143),
        (lambda: 1 / 0, 1),
    ],
)
def test_a_stopped_run_writes_the_steps_that_it_finished(monkeypatch, stop, status):
    step, calls = Controller.step, iter(range(3))
    monkeypatch.setattr(Controller, "step", lambda *a, **k: stop() if next(calls) == 2 else step(*a, **k))
    Path("calm.yaml").write_text(TIGHT.replace("0.8, steps: 1", "0, steps: 9"))
    before = signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job ignores it
    done = ampc("run", "calm.yaml", "--out", "out")
    signal.signal(signal.SIGINT, before)
    assert done.exit_code == status
    assert "Traceback" not in done.output
    assert summary("out")["steps"] == len(pd.read_csv("out/trajectory.csv")) == 2


def test_compare_writes_a_row_for_each_method():
    done = ampc("compare", "lorenzen", "--methods", "nominal, zhang_shi", "--steps", "1", "--out", "out")
    table = pd.read_csv("out/comparison.csv", index_col="method")
    assert table.loc["zhang_shi", "reason"][:30] in done.output
    assert table.loc["nominal", "total_cost"] == pytest.approx(
        pd.read_csv("out/trajectory_nominal.csv")["stage_cost"].sum()
    )
    assert json.loads(Path("out/comparison.json").read_bytes())["floor"] >= 2**2 + 3**2
    assert "Feasible regions" in Path("out/report.html").read_text(encoding="utf-8")


def test_an_exported_step_has_the_optimal_value_that_is_printed():
    done = ampc("export", "zhang_shi", "--method", "nominal", "--step", "2", "--out", "p.mps")
    highs = highspy.Highs()
    highs.setOptionValue("solver", "hipo")
    highs.readModel("p.mps")
    highs.run()
    assert float(done.output.split()[-1]) == pytest.approx(highs.getObjectiveValue(), rel=1e-5)
    assert highs.getObjectiveValue() < 100  # at the start, the stage cost alone is 128


def test_an_infeasible_start_fails_the_check():
    Path("far.yaml").write_text((bundled("models") / "zhang_shi.yaml").read_text().replace("[8, 8]", "[8, 18]"))
    done = ampc("check", "far.yaml", "--method", "fleming")
    assert done.exit_code == 1
    assert "x2 <= 17" in done.output


def test_solvers_fails_when_a_role_has_no_working_solver():
    Path("own.yaml").write_text("profiles: {hasty: {solver: osqp, options: {max_iter: 1}}}\nroles: {problem: hasty}")
    done = ampc("solvers", "--solvers", "own.yaml")
    assert done.exit_code == 1
    assert ["highs", "yes"] in [line.split()[:2] for line in done.output.splitlines()]
    assert "do not work: hasty" in done.output


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "zhangshi"], "did you mean 'zhang_shi'"),
        (["run", "zhang_shi", "--method", "best"], "'best' is unknown"),
        (["run", "zhang_shi", "--solver", "higs"], "did you mean 'highs'"),
        (["run", "zhang_shi", "--steps", "0"], "steps: is 0"),
        (["run", "zhang_shi", "--out", f"{__file__}/out"], "cannot be written"),
        (["compare", "zhang_shi", "--methods", ","], "give a list"),
        (["check", "zhang_shi", "--solvers", "none.yaml"], "none.yaml: cannot be read"),
        (["new", ".."], "not a file name"),
    ],
)
def test_bad_input_gets_one_line_and_leaves_nothing_behind(arguments, message):
    done = ampc(*arguments)
    assert (done.exit_code, len(done.output.splitlines())) == (2, 1)
    assert message in done.output
    assert not list(Path().iterdir())


@pytest.mark.parametrize("arguments", [["--debug", "run", "nothing"], ["run", "nothing", "--debug"]])
def test_debug_shows_the_traceback(arguments):
    done = ampc(*arguments)
    assert done.exit_code == 2
    assert "Traceback" in done.output
