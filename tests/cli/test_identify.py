import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import typer
from typer.testing import CliRunner

from ampc_pyomo import load_case, save_case, simulate
from ampc_pyomo.cli.guard import guarded
from ampc_pyomo.cli.identify import identify

CASE = """
plant:
  states: ["<b>$level$"]
  inputs: [flow]
  A: 0.8
  B: 0
  parameters: {gain: {B: 1}}
  parameter_set: {bounds: {gain: [0.2, 1]}}
  disturbance: 0.02
limits: {flow: [-1, 1]}
controller: {horizon: 3, Q: 1, R: 1}
simulation: {x0: 1, true_parameters: 0.5, steps: 3}
"""
ARGUMENTS = ["tank.yaml", "log.csv", "--map", "<b>$level$=LT1", "--out", "out"]


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("tank.yaml").write_text(CASE)
    random, level, lines = np.random.default_rng(0), 0.0, ["time,LT1,Flow"]
    for k, flow in enumerate(random.uniform(-1, 1, 50)):
        lines.append(f"{k},{level},{flow}")
        level = 0.8 * level + 0.5 * flow + random.uniform(-0.01, 0.01)
    Path("log.csv").write_text("\n".join(lines))


def run(*arguments):
    app = typer.Typer()
    app.command()(guarded(identify))
    return CliRunner().invoke(app, arguments)


def test_it_writes_a_report_and_a_tightened_case_that_runs():
    assert run(*ARGUMENTS).exit_code == 0
    low, high = json.loads(Path("out/identification.json").read_text())["ranges"]["gain"]
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert "&lt;b&gt;$level$" in page and page.count("<img") == 2
    case = load_case("out/tightened.yaml")
    ((lower, upper),) = case.plant.parameter_set.bounds
    assert 0.48 < lower <= low < 0.5 < high <= upper < 0.52
    assert simulate(case, case.controller()).statuses == ("optimal",) * 3


def test_a_contradiction_exits_with_1_and_leaves_no_tightened_case():
    case = load_case("tank.yaml")
    save_case(case, "out/tightened.yaml")
    save_case(replace(case, plant=replace(case.plant, disturbance=None)), "tank.yaml")
    result = run(*ARGUMENTS)
    assert result.exit_code == 1 and 'disturbance: {"<b>$level$": 0.01' in result.output
    assert sorted(path.name for path in Path("out").iterdir()) == ["fit.png", "identification.json", "report.html"]


def test_the_input_is_never_overwritten():
    Path("tank.yaml").rename("tightened.yaml")
    result = run("tightened.yaml", "log.csv", "--out", ".")
    assert result.exit_code == 2 and "would be overwritten" in result.output
    assert Path("tightened.yaml").read_text() == CASE


@pytest.mark.parametrize(("pair", "message"), [("flow", "cannot use 'flow'"), ("flo=Flow", "did you mean 'flow'")])
def test_a_bad_mapping_is_bad_input(pair, message):
    result = run(*ARGUMENTS, "--map", pair)
    assert result.exit_code == 2 and message in result.output
