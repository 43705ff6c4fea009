"""The bundled transfer matrices reach their targets without breaking a limit."""

from functools import cache
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

from ampc_pyomo import load_case, simulate
from ampc_pyomo.cli import app
from case_studies.columns import shell_tests
from tests.support import assert_safe, with_settings


@cache
def run(name):
    return simulate(load_case(name))


def before(result, name, step):
    return result.signal(name)[step - 10 : step].mean()


def test_one_loop_with_uncertain_dead_time_comes_near_its_limit():
    assert_safe(result := run("dead_time"))
    assert result.states_kept
    assert min(before(result, "y", 70), before(result, "y", 190)) > 0.9
    assert before(result, "y", 120) == pytest.approx(-0.5, abs=0.03)


def test_the_column_reaches_both_setpoints_before_and_after_a_feed_change():
    assert_safe(result := run("wood_berry"))
    for step in (120, 240):
        assert (before(result, "top", step), before(result, "bottom", step)) == pytest.approx((0.8, 0.5), abs=0.01)


def test_the_column_comes_near_its_purity_limits_where_dmc_breaks_them():
    assert_safe(result := run("wood_berry_on_limits"))
    assert min(before(result, "top", 50), before(result, "top", 150)) > 0.94
    assert before(result, "bottom", 100) > 0.54
    dmc = simulate(with_settings(result.case, method="nominal"))
    assert dmc.max_violation > 0.1
    assert result.total_cost < dmc.total_cost


def test_the_fractionator_rejects_its_loads_on_five_plants():
    total = 0.0
    for case in shell_tests():
        result = simulate(case)
        assert (result.error, result.max_violation, result.parameters_kept) == (None, 0, True)
        assert max(abs(before(result, name, 150)) for name in case.plant.outputs[:2]) < 0.005
        total += result.total_cost
    assert total < 10


def test_a_stored_case_file_keeps_its_meaning():
    case = load_case(Path(__file__).parents[2] / "stored_data" / "version_2" / "transfer_case.yaml")
    responses = case.plant.step_responses({"y.u.gain": 1.2, "e": 1}, [0.5, 1.6])[:, 0]
    assert responses == pytest.approx(np.array([[0, 1], [1.2 * (1 - np.exp(-1)), 1]]))
    assert case.plant.ranges == {"e": (-1, 1), "y.u.gain": (0.8, 1.2)}
    assert_safe(simulate(case))


def test_the_starter_case_runs_and_its_report_shows_the_step_responses(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in ("new heater --transfer-functions", "check heater.yaml", "run heater.yaml --steps 20 --out run"):
        assert CliRunner().invoke(app, command.split()).exit_code == 0
    assert "Step responses" in Path("run/report.html").read_text(encoding="utf-8")
    assert Path("run/step_responses.png").exists()


def test_the_manuals_case_comes_near_its_limit(tmp_path):
    page = Path(__file__).parents[3] / "docs" / "transfer-functions.md"
    (tmp_path / "case.yaml").write_text(page.read_text(encoding="utf-8").split("```")[1].removeprefix("yaml"))
    assert_safe(result := simulate(load_case(tmp_path / "case.yaml")))
    assert result.signal("temperature")[-1] > 79.5
